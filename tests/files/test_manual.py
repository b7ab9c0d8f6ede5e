"""The manual's examples are real files, and its reference is complete."""

import re
from pathlib import Path

import click
import pytest

from slotwheel.cli.main import COMMANDS, main
from slotwheel.files import read_plan
from slotwheel.model import Plan, Timeline
from tests.support.files import run, saved

DOCS = Path(__file__).parents[2] / "docs"


def examples(language):
    text = (DOCS / "files.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_example_files_plan(tmp_path):
    network, batch = examples("yaml")
    (table,) = examples("csv")
    for name, text, count in (("s.yaml", batch, 7), ("s.csv", table, 2)):
        result = run("plan", saved(tmp_path, "n.yaml", network), saved(tmp_path, name, text))
        assert result.stdout.startswith(f"Admitted {count} of {count} SLAs")


def test_the_example_outputs_are_read(tmp_path):
    kinds = [type(read_plan(saved(tmp_path, "p.json", text))) for text in examples("json")]
    assert kinds == [Plan, Timeline]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_says_what_it_does(name):
    command = main.get_command(click.Context(main), name)
    for each in (command, *getattr(command, "commands", {}).values()):
        assert each.help
        for option in each.params:
            assert not isinstance(option, click.Option) or option.hidden or option.help, option.opts
