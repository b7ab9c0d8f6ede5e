"""`slotwheel emulate`: batches and their traffic, in virtual time."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from slotwheel.cli import options
from slotwheel.cli.emulation import link_events, lossy_slas, node_configs, traffic_spans
from slotwheel.cli.output import terminal
from slotwheel.cli.output.measured import (
    Measured,
    best_effort_json,
    measured_json,
    print_best_effort,
    print_delays,
    print_verdict,
)
from slotwheel.cli.output.outages import Played, outages_json, play_change, print_outages
from slotwheel.collector import collector_relaxed
from slotwheel.files import timeline_json
from slotwheel.files.link_changes import LinkChange, read_link_changes
from slotwheel.files.plans import decisions_json
from slotwheel.model import InputError, Network, Problem, Sla
from slotwheel.model.units import format_time
from slotwheel.model.wording import near_miss
from slotwheel.planning import Stopwatch
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel.service.views import Outcome
from slotwheel_agent.emulator import loads
from slotwheel_agent.emulator.virtual import VirtualForest

_DEFAULT_SLOTS = 8000
# A storm has hundreds of changes.
_SLOTS_WITH_LINKS = 500
_FLOOD_TIMES = 5


class _PlayedBatch(NamedTuple):
    slot: int
    outcome: Outcome
    active_slot: int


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
    help=f"How long traffic runs after each batch or link change.  [default: {_DEFAULT_SLOTS:,}"
    f" slots, or {_SLOTS_WITH_LINKS:,} with --links]",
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
@click.option(
    "--links",
    "links_file",
    metavar="FILE",
    type=options.FILE,
    help="A table of link changes to play: rows of time, node and capacity (a rate, a percentage,"
    " down or clear), or a row for each time with a column of percentages for each node.",
)
@click.option(
    "--best-effort",
    is_flag=True,
    help="Add a device with no SLA at each access node, which floods both ways.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 10**9 - 1),
    default=0,
    metavar="NUMBER",
    help="Decides which grants are lost, on a network with loss.  [default: 0]",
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
    links_file: Path | None,
    best_effort: bool,
    seed: int,
    show_all: bool,
    as_json: bool,
) -> None:
    """Admit each batch in turn, and run traffic through the tables in virtual time.

    Every source sends all that its SLA allows, while tables switch under it. The exit status is 1
    if any promise was broken. An SLA that a link degrades is owed nothing until it is back. With
    --json it prints the timeline, and what was measured.

    \b
    Examples:
      slotwheel emulate network.yaml slas.yaml
      slotwheel emulate network.yaml monday.csv tuesday.csv --every 500ms --json
      slotwheel emulate network.yaml slas.yaml --flood cam-1
      slotwheel emulate network.yaml slas.yaml --links storm.csv
    """
    network, slas_by_file = options.read_inputs(network_file, sla_files)
    slot_ns = network.slot_ns
    load_of = _choose_loads(network, slas_by_file, floods, packets=packets)
    changes = read_link_changes(links_file, network) if links_file else []
    virtual, batches, played = _play(network, slas_by_file, every_ns, changes)
    timeline, flows = virtual.timeline(), [flow for _, _, flow in virtual.spans()]

    moments = [(batch.slot, batch.active_slot) for batch in batches]
    if changes:
        busy = {each.slot for each in played} | {entry.from_slot for entry in timeline.cells}
        moments += [(slot, slot) for slot in busy | {span.from_slot for span in timeline.flows}]
    usual_slots = _SLOTS_WITH_LINKS if changes else _DEFAULT_SLOTS
    spans = traffic_spans(moments, usual_slots if for_ns is None else -(-for_ns // slot_ns))
    began = time.perf_counter()
    configs, events = node_configs(network, timeline, flows), link_events(network, timeline, flows)
    forest = VirtualForest(configs, load_of, events=events, best_effort=best_effort, seed=seed)
    slots = _run(forest, spans)
    seconds = time.perf_counter() - began

    counters, lossy = forest.counters, lossy_slas(network, timeline, flows)
    slas = [
        Measured(
            name,
            flow.node,
            flow.deadline_slots,
            counters.up[name],
            counters.down[name],
            flow.error_rate if name in lossy else 0,
        )
        for name, flow in {flow.id: flow for flow in flows}.items()
    ]
    if as_json:
        terminal.print_json(
            {
                **timeline_json(timeline),
                "batches": [
                    {"slot": b.slot, **decisions_json(b.outcome.admitted, b.outcome.rejected)}
                    for b in batches
                ],
                "measured": list(map(measured_json, slas)),
                "stats": {
                    "traffic_slots": slots,
                    "traffic_seconds": round(seconds, 6),
                    "best_effort": best_effort_json(counters),
                    "link_changes": outages_json(played),
                },
            }
        )
    else:
        print_verdict(slas)
        terminal.say(f"{format_time(slots * slot_ns)} of traffic took {seconds:.2f} s to emulate.")
        _print_batches(sla_files, batches)
        print_outages(played, show_all=show_all)
        print_delays(slas, slot_ns, show_all=show_all)
        print_best_effort(counters, slots * slot_ns, show_all=show_all)
    for node, clashes in forest.clashes.items():
        terminal.warn(f"half-duplex node {node!r} was to send and receive in {clashes:,} slots")
    if forest.clashes or not all(sla.kept_promise for sla in slas):
        raise SystemExit(1)


def _play(
    network: Network,
    slas_by_file: Sequence[Sequence[Sla]],
    every_ns: int,
    changes: Sequence[LinkChange],
) -> tuple[VirtualNetwork, list[_PlayedBatch], list[Played]]:
    """Have the controller take it all in order. At the same time, a batch goes first."""
    arrivals = [(number * every_ns, batch) for number, batch in enumerate(slas_by_file)]
    events: list[tuple[int, Sequence[Sla] | LinkChange]] = [*arrivals]
    events += [(change.time_ns, change) for change in changes]
    batches, played = [], []
    with terminal.progress("Planning") as report:
        virtual = VirtualNetwork(network, Stopwatch(progress=report))
        for time_ns, event in sorted(events, key=lambda each: each[0]):
            virtual.run_until(slot := -(-time_ns // network.slot_ns))
            if isinstance(event, LinkChange):
                played.append(play_change(virtual, event))
            else:
                batches.append(_PlayedBatch(slot, virtual.submit(event), virtual.slot))
        virtual.run_until(None)
    return virtual, batches, played


def _choose_loads(
    network: Network, batches: Sequence[Sequence[Sla]], floods: Sequence[str], *, packets: bool
) -> Callable[[str], loads.Load]:
    known = {sla.id for batch in batches for sla in batch}
    problems = [
        Problem(f"no batch has an SLA {name!r}{near_miss(name, known)}", "--flood")
        for name in floods
        if name not in known
    ]
    if packets and not network.packet_size_bits:
        problems.append(Problem("the network sets no packet_size", "--packets"))
    if problems:
        raise InputError(problems)
    largest_bits = network.packet_size_bits if network.whole_packets else 0
    usual = loads.packets(network.packet_size_bits) if packets else loads.most_allowed(largest_bits)
    flood = loads.flood(_FLOOD_TIMES, largest_bits)
    return lambda sla: flood if sla in floods else usual


@collector_relaxed()
def _run(forest: VirtualForest, spans: Sequence[range]) -> int:
    total, done = sum(span.stop - span.start for span in spans), 0
    with terminal.progress("Sending") as report:
        for span in spans:
            for slot in forest.steps(span.start, span.stop):
                report(done + slot - span.start, total)
            done += span.stop - span.start
        forest.drain()
    return total


def _print_batches(files: Sequence[Path], batches: Sequence[_PlayedBatch]) -> None:
    headings = ("file", "arrives", "admitted", "rejected", "cells switched", "steps")
    rows = [
        (
            path,
            format_time(slot * outcome.slot_ns) if slot else "0s",
            *(
                f"{len(each):,}"
                for each in (
                    outcome.admitted,
                    outcome.rejected,
                    outcome.changed_cells,
                    outcome.steps,
                )
            ),
        )
        for path, (slot, outcome, _) in zip(files, batches, strict=True)
    ]
    terminal.heading("Batches")
    terminal.print_table(headings, rows, right=headings[1:])
    if any(batch.outcome.rejected for batch in batches):
        terminal.say("  --json gives the reason for each rejection.", "quiet")
