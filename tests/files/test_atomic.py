import os
import stat
import subprocess

import pytest

from slotwheel.files.atomic import write_atomically
from slotwheel.model import InputError
from tests.support.files import COMMAND, NETWORK, SLAS, saved


def test_a_reader_of_the_old_file_keeps_all_of_it(tmp_path):
    path = saved(tmp_path, "plan.json", "old")
    path.chmod(0o640)
    with path.open() as reader:
        write_atomically(path, "new ä\r\n")
        assert reader.read() == "old"
    assert path.read_bytes() == "new ä\r\n".encode()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    inputs = [saved(tmp_path, "n.yaml", NETWORK), saved(tmp_path, "s.yaml", SLAS)]
    path = saved(tmp_path, "plan.json", "old")
    # Not with preexec_fn, which runs gRPC's fork handlers if an earlier test loaded it.
    result = subprocess.run(
        ["prlimit", "--fsize=100", *COMMAND, "plan", *inputs, "-o", path],
        capture_output=True, text=True,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
    )  # fmt: skip
    assert result.returncode == 1
    assert result.stderr == f"error: {path}: cannot be written: File too large\n"
    assert path.read_text() == "old"
    assert set(tmp_path.iterdir()) == {*inputs, path}


def test_links_and_pipes_are_written_through(tmp_path):
    target, link, pipe = saved(tmp_path, "target", "old"), tmp_path / "link", tmp_path / "pipe"
    link.symlink_to(target)
    write_atomically(link, "new", mode=0o600)
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(pipe, b"through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


def test_a_bad_path_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_atomically(tmp_path / "absent" / "plan.json", "")
