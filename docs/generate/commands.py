"""The reference for the commands, from what they give as `--help`."""

import inspect
import re
from collections.abc import Iterator

import click

from docs.generate.markdown import code, link, prose, table
from slotwheel.cli.main import COMMANDS, main
from slotwheel_agent.main import _parser

_AGENT = "slotwheel-agent"


def blocks() -> Iterator[str]:
    yield "# Command reference"
    yield prose(
        "This is the `--help` of every command. [Using the commands](commands.md) has what they "
        "share: standard input and output, exit status and environment variables."
    )
    agent = _parser()
    summaries = {f"slotwheel {name}": text for name, text in COMMANDS.items()}
    summaries[_AGENT] = (agent.description or "").partition("\n\n")[0]
    yield table(("Command", "What it does"), ((link(n), text) for n, text in summaries.items()))
    yield from _commands_of(main, click.Context(main, info_name="slotwheel"), "##")

    yield f"## `{_AGENT}`"
    yield from _help(agent.description)
    rows = []
    for action in agent._actions:
        if "--help" not in action.option_strings:
            usage = f"{', '.join(action.option_strings)} {action.metavar or ''}".rstrip()
            rows.append((f"`{usage}`", action.help or ""))
    yield table(("Option", "Meaning"), rows)
    yield code(agent.epilog.strip()) if agent.epilog else ""


def _commands_of(group: click.Group, above: click.Context, level: str) -> Iterator[str]:
    for name in group.list_commands(above):
        command = group.get_command(above, name)
        assert command is not None
        context = click.Context(command, above, name)
        yield f"{level} `{context.command_path}`"
        yield code(" ".join([context.command_path, *command.collect_usage_pieces(context)]))
        yield from _help(command.help)
        options = (each for each in command.params if isinstance(each, click.Option))
        records = filter(None, (each.get_help_record(context) for each in options))
        yield table(("Option", "Meaning"), ((_option(usage), text) for usage, text in records))
        yield from _help(command.epilog)
        if isinstance(command, click.Group):
            yield from _commands_of(command, context, level + "#")


def _option(usage: str) -> str:
    """Without the brackets around a list of choices, which the table joins by "or"."""
    return "`" + re.sub(r"\[(.*\|.*)\]", r"\1", usage) + "`"


def _help(text: str | None) -> Iterator[str]:
    """click keeps the lines of a paragraph that begins with a backspace."""
    for paragraph in inspect.cleandoc(text or "").split("\n\n"):
        yield code(paragraph.lstrip("\b\n")) if paragraph.startswith("\b") else prose(paragraph)
