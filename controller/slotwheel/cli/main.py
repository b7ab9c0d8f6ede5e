"""The `slotwheel` command. Each subcommand loads only when it is used, to start quickly."""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import click
from click.shell_completion import CompletionItem

from slotwheel.cli.output import terminal
from slotwheel.files import InputWarning
from slotwheel.model import InputError, SlotwheelError

# Summaries are kept here so that `--help` and completion need not load every command.
_SECTIONS = {
    "Try it": {
        "demo": "Run a controller, agents and traffic on an example.",
        "lab": "Start a controller and all agents on this host.",
        "labctl": "Kill or start a lab's agents, or run a command in it.",
    },
    "Plan": {
        "import": "Turn a topology export into a network file.",
        "plan": "Admit SLAs and compute every cell's table.",
        "verify": "Prove or refute a plan or a timeline.",
        "emulate": "Run batches and their traffic in virtual time.",
        "report": "Write a plan as one HTML page.",
        "export": "Write a plan for EMANE or as CSV.",
        "pinwheel": "Find a cyclic table for a list of gaps.",
    },
    "Operate": {
        "serve": "Run the controller.",
        "submit": "Send a batch of SLAs to the controller.",
        "release": "End SLAs and free their capacity.",
        "status": "Show the SLAs and the agents.",
        "history": "Show what was on the air, and when.",
        "reload": "Have the controller read its network file again.",
        "link": "Tell the controller that a link is weak, down or well again.",
        "certs": "Issue and revoke certificates for mutual TLS.",
        "backup": "Copy the controller's store while it runs.",
        "restore": "Make a controller's state from a backup.",
    },
}
COMMANDS = {name: summary for section in _SECTIONS.values() for name, summary in section.items()}

# What a shell reports for a process that these signals ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            module = "import_" if cmd_name == "import" else cmd_name
            command: click.Command = import_module(f"slotwheel.cli.commands.{module}").command
            return command
        if not ctx.resilient_parsing and (close := get_close_matches(cmd_name, COMMANDS, n=1)):
            ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]!r}?")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for title, section in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in section.items()])

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [name for name in COMMANDS if name.startswith(incomplete)]
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [CompletionItem(name, help=COMMANDS[name]) for name in names] + options

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _plain_failures(ctx):  # `--help` and `--version` print from here.
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        with _plain_failures(ctx), _plain_warnings():
            return super().invoke(ctx)


@contextmanager
def _plain_failures(ctx: click.Context) -> Iterator[None]:
    """End every expected failure with a message and its exit status, and no traceback."""
    try:
        yield
    except InputError as error:
        for problem in error.problems:
            terminal.say(f"error: {problem}", err=True)
        ctx.exit(2)
    except SlotwheelError as error:
        for line in f"error: {error}".split("\n"):
            terminal.say(line, err=True)
        ctx.exit(1)
    except KeyboardInterrupt:
        terminal.say("interrupted", err=True)
        ctx.exit(_INTERRUPTED)
    except BrokenPipeError:
        _drop_output()
        ctx.exit(_PIPE_CLOSED)
    except (OSError, MemoryError) as error:
        terminal.say(f"error: {str(error) or 'out of memory'}", err=True)
        _drop_output()
        ctx.exit(1)


def _drop_output() -> None:
    """Python flushes standard output as it exits, which would fail again and say so."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.warn(message)
        yield


@click.group(
    "slotwheel",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, even with SLAs rejected; 1 a check failed or the controller"
    " could not be reached; 2 bad input or usage.",
)
@click.version_option(package_name="slotwheel", message="slotwheel %(version)s")
def main() -> None:
    """Admit SLAs with hard deadlines on a wireless backhaul tree, and schedule its slots.

    \b
    Examples:
      slotwheel demo
      slotwheel import mesh.json --root gateway --capacity 1Gbps -o network.yaml
      slotwheel plan network.yaml slas.csv -o plan.json
      slotwheel plan --help

    \b
    Shell completion (bash; for zsh or fish, change the word):
      eval "$(_SLOTWHEEL_COMPLETE=bash_source slotwheel)"
    """
