"""`slotwheel emulate`: batches and their traffic, in virtual time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import starmap
from pathlib import Path

import click

from slotwheel.cli import options, terminal
from slotwheel.cli.emulation import node_configs, traffic_spans
from slotwheel.cli.measured import Measured, print_delays, print_verdict
from slotwheel.files import timeline_json
from slotwheel.files.plans import Json, decisions_json
from slotwheel.model import Admission, InputError, Network, Problem, to_flows
from slotwheel.model.units import format_time
from slotwheel.model.wording import near_miss
from slotwheel.planning import Stopwatch
from slotwheel.switching import Rehearsal, Submit, rehearse
from slotwheel_agent.emulator import loads
from slotwheel_agent.emulator.virtual import Forest

_DEFAULT_SLOTS = 8000
_FLOOD_TIMES = 5


@click.command("emulate")
@click.argument("network_file", metavar="NETWORK", type=options.FILE)
@click.argument("sla_files", metavar="SLAS...", type=options.FILE, nargs=-1, required=True)
@click.option(
    "--every",
    "every_ns",
    type=options.DURATION,
    default="1s",
    show_default=True,
    help="The time between one batch and the next.",
)
@click.option(
    "--for",
    "for_ns",
    type=options.DURATION,
    help=f"How long traffic runs after each batch.  [default: {_DEFAULT_SLOTS:,} slots]",
)
@click.option(
    "--packets", is_flag=True, help="Send whole packets of packet_size, not the worst case."
)
@click.option(
    "--flood",
    "floods",
    metavar="ID",
    multiple=True,
    help=f"Have this SLA send {_FLOOD_TIMES} times its rate. May be repeated.",
)
@options.all_option
@options.json_option
def command(
    network_file: Path,
    sla_files: tuple[Path, ...],
    every_ns: int,
    for_ns: int | None,
    packets: bool,
    floods: tuple[str, ...],
    show_all: bool,
    as_json: bool,
) -> None:
    """Admit each batch in turn, and run traffic through the tables in virtual time.

    Every source sends all that its SLA allows, while tables switch under it. The exit status is 1
    if any data was late or lost. With --json it prints the timeline, and what was measured.

    \b
    Examples:
      slotwheel emulate network.yaml slas.yaml
      slotwheel emulate network.yaml monday.csv tuesday.csv --every 500ms --json
      slotwheel emulate network.yaml slas.yaml --flood cam-1
    """
    network, slas_by_file = options.read_inputs(network_file, sla_files)
    slot_ns = network.slot_ns
    batches = [
        Submit(-(-number * every_ns // slot_ns), to_flows(network, batch))
        for number, batch in enumerate(slas_by_file)
    ]
    load_of = _choose_loads(network, batches, floods, packets=packets)
    with terminal.progress("Planning") as report:
        rehearsal = rehearse(network, batches, budget=Stopwatch(progress=report))

    changes = zip(batches, rehearsal.answers, strict=True)
    spans = traffic_spans(
        ((batch.slot, answer.active_slot) for batch, answer in changes),
        _DEFAULT_SLOTS if for_ns is None else -(-for_ns // slot_ns),
    )
    began = time.perf_counter()
    forest = Forest(node_configs(network, rehearsal.timeline, rehearsal.flows), load_of)
    slots = _run(forest, spans)
    seconds = time.perf_counter() - began

    latest = {flow.id: flow for flow in rehearsal.flows}.values()
    slas = [Measured(f.id, f.node, f.deadline_slots, forest.tallies[f.id]) for f in latest]
    if as_json:
        terminal.print_json(
            {
                **timeline_json(rehearsal.timeline),
                "batches": _batches_json(batches, rehearsal),
                "measured": [
                    {"id": sla.id, "deadline_slots": sla.deadline_slots, **asdict(sla.tally)}
                    for sla in slas
                ],
                "stats": {"traffic_slots": slots, "traffic_seconds": round(seconds, 6)},
            }
        )
    else:
        print_verdict(slas)
        terminal.say(f"{format_time(slots * slot_ns)} of traffic took {seconds:.2f} s to emulate.")
        _print_batches(sla_files, batches, rehearsal)
        print_delays(slas, slot_ns, show_all=show_all)
    for node, clashes in forest.clashes.items():
        terminal.warn(f"half-duplex node {node!r} was to send and receive in {clashes:,} slots")
    if forest.clashes or not all(sla.tally.kept_promise for sla in slas):
        raise SystemExit(1)


def _choose_loads(
    network: Network, batches: Sequence[Submit], floods: Sequence[str], *, packets: bool
) -> Callable[[str], loads.Load]:
    known = {flow.id: flow for batch in batches for flow in batch.flows}
    problems = [
        Problem(f"no batch has an SLA {name!r}{near_miss(name, known)}", "--flood")
        for name in floods
        if name not in known
    ]
    if packets and not network.packet_size_bits:
        problems.append(Problem("the network sets no packet_size", "--packets"))
    if problems:
        raise InputError(problems)
    usual = loads.packets(network.packet_size_bits) if packets else loads.full_rate
    flood = loads.flood(_FLOOD_TIMES)
    return lambda sla: flood if sla in floods else usual


def _run(forest: Forest, spans: Sequence[range]) -> int:
    total, done = sum(span.stop - span.start for span in spans), 0
    with terminal.progress("Sending") as report:
        for span in spans:
            for slot in forest.steps(span.start, span.stop):
                report(done + slot - span.start, total)
            done += span.stop - span.start
        forest.drain()
    return total


def _batches_json(batches: Sequence[Submit], rehearsal: Rehearsal) -> list[Json]:
    return [
        {
            "slot": batch.slot,
            **decisions_json(starmap(Admission, answer.admitted.items()), answer.rejected),
        }
        for batch, answer in zip(batches, rehearsal.answers, strict=True)
    ]


def _print_batches(files: Sequence[Path], batches: Sequence[Submit], rehearsal: Rehearsal) -> None:
    headings = ("file", "arrives", "admitted", "rejected", "cells switched")
    rows = [
        (
            path,
            format_time(batch.slot * rehearsal.timeline.slot_ns) if batch.slot else "0s",
            *(
                f"{len(each):,}"
                for each in (answer.admitted, answer.rejected, answer.changed_cells)
            ),
        )
        for path, batch, answer in zip(files, batches, rehearsal.answers, strict=True)
    ]
    terminal.heading("Batches")
    terminal.print_table(headings, rows, right=headings[1:])
    if any(answer.rejected for answer in rehearsal.answers):
        terminal.say("  --json gives the reason for each rejection.", "quiet")
