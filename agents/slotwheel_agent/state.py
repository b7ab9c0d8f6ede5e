"""The agent's saved state: the last order that it committed.

The file is one line of JSON (format, node, checksum) and then the order's protobuf bytes.
"""

import fcntl
import hashlib
import json
import logging
import os
from contextlib import suppress
from pathlib import Path

from google.protobuf.message import DecodeError

from slotwheel_api.v1.agent_pb2 import Order

FORMAT = 1
_log = logging.getLogger(__name__)


class StateError(Exception):
    """The state directory cannot be used. The message is meant for the operator."""


class SavedState:
    """One agent's hold on a state directory."""

    def __init__(self, directory: Path, node: str) -> None:
        self._node = node
        self._path = directory / "config"
        self._previous = directory / "config.previous"
        self._draft = directory / "config.new"
        # Whether the disk is known to hold `_previous` as a file apart from the saved order.
        self._has_spare = False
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
        try:
            return self._parse(self._path.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StateError(f"cannot read {self._path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, DecodeError):
            # The controller has the same config, so a damaged copy need not keep the node down.
            aside = self._path.replace(self._path.with_suffix(".damaged"))
            _log.warning("%s is damaged: kept as %s, and starting without it", self._path, aside)
            return None

    def _parse(self, content: bytes) -> Order:
        line, _, body = content.partition(b"\n")
        head = json.loads(line)
        if head["format"] > FORMAT:
            raise StateError(
                f"{self._path} has format {head['format']}, and this agent reads up to {FORMAT}; "
                "upgrade it"
            )
        if head["node"] != self._node:
            raise StateError(
                f"{self._path} belongs to node {head['node']!r}; give each node its own --state"
            )
        if head["sha256"] != hashlib.sha256(body).hexdigest():
            raise ValueError("wrong checksum")
        return Order.FromString(body)

    def save(self, order: Order) -> None:
        """Replace the saved order durably, or raise OSError and leave it."""
        body = order.SerializeToString()
        head = {"format": FORMAT, "node": self._node, "sha256": hashlib.sha256(body).hexdigest()}
        has_spare, self._has_spare = self._has_spare, False
        try:
            with suppress(FileNotFoundError):
                # Writing over a spare file costs half as much as freeing it and making another.
                if has_spare:
                    self._previous.replace(self._draft)
                else:
                    self._previous.unlink()
            _write_durably(self._draft, json.dumps(head).encode() + b"\n" + body)
            # A second name for the old file lets `unsave` work even on a full disk.
            with suppress(FileNotFoundError):
                os.link(self._path, self._previous)
            self._draft.replace(self._path)
        except OSError:
            self._draft.unlink(missing_ok=True)
            raise
        try:
            os.fsync(self._directory)
        except OSError:
            self.unsave()
            raise
        self._has_spare = True

    def unsave(self) -> None:
        """Undo the last `save`."""
        self._has_spare = False
        try:
            self._previous.replace(self._path)
        except FileNotFoundError:
            self._path.unlink()
        os.fsync(self._directory)


def _write_durably(path: Path, content: bytes) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        written = 0
        while written < len(content):
            written += os.write(descriptor, content[written:])
        os.ftruncate(descriptor, written)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
