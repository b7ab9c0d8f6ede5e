"""Replace a file so that a reader, or a crash, sees all of the old one or all of the new."""

import errno
import os
import stat
import sys
from pathlib import Path

from slotwheel.files.streams import STANDARD_OUTPUT, FilePath
from slotwheel.model import InputError, SlotwheelError

_BAD_PATH = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.ENAMETOOLONG)


def write_atomically(path: FilePath, text: str | bytes, *, mode: int | None = None) -> None:
    """Text is written as UTF-8, with its line ends untouched.

    Without `mode`, a file that exists keeps its own. Links are followed, and a pipe or a device is
    written to, never replaced.
    """
    data = text.encode(errors="backslashreplace") if isinstance(text, str) else text
    target = Path(path)
    try:
        if path is STANDARD_OUTPUT:
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        elif target.exists() and not target.is_file():
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data, mode)
    except BrokenPipeError:
        raise
    except OSError as error:
        failure = InputError if error.errno in _BAD_PATH else SlotwheelError
        raise failure(f"{target}: cannot be written: {error.strerror}") from None


def _replace(target: Path, data: bytes, mode: int | None) -> None:
    if mode is None and target.exists():
        mode = stat.S_IMODE(target.stat().st_mode)
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
    descriptor = os.open(
        draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode
    )
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        if mode is not None:
            draft.chmod(mode)
        draft.replace(target)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
