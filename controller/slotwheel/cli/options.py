"""Parameter types and options that several commands share."""

import gc
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click

from slotwheel.files import read_network, read_slas
from slotwheel.files.forms import QuantityReader, ShareReader
from slotwheel.files.streams import STANDARD_INPUT, STANDARD_OUTPUT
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


_TIME = QuantityReader("time", limits.MAX_DURATION_NS)

DURATION = _Converted("duration", _TIME)
"""Whole nanoseconds, above zero."""
SECONDS = _Converted("duration", lambda text: _TIME(text) / 10**9)
"""The same text, as seconds."""
RATE = _Converted("rate", QuantityReader("rate", limits.MAX_RATE_BPS))
"""Bits per second, above zero."""
SIZE = _Converted("size", QuantityReader("size", limits.MAX_SIZE_BITS, round_up=True))
"""Bits, above zero."""
SHARE = _Converted("share", ShareReader(0, 1))
"""From 0 to 1, also written as 0% to 100%."""


class _FileOrStream(click.Path):
    """A path, or `-` for a standard stream. `./-` names a file."""

    def __init__(self, stream: Path) -> None:
        super().__init__(path_type=Path, readable=False)
        self._stream = stream

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value != "-" or ctx is None:
            return super().convert(value, param, ctx)
        if self._stream.name in ctx.meta:
            self.fail(f"only one file can be {self._stream}", param, ctx)
        ctx.meta[self._stream.name] = True
        return self._stream


# The readers say what is wrong with a path, in the same form as every other problem.
PATH = click.Path(path_type=Path, readable=False)
"""A directory, or a file that must be on disk."""
FILE = _FileOrStream(STANDARD_INPUT)
"""A file to read."""
OUTPUT = _FileOrStream(STANDARD_OUTPUT)
"""A file to write. While it is standard output, what is said to people goes to standard error."""

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON alone on standard output."
)
all_option = click.option(
    "--all", "show_all", is_flag=True, help="List every row, however many there are."
)
controller_option = click.option(
    "--controller",
    metavar="HOST:PORT[,...]",
    envvar="SLOTWHEEL_CONTROLLER",
    show_envvar=True,
    required=True,
    help="The controller's address. With a standby, list both, and the leader is found.",
)


def state_option(text: str) -> Callable[[Any], Any]:
    """As plain text, since a `Path` would spoil a URL."""
    return click.option(
        "--state",
        metavar="DIR|URL",
        required=True,
        shell_complete=click.Path(file_okay=False).shell_complete,
        help=text,
    )


def check_output(output: Path | None, *inputs: Path | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if output is STANDARD_OUTPUT and click.get_current_context().params.get("as_json"):
        raise click.UsageError("--json and `-o -` both need standard output; give one")
    if output is None or output is STANDARD_OUTPUT:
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


def network_loader(path: Path) -> Callable[[], Network]:
    """Reads the file at each call, as a controller does at its start and at each reload."""
    if path is not STANDARD_INPUT:
        return partial(read_network, path)
    unused = [read_network(path)]

    def load_once() -> Network:
        if not unused:
            raise InputError(
                "the network came from standard input; to reload, serve it from a file"
            )
        return unused.pop()

    return load_once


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
