"""The socket on which `slotwheel labctl` talks to a running lab.

It is in Linux's abstract namespace, so it goes when the lab does, and is named for the port of the
lab's controller. A request is a JSON list and a reply a JSON object, which may bring file
descriptors. Both ends must belong to the same user.
"""

import json
import os
import re
import socket
import struct
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from slotwheel.model import InputError, SlotwheelError

IS_AVAILABLE = sys.platform == "linux"
_PREFIX = "slotwheel-lab-"
_LONGEST_REQUEST = 4096
_ANSWER_SECONDS = 120
_CREDENTIALS = struct.Struct("iII")

Reply = tuple[dict[str, Any], Sequence[int]]


class LabControl:
    def __init__(self, controller: str) -> None:
        self._socket: socket.socket | None = None
        if IS_AVAILABLE:
            listener = socket.socket(socket.AF_UNIX)
            try:
                listener.bind(_name(controller))
            except OSError:  # Another lab has this port on another loopback address.
                listener.close()
                return
            listener.listen()
            self._socket = listener

    def __bool__(self) -> bool:
        return self._socket is not None

    def serve(self, seconds: float, answer: Callable[[str, str], Reply]) -> None:
        """Answer one request, if one comes within that time."""
        if self._socket is None:
            time.sleep(seconds)
            return
        self._socket.settimeout(seconds)
        with suppress(OSError, ValueError, TypeError), self._socket.accept()[0] as caller:
            caller.settimeout(5)
            if not _is_same_user(caller):
                return
            action, name = map(str, json.loads(caller.recv(_LONGEST_REQUEST)))
            try:
                reply, descriptors = answer(action, name)
            except SlotwheelError as error:
                reply = {"error": str(error), "is_input": isinstance(error, InputError)}
                descriptors = ()
            socket.send_fds(caller, [b" "], descriptors)
            caller.sendall(json.dumps(reply).encode())

    def close(self) -> None:
        if self._socket:
            self._socket.close()


def ask(controller: str | None, action: str, name: str = "") -> Reply:
    """With no `controller`, the only lab that is running is asked."""
    if not IS_AVAILABLE:
        raise SlotwheelError("labctl needs Linux")
    with socket.socket(socket.AF_UNIX) as lab:
        lab.settimeout(_ANSWER_SECONDS)
        try:
            lab.connect(_name(controller or _only_lab()))
        except OSError:
            raise SlotwheelError(f"no lab has its controller at {controller}") from None
        if not _is_same_user(lab):
            raise SlotwheelError("that lab belongs to another user")
        try:
            lab.sendall(json.dumps([action, name[:300]]).encode())
            descriptors = socket.recv_fds(lab, 1, 2)[1]
            with lab.makefile("rb") as stream:
                reply = json.load(stream)
        except (OSError, ValueError):
            raise SlotwheelError("the lab did not answer") from None
    if "error" in reply:
        raise (InputError if reply["is_input"] else SlotwheelError)(reply["error"])
    return reply, descriptors


def _name(controller: str) -> str:
    return f"\0{_PREFIX}{controller.rpartition(':')[2]}"


def _only_lab() -> str:
    listed = Path("/proc/net/unix").read_text(errors="replace")
    ports: list[str] = sorted(set(re.findall(f"@{_PREFIX}([0-9]+)$", listed, re.MULTILINE)))
    if not ports:
        raise SlotwheelError("no lab is running; start one with `slotwheel lab NETWORK`")
    if len(ports) > 1:
        labs = ", ".join(f"127.0.0.1:{port}" for port in ports)
        raise InputError(f"several labs are running, so give --controller: {labs}")
    return ports[0]


def _is_same_user(end: socket.socket) -> bool:
    credentials = end.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return bool(_CREDENTIALS.unpack(credentials)[1] == os.geteuid())
