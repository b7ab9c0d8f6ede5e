"""Small input files, and ways to run the command line on them."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import main
from slotwheel.model import InputError

NETWORK = """\
slot: 125us
nodes:
  - {id: core}
  - {id: relay-1, parent: core, capacity: 4Gbps}
  - {id: ap-1, parent: relay-1, capacity: 1Gbps, access_capacity: 250Mbps}
"""
SLAS = """\
slas:
  - {id: cam-1, node: ap-1, rate: 10Mbps, deadline: 2.5ms}
  - {id: plc, node: ap-1, count: 2, rate: 1Mbps, burst: 255B, deadline: 5ms, utility: 3}
"""
COMMAND = (sys.executable, "-c", "from slotwheel.cli.main import main; main()")


def saved(directory, name, content):
    path = directory / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def problems(read, *arguments):
    with pytest.raises(InputError) as raised:
        read(*arguments)
    return raised.value.problems


def places(found):
    return [(problem.line, problem.field) for problem in found]


def run(*arguments, stdin=None):
    words = [str(each) for each in arguments]
    return CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)


def run_process(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([*COMMAND, *arguments], text=True, check=False, **options)
