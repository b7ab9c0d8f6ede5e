import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import main
from tests.support.gaps import meets


def run(*arguments, stdin=None):
    return CliRunner().invoke(main, ["pinwheel", *arguments], input=stdin)


def test_json_entries_index_the_gaps_as_given():
    answer = json.loads(run("9", "3", "5", "9", "5", "--json").stdout)
    assert answer["gaps"] == [9, 3, 5, 9, 5]
    assert answer["schedulable"] is True
    assert meets(answer["gaps"], answer["table"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_each_line_of_input_gets_a_line(encoding):
    lines = "\ufeff3 5 5 9 9\r\n\n# a note\n(2, 3, 7)\n3,4,5,100\n[2,2,2]"
    result = run("--json", "--method", "is", stdin=lines.encode(encoding))
    answers = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.exit_code == 0
    assert [answer["schedulable"] for answer in answers] == [True, None, None, False]
    assert answers[2] == {"gaps": [3, 4, 5, 100], "schedulable": None, "table": None}


def test_a_line_is_answered_before_the_next_arrives():
    command = [sys.executable, "-m", "slotwheel", "pinwheel", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"2 2\n")
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["table"] == [0, 1]
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["2", "4", "4"], "schedulable in 4 slots"),
        (["2", "3", "99"], "proven unschedulable"),
        (["2", "4", "4", "--max-slots", "3"], "no table of at most 3 slots"),
    ],
)
def test_people_get_words(arguments, words):
    result = run(*arguments)
    assert result.exit_code == 0
    assert words in result.stdout


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (["3", "0"], None, "'0' is not"),
        (["3", "-4"], None, "'-4' is not"),
        (["2.5"], None, "'2.5' is not"),
        (["3", "1,500"], None, "one gap or several"),
        (["9" * 5000], None, "limit of 1,000 digits"),
        (["3", "--jsno"], None, "No such option"),
        ([], "", "no gaps"),
        ([], "2 2\n3 x\n", "standard input:2: a gap is a whole number"),
        ([], b"3\x00", "UTF-8"),
    ],
)
def test_bad_input_is_named(arguments, stdin, words):
    result = run(*arguments, stdin=stdin)
    assert result.exit_code == 2
    assert words in result.stderr
