"""The agent's saved state: the last order that it committed.

Two files take turns, and each save writes over the one that is not in use. That takes one flush and
changes no directory entry, so it is quick and spares flash. A file is one line of JSON and then the
order's protobuf bytes, with padding after them. One whose first line is empty holds nothing.

Beside them, `stores.json` has what `fencing` remembers, and a random name for this directory.
"""

import fcntl
import hashlib
import json
import logging
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from google.protobuf.message import DecodeError

from slotwheel_agent.fencing import Known
from slotwheel_api.v1.agent_pb2 import Order

_FORMAT = 1
_NOTHING = b"\n"
# A file that need not grow is flushed without its inode.
_BLOCK_BYTES = 4096

_log = logging.getLogger(__name__)


class StateError(Exception):
    """The state directory cannot be used. The message is meant for the operator."""


class SavedState:
    """One agent's hold on a state directory. `load` comes before any `save`."""

    def __init__(self, directory: Path, node: str) -> None:
        self._node = node
        self._in_use, self._spare = directory / "config.b", directory / "config.a"
        self._stores = directory / "stores.json"
        self.installation = secrets.token_hex(8)
        # It rises with each save, and tells the newer file from the older.
        self._number = 0
        self._has_both_files = False
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._directory = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise StateError(f"cannot keep state in {directory}: {error.strerror}") from None
        try:
            fcntl.flock(self._directory, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.close()
            raise StateError(f"another agent or controller is using {directory}") from None

    def close(self) -> None:
        os.close(self._directory)

    def load(self) -> Order | None:
        found, damaged = {}, []
        for path in (self._in_use, self._spare):
            try:
                if saved := self._parse(path):
                    found[path] = saved
            except (ValueError, KeyError, TypeError, DecodeError):
                damaged.append(path)
        for path in damaged:
            # A power cut in a save does this. The controller sends whatever is missing.
            _set_aside(path)
        self._has_both_files = False
        if not found:
            return None
        newest = max(found, key=lambda path: found[path][0])
        if newest != self._in_use:
            self._swap()
        self._number, order = found[newest]
        return order

    def save(self, order: Order) -> None:
        """Make `order` the saved one, durably, or raise OSError and leave the one before."""
        if not self._has_both_files:
            for path in (self._in_use, self._spare):
                path.touch(0o600)
            os.fsync(self._directory)
            self._has_both_files = True
        self._number += 1
        body = order.SerializeToString()
        head = {
            "format": _FORMAT,
            "node": self._node,
            "number": self._number,
            "bytes": len(body),
            "sha256": _checksum(self._number, body),
        }
        content = json.dumps(head).encode() + b"\n" + body
        try:
            _write_over(self._spare, content + bytes(-len(content) % _BLOCK_BYTES))
        except OSError:
            with suppress(OSError):  # It may be whole, and must not be taken up after a restart.
                _write_over(self._spare, _NOTHING)
            raise
        self._swap()

    def unsave(self) -> None:
        """Undo the last `save`. It takes no new space."""
        _write_over(self._in_use, _NOTHING)
        self._swap()

    def settle(self) -> None:
        """The last `save` stays. Were its file to rot, the one before must not come back."""
        with suppress(OSError):
            _write_over(self._spare, _NOTHING, durably=False)

    def load_stores(self) -> dict[str, Known]:
        """It also sets `installation` to what was saved."""
        try:
            saved = json.loads(self._stores.read_bytes())
            stores = {name: Known(*map(_int64, known)) for name, known in saved["stores"].items()}
            # Both go into a hello, which takes only text that can be encoded.
            "".join([saved["installation"], *stores]).encode()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise StateError(f"cannot read {self._stores}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            _set_aside(self._stores)
            return {}
        self.installation = saved["installation"]
        return stores

    def save_stores(self, stores: Mapping[str, Known]) -> None:
        """Durably, or raise OSError and leave what was saved before."""
        content = json.dumps({"installation": self.installation, "stores": stores})
        new = self._stores.with_suffix(".new")
        new.unlink(missing_ok=True)
        new.touch(0o600)
        _write_over(new, content.encode())
        new.replace(self._stores)
        os.fsync(self._directory)

    def _swap(self) -> None:
        self._in_use, self._spare = self._spare, self._in_use

    def _parse(self, path: Path) -> tuple[int, Order] | None:
        try:
            line, _, rest = path.read_bytes().partition(b"\n")
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StateError(f"cannot read {path}: {error.strerror}") from None
        if not line:
            return None
        head = json.loads(line)
        if head["format"] > _FORMAT:
            raise StateError(
                f"{path} has format {head['format']}, and this agent reads up to {_FORMAT}; "
                "upgrade it"
            )
        if head["node"] != self._node:
            raise StateError(
                f"{path} belongs to node {head['node']!r}; give each node its own --state"
            )
        number, body = head["number"], rest[: head["bytes"]]
        if head["sha256"] != _checksum(number, body):
            raise ValueError("wrong checksum")
        return number, Order.FromString(body)


def _set_aside(path: Path) -> None:
    aside = path.replace(path.with_name(f"{path.name}.damaged"))
    _log.warning("%s is damaged, and is kept as %s", path, aside)


def _int64(value: object) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or not 0 <= value < 2**63:
        raise ValueError("not a term or a time")
    return value


def _checksum(number: int, body: bytes) -> str:
    return hashlib.sha256(b"%d\n%b" % (number, body)).hexdigest()


def _write_over(path: Path, content: bytes, *, durably: bool = True) -> None:
    descriptor = os.open(path, os.O_WRONLY | (os.O_DSYNC if durably else 0))
    try:
        while content:
            content = content[os.write(descriptor, content) :]
    finally:
        os.close(descriptor)
