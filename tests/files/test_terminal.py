"""What all commands share: help, completion, colour, and ends without a traceback."""

import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from importlib.metadata import version

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import COMMANDS, main
from tests.support.files import COMMAND, NETWORK, SLAS, run, run_process, saved

HOSTILE = "a\x1b[2J\n[bold]b\u202e\x9b"
ESCAPED = r"a\x1b[2J\n[bold]b\u202e\x9b"


@pytest.fixture
def inputs(tmp_path):
    return saved(tmp_path, "n.yaml", NETWORK), saved(tmp_path, "s.yaml", SLAS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example(name):
    result = run(name, "--help")
    assert result.exit_code == 0
    assert f"slotwheel {name}" in result.stdout.partition("Example")[2]
    assert f"\n  {name} " in run("--help").stdout


def test_version_and_a_mistyped_command():
    assert run("--version").stdout == f"slotwheel {version('slotwheel')}\n"
    result = run("paln")
    assert result.exit_code == 2 and "Did you mean 'plan'" in result.stderr


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ver", ["plain,verify"]), ("plan --method mi", ["plain,milp"]), ("plan n", ["file,n"])],
)
def test_shell_completion(typed, offered):
    environment = {
        "_SLOTWHEEL_COMPLETE": "bash_complete",
        "COMP_WORDS": f"slotwheel {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert CliRunner().invoke(main, env=environment).stdout.split() == offered


def test_users_text_stays_text(inputs, tmp_path):
    network, _ = inputs
    sla = {"id": HOSTILE, "node": "ap-1", "rate": "1Mbps", "deadline": "5ms"}
    slas = saved(
        tmp_path, "s.json", json.dumps([sla, {**sla, "id": "r" + HOSTILE, "rate": "1Gbps"}])
    )
    plan = tmp_path / "plan.json"
    results = [
        run("plan", network, slas, "-o", plan),
        run("verify", network, slas, plan),
        run("plan", network, saved(tmp_path, "key.json", json.dumps([{**sla, HOSTILE: 1}]))),
        run("plan", network, tmp_path / HOSTILE),
        run(
            "import",
            saved(tmp_path, "m.json", json.dumps([[HOSTILE, "z", "1Gbps"]])),
            "-o",
            network,
        ),
    ]
    for result in results:
        assert ESCAPED in result.output
        assert result.output.replace("\n", "").isprintable()
    assert json.loads(plan.read_text())["admitted"][0]["id"] == HOSTILE


def test_a_warning_goes_to_standard_error(inputs, tmp_path):
    slas = saved(tmp_path, "s.csv", "id,node,rate,deadline,owner\ns,ap-1,1Mbps,5ms,me")
    result = run("plan", inputs[0], slas, "--json")
    assert json.loads(result.stdout)["utility"] == 1
    assert f"warning: {slas}:1: these columns are not used: 'owner'\n" in result.stderr


def on_a_terminal(*arguments, **variables):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
    shown = b""
    with subprocess.Popen([*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return shown.decode()


def test_a_terminal_gets_progress_and_colour_unless_it_declines(inputs):
    coloured = on_a_terminal("plan", *inputs)
    assert "Planning" in coloured and "\x1b[32m" in coloured
    plain = on_a_terminal("plan", *inputs, NO_COLOR="1")
    assert "Admitted 3" in plain and not re.search(r"\x1b\[[0-9;]*[39][0-9]m", plain)


def test_a_closed_pipe_ends_quietly(inputs):
    reader, writer = os.pipe()
    os.close(reader)
    result = run_process("plan", *inputs, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, "")


def test_an_ascii_terminal_gets_escapes(inputs):
    inputs[1].write_text(SLAS.replace("cam-1", "Київ"), encoding="utf-8")
    result = run_process("plan", *inputs, env={**os.environ, "PYTHONIOENCODING": "latin-1"})
    assert result.returncode == 0 and r"\u041a" in result.stdout


def test_ctrl_c_ends_cleanly_and_writes_nothing(inputs, tmp_path):
    pipe, plan = tmp_path / "pipe", tmp_path / "plan.json"
    os.mkfifo(pipe)
    process = subprocess.Popen(
        ["env", "--default-signal=INT", *COMMAND, "plan", inputs[0], pipe, "-o", plan],
        stderr=subprocess.PIPE,
    )
    with pipe.open("w"):  # opens only once the command is reading
        process.send_signal(signal.SIGINT)
    assert process.communicate()[1] == b"interrupted\n"
    assert process.returncode == 130
    assert not plan.exists()
