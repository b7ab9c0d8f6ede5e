"""The port on which a node listens for its children."""

import json
import logging
import socket
from contextlib import suppress
from pathlib import Path

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.settings import Address

_log = logging.getLogger(__name__)

_FORMAT = 1


def listen(address: Address, state_dir: Path) -> socket.socket:
    """Port 0 means the port of the last run, or else any free one.

    Keeping the port lets children find a restarted parent while no controller can tell them.
    """
    if address.port:
        return _bind(address)
    path = state_dir / "port.json"
    if remembered := _recall(path):
        with suppress(Refusal):
            return _bind(address._replace(port=remembered))
    listener = _bind(address)
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        # A torn write reads as no port, which costs no more than a port that was taken.
        path.write_text(json.dumps({"format": _FORMAT, "port": listener.getsockname()[1]}))
    except OSError as error:
        _log.warning("cannot remember the port in %s: %s", path, error.strerror)
    return listener


def _recall(path: Path) -> int | None:
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] > _FORMAT:
            raise Refusal(f"{path} has format {saved['format']}, from a newer slotwheel")
        port = int(saved["port"])
    except (OSError, ValueError, TypeError, KeyError):
        return None
    return port if 0 < port < 2**16 else None


def _bind(address: Address) -> socket.socket:
    try:
        return socket.create_server(address, family=address.family, backlog=1024)
    except OSError as error:
        raise Refusal(f"cannot listen on {address}: {error.strerror}") from None
