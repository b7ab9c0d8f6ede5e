"""`slotwheel labctl`: act on a lab that is running."""

import os
import signal
import sys

import click

from slotwheel.cli import options
from slotwheel.cli.lab.control import ask
from slotwheel.cli.lab.namespaces import enter
from slotwheel.cli.output import terminal

# What a shell reports for a command that it cannot find, or cannot run.
_NOT_FOUND, _NOT_RUNNABLE = 127, 126

_lab_option = click.option(
    "--controller",
    metavar="HOST:PORT",
    envvar="SLOTWHEEL_CONTROLLER",
    show_envvar=True,
    help="The address of the lab's controller.  [default: the only lab that is running]",
)


@click.group("labctl")
def command() -> None:
    """Kill and start a running lab's agents, and run commands in its namespaces.

    \b
    Examples:
      slotwheel labctl list
      slotwheel labctl kill east
      slotwheel labctl start east
      slotwheel labctl exec cam-1 ping -c 3 198.18.0.1
    """


@command.command("list")
@_lab_option
@options.json_option
def list_(controller: str | None, as_json: bool) -> None:
    """List the agents, and with --ip, the namespaces and their addresses."""
    reply, _ = ask(controller, "list")
    if as_json:
        terminal.print_json(reply)
        return
    agents = [(agent["node"], agent["pid"] or "dead") for agent in reply["agents"]]
    terminal.say("Agents", "strong")
    terminal.print_table(("node", "process"), agents)
    if hosts := [(h["name"], h["node"], ", ".join(h["addresses"])) for h in reply["hosts"]]:
        terminal.heading("Namespaces")
        terminal.print_table(("name", "node", "addresses"), hosts)


@command.command("kill")
@click.argument("node")
@_lab_option
def kill(node: str, controller: str | None) -> None:
    """Kill NODE's agent, and with it the node's radio."""
    ask(controller, "kill", node)
    terminal.say(f"Killed the agent of {node}.")


@command.command("start")
@click.argument("node")
@_lab_option
def start(node: str, controller: str | None) -> None:
    """Start NODE's agent again, on the config that it saved."""
    ask(controller, "start", node)
    terminal.say(f"Started the agent of {node}.")


@command.command("exec", context_settings={"allow_interspersed_args": False})
@click.argument("name")
@click.argument("words", metavar="COMMAND...", nargs=-1, required=True)
@_lab_option
def exec_(name: str, words: tuple[str, ...], controller: str | None) -> None:
    """Run COMMAND in the network namespace of NAME, a device or a root.

    The exit status is the command's. Options of labctl itself come before NAME.
    """
    if not (words := words[1:] if words[0] == "--" else words):
        raise click.UsageError("Missing argument 'COMMAND...'.")
    _, descriptors = ask(controller, "exec", name)
    enter(*descriptors)
    for descriptor in descriptors:
        os.close(descriptor)
    sys.stdout.flush()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, which exec would pass on.
    try:
        os.execvp(words[0], words)
    except (OSError, ValueError) as error:
        terminal.say(
            f"error: cannot run {words[0]!r}: {getattr(error, 'strerror', error)}", err=True
        )
        is_missing = isinstance(error, FileNotFoundError)
        raise SystemExit(_NOT_FOUND if is_missing else _NOT_RUNNABLE) from None
