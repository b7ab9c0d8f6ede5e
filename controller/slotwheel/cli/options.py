"""Parameter types and options that several commands share."""

import gc
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from slotwheel.files import read_network, read_slas
from slotwheel.files.forms import Quantity
from slotwheel.model import InputError, Network, Problem, Sla, limits


class _Converted(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        self.name = name
        self._read = read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._read(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


_TIME = Quantity("time", limits.MAX_DURATION_NS)

DURATION = _Converted("duration", _TIME)
"""Whole nanoseconds, above zero."""
SECONDS = _Converted("duration", lambda text: _TIME(text) / 10**9)
"""The same text, as seconds."""
RATE = _Converted("rate", Quantity("rate", limits.MAX_RATE_BPS))
"""Bits per second, above zero."""
SIZE = _Converted("size", Quantity("size", limits.MAX_SIZE_BITS, round_up=True))
"""Bits, above zero."""

# The readers say what is wrong with a path, in the same form as every other problem.
FILE = click.Path(path_type=Path, readable=False)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON alone on standard output."
)
all_option = click.option(
    "--all", "show_all", is_flag=True, help="List every row, however many there are."
)
controller_option = click.option(
    "--controller",
    metavar="HOST:PORT",
    envvar="SLOTWHEEL_CONTROLLER",
    show_envvar=True,
    required=True,
    help="The controller's address.",
)


def check_output(output: Path | None, *inputs: Path | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if output is None:
        return
    try:
        if output.is_dir():
            raise InputError(f"{output}: cannot be written: it is a directory")
        if not output.parent.is_dir():
            raise InputError(f"{output}: cannot be written: there is no directory {output.parent}")
        if output.is_file() and any(p and p.exists() and output.samefile(p) for p in inputs):
            raise InputError(f"{output}: is also an input, so it is not overwritten")
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None


def read_inputs(
    network_path: Path, slas_paths: Iterable[Path]
) -> tuple[Network, list[tuple[Sla, ...]]]:
    """Read a network and its batches, or raise the problems of all those files together."""
    problems: list[Problem] = []
    network = None
    batches = []
    try:
        network = read_network(network_path)
    except InputError as error:
        problems += error.problems
    for path in slas_paths:
        try:
            batches.append(read_slas(path, network))
        except InputError as error:
            problems += error.problems
    if network is None or problems:
        raise InputError(problems)
    gc.freeze()  # These live to the end, and a large batch would slow every later collection.
    return network, batches
