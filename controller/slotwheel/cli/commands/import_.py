"""`slotwheel import`: turn a topology export into a network file, and customers into a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import click

from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.cli.output.terminal import say
from slotwheel.files.atomic import write_atomically
from slotwheel.files.forms import FORMAT
from slotwheel.files.importing import Choices, Imported, Remark, read_mesh, to_network
from slotwheel.files.importing.mesh import Mesh
from slotwheel.files.importing.shaped_devices import Rates, is_shaped_devices, read_shaped_devices
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.files.sla_writer import batch_text
from slotwheel.files.source import SourceFile
from slotwheel.files.streams import STANDARD_OUTPUT
from slotwheel.model import InputError, limits
from slotwheel.model.radio_model import describe_radio_model
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted

_LIST_WIDTH = 72


@dataclass(frozen=True)
class _Made:
    """One file to write, and all that there is to say of it."""

    path: Path
    text: str
    lines: Sequence[str]  # the headline first
    assumed: Sequence[Remark]
    left_out: Sequence[Remark]
    facts: dict[str, object]
    radios: Sequence[tuple[str, str]] = ()


@click.command("import")
@click.argument("path", metavar="FILE", type=options.FILE)
@click.argument("second_path", metavar="[FILE]", type=options.FILE, required=False)
@click.option(
    "--root",
    "roots",
    metavar="ID",
    multiple=True,
    help="A gateway; repeat it for several. By default, those that the file marks.",
)
@click.option(
    "--capacity", "capacity_bps", type=options.RATE, help="For links whose capacity the file omits."
)
@click.option(
    "--access-capacity",
    "access_capacity_bps",
    type=options.RATE,
    help="For the links of devices, likewise.",
)
@click.option(
    "--slot", "slot_ns", type=options.DURATION, help="The length of a slot.  [default: 125us]"
)
@click.option(
    "--packet-size",
    "packet_size_bits",
    type=options.SIZE,
    default=0,
    help="The largest packet, such as 1500B.",
)
@click.option(
    "--duplex",
    type=click.Choice(["full", "half"]),
    help="By default half for Terragraph and IAB, and otherwise full.",
)
@click.option(
    "--any-link",
    "use_any_link",
    is_flag=True,
    help="Reach nodes that have no other path over planned, down or obstructed links.",
)
@click.option(
    "--exact-names",
    is_flag=True,
    help="Take names that differ only in letter case, spacing or accents for different nodes.",
)
@click.option(
    "--deadline",
    type=options.DURATION,
    help="The deadline of each SLA that is made from LibreQoS's ShapedDevices.csv.",
)
@click.option(
    "--rates",
    type=click.Choice(["min", "max"], case_sensitive=False),
    help="Promise each circuit its Min or its Max rates.  [default: min]",
)
@click.option(
    "--slas",
    "slas_output",
    metavar="SLAS",
    type=options.OUTPUT,
    help="The batch to write, when ShapedDevices.csv comes with a topology.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=options.OUTPUT,
    required=True,
    help="The file to write: JSON if it is named *.json, and otherwise YAML.",
)
@options.json_option
@options.all_option
def command(
    path: Path,
    second_path: Path | None,
    deadline: int | None,
    rates: Rates | None,
    slas_output: Path | None,
    output: Path,
    as_json: bool,
    show_all: bool,
    **choices: Any,
) -> None:
    """Turn a topology export into a network file, and say what was assumed or left out.

    FILE comes from LibreQoS, UISP, Terragraph or its planner, or meshviewer; or is NetJSON,
    GraphML, or a list of links in CSV, xlsx or JSON. Each node keeps its best path to a gateway,
    its spare links become backups, and radios wired together on one site become one node. UISP's
    sites and data links may be two files.

    LibreQoS's ShapedDevices.csv becomes a batch of two-way SLAs. Give it with its network.json, so
    that each circuit's node is checked, or alone.

    \b
    Examples:
      slotwheel import topology.json --capacity 1Gbps --access-capacity 200Mbps -o network.yaml
      slotwheel import links.csv --root hub-1 --root hub-2 -o network.json
      slotwheel import sites.json data-links.json --capacity 1Gbps -o network.yaml
      slotwheel import network.json ShapedDevices.csv --deadline 20ms -o net.yaml --slas slas.yaml
      slotwheel import ShapedDevices.csv --deadline 20ms -o slas.yaml
    """
    paths = [path, second_path] if second_path else [path]
    options.check_output(output, *paths)
    options.check_output(slas_output, *paths)
    made, topology = [], None
    with terminal.progress("Importing"):
        sources = [SourceFile.open(path) for path in paths]
        devices = _devices_among(sources, is_expected=deadline is not None)
        meshes = [source for source in sources if source is not devices]
        _check_flags(devices, meshes, choices)
        if meshes:
            mesh = read_mesh(*meshes)
            topology = mesh, to_network(mesh, Choices(**choices))
            made.append(_network_file(*topology, meshes, output, show_all))
        if devices and deadline:
            target = slas_output or output
            made.append(_batch_file(devices, deadline, rates or "min", topology, target))
    for each in made:
        write_atomically(each.path, each.text)
    if as_json:
        terminal.print_json(_summary_json(made, sources))
        return
    for each in made:
        _print_summary(each, show_all)
    saved = [None if each.path is STANDARD_OUTPUT else each.path for each in made]
    network, slas = saved[0] if meshes else None, saved[-1] if devices else None
    plan = f"slotwheel plan {network or 'NETWORK'} {slas or 'SLAS'}"
    say(f"Next: check the {'capacities' if meshes else 'rates'}, then run `{plan}`.")


def _devices_among(sources: Sequence[SourceFile], *, is_expected: bool) -> SourceFile | None:
    """A workbook is slow to look into, so the flags say whether it is the list of devices."""
    found = [source for source in sources if is_shaped_devices(source)]
    if len(found) > 1:
        raise InputError("both files are lists of devices; import them one at a time")
    found += [source for source in sources[::-1] if is_expected and source.is_workbook]
    return found[0] if found else None


def _check_flags(
    devices: SourceFile | None, meshes: Sequence[SourceFile], choices: dict[str, Any]
) -> None:
    flags = click.get_current_context().params
    deadline, slas, output = flags["deadline"], flags["slas_output"], flags["output"]
    if devices is None:
        if deadline or slas or flags["rates"]:
            raise click.UsageError(
                "--deadline, --rates and --slas need LibreQoS's ShapedDevices.csv"
            )
    elif deadline is None:
        devices.fail("LibreQoS's circuits have no deadline; give one, as in --deadline 20ms")
    elif deadline > limits.MAX_DEADLINE_NS:
        most = format_time(limits.MAX_DEADLINE_NS)
        raise click.UsageError(f"--deadline is above the limit of {most}")
    elif meshes and (slas is None or slas.resolve() == output.resolve()):
        raise click.UsageError("-o names the network; name a second file for the batch with --slas")
    elif not meshes and (slas or any(choices.values())):
        raise click.UsageError(
            "with no topology, -o names the batch, and only --deadline and --rates apply"
        )


def _network_file(
    mesh: Mesh, result: Imported, sources: Sequence[SourceFile], path: Path, show_all: bool
) -> _Made:
    network = result.network
    read = f"{counted(len(mesh.radios), 'node')} and {counted(len(mesh.links), 'link')}"
    names = " and ".join(Path(source.name).name for source in sources)
    origin = f"{names}, read as {mesh.format} with {read}"
    radio_model = describe_radio_model(network)
    remarks = {node: ", ".join(radios) for node, radios in result.radios.items()}
    header = [*_header(origin, sources, result.assumed, result.left_out), radio_model]
    is_json = path.suffix.lower() == ".json"
    text = network_json(network) if is_json else network_yaml(network, header, remarks)
    hops = max(map(len, network.routes.values())) - 1
    shape = f"{counted(len(network.nodes), 'node')}, up to {counted(hops, 'hop')} deep"
    exposed = result.without_backup
    share = f"{len(exposed):,} of {counted(len(network.nodes) - len(network.roots), 'node')}"
    lines = (
        f"Wrote {path}: {shape}, under {counted(len(network.roots), 'root')}.",
        f"Roots: {_some(network.roots, show_all)}",
        f"No backup for {share} below the roots: {_some(exposed, show_all)}"
        if exposed
        else "Every node below the roots has a backup.",
        f"From {origin}.",
        f"{radio_model} If yours differ, set whole_packets and loss in the file.",
    )
    facts: dict[str, object] = {
        "nodes": len(network.nodes),
        "roots": network.roots,
        "radios": result.radios,
        "no_backup": exposed,
        "radio_model": radio_model,
    }
    return _Made(path, text, lines, result.assumed, result.left_out, facts, list(remarks.items()))


def _batch_file(
    source: SourceFile,
    deadline_ns: int,
    rates: Rates,
    topology: tuple[Mesh, Imported] | None,
    path: Path,
) -> _Made:
    slas, assumed, left_out = read_shaped_devices(source, deadline_ns, rates, topology)
    origin = f"{Path(source.name).name}, read as LibreQoS's devices"
    text = batch_text(slas, path.suffix.lower(), _header(origin, [source], assumed, left_out))
    lines = (
        f"Wrote {path}: {counted(len(slas), 'SLA')}, one for each circuit, with a deadline of"
        f" {format_time(deadline_ns)} each way.",
        f"From {origin}.",
    )
    return _Made(path, text, lines, assumed, left_out, {"slas": len(slas)})


def _header(
    origin: str,
    sources: Sequence[SourceFile],
    assumed: Sequence[Remark],
    left_out: Sequence[Remark],
) -> Iterator[str]:
    yield f"Imported from {origin}."
    yield from (f"Warning: {warning}" for source in sources for warning in source.warnings)
    yield from (f"Assumed: {_titled(note)}" for note in assumed)
    yield from (f"Left out: {_titled(note)}" for note in left_out)


def _summary_json(made: Sequence[_Made], sources: Sequence[SourceFile]) -> dict[str, object]:
    return {
        "format": FORMAT,
        **{key: value for each in made for key, value in each.facts.items()},
        "assumed": [asdict(note) for each in made for note in each.assumed],
        "left_out": [asdict(note) for each in made for note in each.left_out],
        "warnings": [warning for source in sources for warning in source.warnings],
    }


def _print_summary(made: _Made, show_all: bool) -> None:
    for number, line in enumerate(made.lines):
        say(line, None if number else "good")
    for title, notes in (("Assumed", made.assumed), ("Left out", made.left_out)):
        if notes:
            terminal.heading(title)
        for note in notes:
            say(f"  {_titled(note)}")
            if note.items:
                say(f"    {_some(note.items, show_all)}", "quiet")
    if made.radios:
        terminal.heading("Radios merged into nodes")
        terminal.print_table(("node", "radios"), made.radios, show_all=show_all)
    say()


def _titled(note: Remark) -> str:
    return f"{note.text} ({len(note.items):,})" if note.items else note.text


def _some(items: Sequence[str], show_all: bool) -> str:
    widths = accumulate(len(item) + 2 for item in items)
    fitting = len(items) if show_all else max(1, sum(width <= _LIST_WIDTH for width in widths))
    rest = f" and {len(items) - fitting:,} more (see --all)" if fitting < len(items) else ""
    return ", ".join(items[:fitting]) + rest
