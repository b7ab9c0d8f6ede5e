"""Where a file's bytes come from: a path or standard input, packed with gzip or not."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from slotwheel.files import limits
from slotwheel.files.archives import GZIP, unpacked
from slotwheel.model import InputError, Problem

FilePath = str | os.PathLike[str]

# The command line turns `-` into one of these. They are told from real paths by identity, so a
# file of any name can still be read, and they print as what they are.
STANDARD_INPUT = Path("standard input")
STANDARD_OUTPUT = Path("standard output")

_CHUNK_BYTES = 65_536


def read_chunks(path: FilePath, most_bytes: int) -> Iterator[bytes]:
    """The content, unpacked. A pipe has no size, and one large read would reserve the limit."""
    try:
        if path is STANDARD_INPUT and sys.stdin is None:
            raise InputError("cannot be read: it is closed")
        is_piped = path is STANDARD_INPUT
        with nullcontext(sys.stdin.buffer) if is_piped else Path(path).open("rb") as file:
            if not is_piped and os.fstat(file.fileno()).st_size > most_bytes:
                raise InputError(limits.too_large("the file", most_bytes))
            yield from unpacked(iter(partial(file.read, _CHUNK_BYTES), b""), most_bytes)
    except (OSError, InputError) as error:
        cause = f"cannot be read: {error.strerror}" if isinstance(error, OSError) else str(error)
        raise InputError([Problem(cause, file=os.fspath(path))]) from None


@contextmanager
def as_plain_file(path: Path, most_bytes: int) -> Iterator[Path]:
    """For a reader that needs a real file: `path`, or a private copy if it is piped or packed."""
    if path is not STANDARD_INPUT and not _is_packed(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="slotwheel-") as directory:
        copy = Path(directory) / "input"
        with copy.open("wb") as file:
            file.writelines(read_chunks(path, most_bytes))
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None


def _is_packed(path: Path) -> bool:
    if not os.access(path, os.R_OK) or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(GZIP)) == GZIP
