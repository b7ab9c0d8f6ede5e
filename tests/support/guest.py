"""Runs a Python module on Debian's kernel under qemu, with no network.

The initramfs is built from Debian's packages and cached. The guest runs the same Python and the
same source as the tests, in one of two ways.

`run` is for checks of timing. The guest's clock counts its instructions and skips its idle time, so
the host's load cannot make it late. That clock would race whenever the guest waited for the host,
so the guest has no device to wait for: its files are copied into the initramfs.

`run_under_systemd` keeps real time, and mounts this machine's files. The guest may change them, in
an overlay that is lost with it.
"""

import fcntl
import lzma
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from contextlib import contextmanager
from pathlib import Path

from tests.support import guest_files

FILE_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
DRIVER_MODULES = ("sch_taprio", "sch_htb", "sch_ingress", "cls_fw", "cls_flower", "act_skbedit")
NETWORK_MODULES = ("veth", "bridge", "dummy", *DRIVER_MODULES)
MODULES = (*FILE_MODULES, *NETWORK_MODULES)
# Debian's packages for the kernels that the driver is checked on.
KERNELS = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
DEFAULT_KERNEL = os.environ.get("SLOTWHEEL_TEST_KERNEL", KERNELS["6.1"])
HOST_FILES = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
COUNTED_CLOCK = ("-icount", "shift=0,sleep=off", "-rtc", "clock=vm")
# A stall of the guest's one processor is a late gate. Making a huge page takes 0.6 ms, every 10 s.
NO_STALLS = "transparent_hugepage=never preempt=full"
QUICKLY = "mitigations=off init_on_alloc=0 cryptomgr.notests"
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /host
depmod
modprobe -a {modules}
"""
DIRECTLY = """
mount --bind /host /host
mkdir -p /host/proc /host/dev /host/sys /host/run /host/tmp
mount -t proc proc /host/proc
mount -t devtmpfs dev /host/dev
mount -t sysfs sys /host/sys
mkdir /host/dev/shm
export PATH=/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH={repository} PYTHONHASHSEED=0
chroot /host {python} -B -u -m {module} {arguments}
poweroff -f
"""
UNDER_SYSTEMD = """
modprobe -a {file_modules}
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 host /host
mkdir /changes /new
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /new
# Nothing that this machine has enabled or mounts is wanted, and /tmp may hold the source.
rm -rf /new/etc/systemd/system /new/etc/fstab /new/.dockerenv /new/lib/systemd/system-generators
rm -rf /new/lib/systemd/system/sysinit.target.wants /new/lib/systemd/system/tmp.mount
mkdir /new/etc/systemd/system
cat >/new/etc/systemd/system/guest.service <<END
[Unit]
Wants=basic.target
After=basic.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
Environment=PYTHONPATH={repository}
ExecStart={python} -B -u -m {module}
StandardOutput=tty
END
exec switch_root /new /lib/systemd/systemd --unit=guest.service
"""


def what_is_missing(kernel=DEFAULT_KERNEL):
    if platform.machine() != "x86_64":
        return "the guest runs this machine's Python, so it must be x86-64"
    tools = ("qemu-system-x86_64", "apt-get", "dpkg-deb", "cpio", *guest_files.TOOLS)
    missing = [tool for tool in tools if not shutil.which(tool)]
    if missing:
        return f"needs {', '.join(missing)}"
    return None if _kernel_package(kernel) else f"apt does not know {kernel}; run apt-get update"


def run(module, timeout, *, kernel=DEFAULT_KERNEL, arguments=(), controller=False):
    """What the module printed. The files that `arguments` name go with it."""
    with _root(kernel, DIRECTLY, module, arguments) as root:
        (root / "host").mkdir()
        guest_files.copy_into(root / "host", arguments, controller=controller)
        return _boot(kernel, root, timeout, COUNTED_CLOCK, NO_STALLS)


def run_under_systemd(module, timeout):
    with _root(DEFAULT_KERNEL, UNDER_SYSTEMD, module) as root:
        return _boot(DEFAULT_KERNEL, root, timeout, ("-virtfs", HOST_FILES))


@contextmanager
def _root(kernel, script, module, arguments=()):
    with tempfile.TemporaryDirectory() as scratch:
        root = shutil.copytree(_image(kernel) / "root", Path(scratch, "root"))
        init = (INIT + script).format(
            modules=" ".join(NETWORK_MODULES),
            file_modules=" ".join(FILE_MODULES),
            repository=shlex.quote(str(guest_files.REPOSITORY)),
            python=shlex.quote(sys.executable),
            module=module,
            arguments=shlex.join(arguments),
        )
        (root / "init").write_text(init)
        (root / "init").chmod(0o755)
        yield root


def _boot(kernel, root, timeout, qemu_options, kernel_options=""):
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    _call("cpio", "-o", "-H", "newc", "-O", "../initramfs", cwd=root, input=names)
    return _call(
        "qemu-system-x86_64", "-accel", "tcg", "-m", "1536", "-nic", "none",
        "-cpu", "Nehalem",  # NumPy needs more than qemu's default has.
        "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot", *qemu_options,
        "-kernel", _image(kernel) / "vmlinuz", "-initrd", root.parent / "initramfs",
        "-append", f"console=ttyS0 quiet panic=-1 {QUICKLY} {kernel_options}",
        input="", timeout=timeout,
    )  # fmt: skip


def _call(*argv, **how):
    done = subprocess.run(argv, capture_output=True, text=True, errors="replace", **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _kernel_package(meta):
    listed = subprocess.run(["apt-cache", "depends", meta], capture_output=True, text=True).stdout
    return next(iter(re.findall(r"Depends: (linux-image-\S+)", listed)), None)


def _image(kernel):
    package = _kernel_package(kernel)
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "slotwheel")
    image = cache / f"{package}-{zlib.crc32(repr(MODULES).encode()):08x}"
    cache.mkdir(parents=True, exist_ok=True)
    # Two workers may want the same kernel at once.
    with (cache / f"{image.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not image.exists():
            _build_image(package, image)
    return image


def _build_image(package, image):
    with tempfile.TemporaryDirectory(dir=image.parent) as scratch:
        unpacked, built = Path(scratch, "unpacked"), Path(scratch, "built")
        _call("apt-get", "download", package, "busybox-static", cwd=scratch)
        for archive in Path(scratch).glob("*.deb"):
            _call("dpkg-deb", "-x", archive, unpacked)
        modules = built / "root/lib/modules" / package.removeprefix("linux-image-")
        modules.mkdir(parents=True)
        (built / "root/bin").mkdir()
        shutil.copy(next(unpacked.glob("**/bin/busybox")), built / "root/bin")
        shutil.copy(next(unpacked.glob("boot/vmlinuz-*")), built / "vmlinuz")
        for name, code in _with_dependencies(unpacked).items():
            (modules / f"{name}.ko").write_bytes(code)
        built.rename(image)


def _with_dependencies(unpacked):
    files = {path.name.split(".")[0]: path for path in unpacked.rglob("*.ko*")}
    found, wanted = {}, list(MODULES)
    while wanted:
        name = wanted.pop()
        if name in files and name not in found:  # The rest are built in.
            code = files[name].read_bytes()
            found[name] = lzma.decompress(code) if files[name].suffix == ".xz" else code
            wanted += re.search(rb"depends=([^\0]*)", found[name])[1].decode().split(",")
    return found
