"""`slotwheel import`: turn a topology export into a network file."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import accumulate
from pathlib import Path

import click

from slotwheel.cli import options, terminal
from slotwheel.cli.terminal import say
from slotwheel.files.atomic import write_atomically
from slotwheel.files.forms import FORMAT
from slotwheel.files.importing import Choices, Imported, Note, read_mesh, to_network
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.files.source import Source
from slotwheel.files.streams import STANDARD_OUTPUT
from slotwheel.model.network import Duplex
from slotwheel.model.wording import counted

_LIST_WIDTH = 72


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
@click.option("--capacity", type=options.RATE, help="For links whose capacity the file omits.")
@click.option("--access-capacity", type=options.RATE, help="For the links of devices, likewise.")
@click.option("--slot", type=options.DURATION, help="The length of a slot.  [default: 125us]")
@click.option("--packet-size", type=options.SIZE, help="The largest packet, such as 1500B.")
@click.option(
    "--duplex",
    type=click.Choice(["full", "half"]),
    help="By default half for Terragraph and IAB, and otherwise full.",
)
@click.option(
    "--any-link",
    is_flag=True,
    help="Reach nodes that have no other path over planned, down or obstructed links.",
)
@click.option(
    "--exact-names",
    is_flag=True,
    help="Take names that differ only in letter case, spacing or accents for different nodes.",
)
@click.option(
    "-o",
    "--output",
    metavar="NETWORK",
    type=options.OUTPUT,
    required=True,
    help="The file to write: JSON if it is named *.json, and otherwise YAML.",
)
@options.json_option
@options.all_option
def command(
    path: Path,
    second_path: Path | None,
    roots: Sequence[str],
    capacity: int | None,
    access_capacity: int | None,
    slot: int | None,
    packet_size: int | None,
    duplex: Duplex | None,
    any_link: bool,
    exact_names: bool,
    output: Path,
    as_json: bool,
    show_all: bool,
) -> None:
    """Turn a topology export into a network file, and say what was assumed or left out.

    FILE comes from LibreQoS, UISP, Terragraph or its planner, or meshviewer; or is NetJSON,
    GraphML, or a list of links in CSV, xlsx or JSON. Each node keeps its best path to a gateway,
    and radios wired together on one site become one node. UISP's sites and data links may be
    two files.

    \b
    Examples:
      slotwheel import topology.json --capacity 1Gbps --access-capacity 200Mbps -o network.yaml
      slotwheel import links.csv --root hub-1 --root hub-2 -o network.json
      slotwheel import sites.json data-links.json --capacity 1Gbps -o network.yaml
    """
    paths = [path, second_path] if second_path else [path]
    options.check_output(output, *paths)
    with terminal.progress("Importing"):
        sources = [Source.open(path) for path in paths]
        mesh = read_mesh(*sources)
        choices = Choices(
            roots=roots,
            capacity_bps=capacity,
            access_capacity_bps=access_capacity,
            slot_ns=slot,
            packet_size_bits=packet_size or 0,
            duplex=duplex,
            use_any_link=any_link,
            exact_names=exact_names,
        )
        result = to_network(mesh, choices)
    read = f"{counted(len(mesh.radios), 'node')} and {counted(len(mesh.links), 'link')}"
    origin = f"{' and '.join(path.name for path in paths)}, read as {mesh.format} with {read}"
    warnings = [warning for source in sources for warning in source.warnings]
    is_json = output.suffix.lower() == ".json"
    text = network_json(result.network) if is_json else _yaml(result, origin, warnings)
    write_atomically(output, text)
    if as_json:
        terminal.print_json({**_summary_json(result), "warnings": warnings})
    else:
        _print_summary(result, origin, output, show_all)


def _yaml(result: Imported, origin: str, warnings: Sequence[str]) -> str:
    header = [f"Imported from {origin}.", *(f"Warning: {warning}" for warning in warnings)]
    for title, notes in (("Assumed", result.assumed), ("Left out", result.left_out)):
        header += [f"{title}: {_titled(note)}" for note in notes]
    remarks = {node: ", ".join(radios) for node, radios in result.radios.items()}
    return network_yaml(result.network, header, remarks)


def _summary_json(result: Imported) -> dict[str, object]:
    return {
        "format": FORMAT,
        "nodes": len(result.network.nodes),
        "roots": result.network.roots,
        "radios": result.radios,
        "assumed": [asdict(note) for note in result.assumed],
        "left_out": [asdict(note) for note in result.left_out],
    }


def _print_summary(result: Imported, origin: str, output: Path, show_all: bool) -> None:
    network = result.network
    hops = max(map(len, network.routes.values())) - 1
    shape = f"{counted(len(network.nodes), 'node')}, up to {counted(hops, 'hop')} deep"
    say(f"Wrote {output}: {shape}, under {counted(len(network.roots), 'root')}.", "good")
    say(f"Roots: {_some(network.roots, show_all)}")
    say(f"From {origin}.")
    for title, notes in (("Assumed", result.assumed), ("Left out", result.left_out)):
        if notes:
            terminal.heading(title)
        for note in notes:
            say(f"  {_titled(note)}")
            if note.items:
                say(f"    {_some(note.items, show_all)}", "quiet")
    if result.radios:
        terminal.heading("Radios merged into nodes")
        rows = [(node, ", ".join(radios)) for node, radios in result.radios.items()]
        terminal.print_table(("node", "radios"), rows, show_all=show_all)
    say()
    saved = "NETWORK" if output is STANDARD_OUTPUT else output
    say(f"Next: check the capacities, then run `slotwheel plan {saved} SLAS`.")


def _titled(note: Note) -> str:
    return f"{note.text} ({len(note.items):,})" if note.items else note.text


def _some(items: Sequence[str], show_all: bool) -> str:
    widths = accumulate(len(item) + 2 for item in items)
    fitting = len(items) if show_all else max(1, sum(width <= _LIST_WIDTH for width in widths))
    rest = f" and {len(items) - fitting:,} more (see --all)" if fitting < len(items) else ""
    return ", ".join(items[:fitting]) + rest
