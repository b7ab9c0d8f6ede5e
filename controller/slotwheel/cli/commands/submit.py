"""`slotwheel submit`: send a batch to the controller."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from dataclasses import replace as with_changes
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote
from slotwheel.cli.output import terminal
from slotwheel.cli.output.ids import name_some
from slotwheel.cli.output.plan_view import print_promises, print_rejections
from slotwheel.files.plans import decisions_json
from slotwheel.files.slas import parse_slas
from slotwheel.files.source import SourceFile
from slotwheel.model import InputError, Sla
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel.service.views import Outcome

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client


@click.command("submit")
@click.argument("slas_path", metavar="SLAS", type=options.FILE)
@remote.with_client
@click.option("--dry-run", is_flag=True, help="Say what would be admitted, and change nothing.")
@click.option(
    "--replace",
    is_flag=True,
    help="Renew, change or move SLAs that are in force. One that is rejected keeps its old terms.",
)
@click.option(
    "--time-limit",
    type=options.SECONDS,
    help="Stop searching after this long, as in 2s, and keep the best so far.",
)
@options.json_option
@options.all_option
def command(
    client: "Client",
    slas_path: Path,
    dry_run: bool,
    replace: bool,
    time_limit: float | None,
    as_json: bool,
    show_all: bool,
) -> None:
    """Admit what fits beside the live SLAs, and return once the admitted ones are active.

    Live SLAs are moved to other slots if that makes room, and none is made late. Preemptible ones
    give way to SLAs of more utility. Sending the same batch again is harmless. Rejected SLAs are
    part of the result, so the exit status is still 0.

    \b
    Examples:
      slotwheel submit slas.csv --controller 127.0.0.1:7700 --dry-run
      slotwheel submit slas.csv --controller 127.0.0.1:7700
      slotwheel submit upgrades.yaml --controller 127.0.0.1:7700 --replace
    """
    source = SourceFile.open(slas_path)
    slas = parse_slas(source)
    with terminal.progress("Admitting") as report:

        def show_step(done: int, steps: int) -> None:
            report(done, steps)
            if steps > 1 and not as_json:
                terminal.say(
                    f"Moving live SLAs to make room: step {done + 1} of {steps}", "quiet", err=True
                )

        send = partial(
            client.submit,
            dry_run=dry_run,
            replace=replace,
            time_limit=time_limit,
            progress=show_step,
        )
        try:
            outcome = send(slas)
        except InputError as error:
            slas = _read_again(source, slas, client, error)
            outcome = send(slas)
    if as_json:
        terminal.print_json(_json(outcome, dry_run))
        for warning in outcome.warnings:
            terminal.warn(warning)
    else:
        _print(outcome, slas, dry_run, show_all)


def _read_again(
    source: SourceFile, sent: tuple[Sla, ...], client: "Client", error: InputError
) -> tuple[Sla, ...]:
    """With the network in hand, the reader can name the lines at fault, or find the code page."""
    with warnings.catch_warnings(action="ignore"):
        network = client.network()
        if (slas := parse_slas(source.afresh(), network)) != sent:
            return slas
        if all(problem.subject for problem in error.problems):
            parse_slas(source.afresh(), network, error.problems)
    raise InputError(with_changes(each, file=source.name) for each in error.problems) from None


def _json(outcome: Outcome, dry_run: bool) -> dict[str, object]:
    return {
        "slot_ns": outcome.slot_ns,
        "dry_run": dry_run,
        **decisions_json(outcome.admitted, outcome.rejected),
        "changed_cells": outcome.changed_cells,
        "steps": [asdict(step) for step in outcome.steps],
        "displaced": outcome.displaced,
        "warnings": outcome.warnings,
    }


def _print_summary(outcome: Outcome, asked: int, dry_run: bool, show_all: bool) -> None:
    share = f"{len(outcome.admitted):,} of {counted(asked, 'SLA')}"
    active = ", now active" if outcome.admitted else ""
    summary = (
        f"Would admit {share}. Nothing was changed." if dry_run else f"Admitted {share}{active}."
    )
    is_clean = not (outcome.rejected or outcome.warnings or outcome.displaced)
    terminal.say(summary, "good" if is_clean else "strong")
    for warning in outcome.warnings:
        terminal.say(f"Warning: {warning}", "bad")
    if displaced := outcome.displaced:
        verb = "would be displaced" if dry_run else "displaced"
        terminal.say(
            f"{counted(len(displaced), 'preemptible SLA')} {verb}, and degraded until there is"
            f" room: {', '.join(displaced) if show_all else name_some(displaced)}.",
            "notice",
        )
    if cells := outcome.changed_cells:
        verb = "would change" if dry_run else "changed"
        terminal.say(f"{counted(len(cells), 'cell')} {verb}: {_cell_names(cells, show_all)}.")


def _cell_names(cells: Sequence[str], show_all: bool) -> str:
    return ", ".join(cells) if show_all or len(cells) <= 10 else name_some(cells)


def _print(outcome: Outcome, slas: Sequence[Sla], dry_run: bool, show_all: bool) -> None:
    _print_summary(outcome, len(slas), dry_run, show_all)
    if len(outcome.steps) > 1 or (dry_run and outcome.steps):
        _print_steps(outcome, show_all)
    if outcome.admitted:
        by_id = {sla.id: sla for sla in slas}
        shown = terminal.first_rows(outcome.admitted, show_all)
        title = "Would be admitted" if dry_run else "Admitted"
        terminal.heading(f"{title} ({len(outcome.admitted):,})")
        print_promises(
            [admission.id for admission in shown],
            [by_id[admission.id] for admission in shown],
            [admission.delay_bound_slots * outcome.slot_ns for admission in shown],
        )
        terminal.say_hidden(len(outcome.admitted) - len(shown))
    print_rejections(outcome.rejected, show_all=show_all)


def _print_steps(outcome: Outcome, show_all: bool) -> None:
    rows = [
        (
            number,
            format_time(step.wait_slots * outcome.slot_ns) if step.wait_slots else "-",
            f"{step.moved_slas:,}",
            _cell_names(step.new_tables, show_all) or "-",
            _cell_names(step.new_slices, show_all) or "-",
        )
        for number, step in enumerate(outcome.steps, 1)
    ]
    terminal.heading("Steps")
    if len(rows) > 1:
        terminal.say(
            "  Live SLAs move to make room. No step makes one late, nor does stopping midway."
        )
    headings = ("step", "first waits", "live SLAs moved", "new tables", "new slices only")
    terminal.print_table(headings, rows, right=headings[:3], show_all=True)
