"""Network namespaces that each hold one TUN interface.

They have no names and are mounted nowhere. The lab holds each by a file descriptor, so the kernel
removes them when the lab ends, however that happens.
"""

import ctypes
import fcntl
import os
import shutil
import struct
import subprocess
import sys
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from slotwheel.model import SlotwheelError

INTERFACE = "backhaul"
# From Linux's sched.h and if_tun.h.
_CLONE_NEWNET, _CLONE_NEWUSER = 0x40000000, 0x10000000
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
# Packets that the kernel holds while an agent is not running.
_QUEUE_PACKETS = 2000
_RIGHTS = (
    "it needs CAP_SYS_ADMIN, CAP_NET_ADMIN and access to /dev/net/tun. Run it as root, or in a user"
    " namespace: `unshare --user --map-root-user slotwheel lab ...`"
)

T = TypeVar("T")


class Namespace:
    """Its interface carries everything that is not for its own addresses."""

    def __init__(self, mtu: int, *, forwards: bool = False) -> None:
        if sys.platform != "linux":
            raise SlotwheelError("--ip needs Linux, for its network namespaces")
        self._ip = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin") or ""
        if not self._ip:
            raise SlotwheelError("--ip needs the `ip` command; install iproute2")
        self.addresses: list[str] = []
        self.descriptor, self.tun = _in_own_thread(lambda: self._make(mtu, forwards=forwards))

    def set_addresses(self, addresses: Collection[str]) -> str:
        """The first is the usual source of what it sends. Returns any complaint."""
        removed = [each for each in self.addresses if each not in addresses]
        added = [each for each in addresses if each not in self.addresses]
        self.addresses = list(addresses)
        commands = [f"address add {each} dev {INTERFACE}" for each in added]
        commands += [
            f"address del {each}/{128 if ':' in each else 32} dev {INTERFACE}" for each in removed
        ]
        # Linux drops a route along with an interface's last address.
        for any_address in {"::/0" if ":" in each else "0.0.0.0/0" for each in added}:
            commands.append(f"route replace {any_address} dev {INTERFACE}")

        def change() -> str:
            _call("setns", self.descriptor, _CLONE_NEWNET)
            return self._run(commands)

        return _in_own_thread(change) if commands else ""

    def close(self) -> None:
        os.close(self.tun)
        os.close(self.descriptor)

    def _make(self, mtu: int, *, forwards: bool) -> tuple[int, int]:
        step = "make a network namespace"
        try:
            _call("unshare", _CLONE_NEWNET)
            step = "open /dev/net/tun"
            tun = os.open("/dev/net/tun", os.O_RDWR)
            step = "make a TUN interface"
            request = struct.pack("16sH22x", INTERFACE.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(tun, _TUNSETIFF, request)
        except OSError as error:
            raise SlotwheelError(f"--ip cannot {step} ({error.strerror}); {_RIGHTS}") from None
        # With no address of its own making, an idle interface sends nothing.
        settings = {f"ipv6/conf/{INTERFACE}/addr_gen_mode": 1, "ipv4/ip_forward": int(forwards)}
        settings |= {f"ipv4/conf/{name}/send_redirects": 0 for name in ("all", INTERFACE)}
        for name, value in settings.items():
            with suppress(OSError):  # Containers may make these read-only. Nothing needs them.
                Path("/proc/sys/net", name).write_text(str(value))
        links = ["lo up", f"{INTERFACE} mtu {mtu} txqueuelen {_QUEUE_PACKETS} up"]
        if complaint := self._run(f"link set {link}" for link in links):
            raise SlotwheelError(f"--ip cannot set up an interface: {complaint}")
        return os.open("/proc/thread-self/ns/net", os.O_RDONLY), tun

    def _run(self, commands: Iterable[str]) -> str:
        done = subprocess.run(
            [self._ip, "-force", "-batch", "-"],
            input="\n".join(commands) + "\n",
            capture_output=True,
            text=True,
            check=False,
        )
        return (done.stderr.splitlines() or ["`ip` failed"])[0] if done.returncode else ""


def enter(network: int, user: int) -> None:
    """Move this process into a namespace, and first into the lab's user namespace if it has one."""
    try:
        if os.fstat(user).st_ino != Path("/proc/self/ns/user").stat().st_ino:
            _call("setns", user, _CLONE_NEWUSER)
        _call("setns", network, _CLONE_NEWNET)
    except OSError as error:
        raise SlotwheelError(f"cannot enter the namespace: {error.strerror}") from None


def _call(function: str, *arguments: int) -> None:
    """Python has `os.unshare` and `os.setns` only from 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _in_own_thread(work: Callable[[], T]) -> T:
    """A thread has its own network namespace, and this one ends with no need of a way back."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()
