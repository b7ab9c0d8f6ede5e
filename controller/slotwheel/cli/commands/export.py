"""`slotwheel export`: a proven plan in a format for other tools."""

from pathlib import Path

import click

from slotwheel.cli.options import FILE, OUTPUT, check_output, read_inputs
from slotwheel.cli.output.terminal import say, warn
from slotwheel.files import read_plan
from slotwheel.files.atomic import write_atomically
from slotwheel.files.export_csv import slices_csv, slots_csv
from slotwheel.files.export_emane import emane_xml, rounding_note
from slotwheel.model import InputError, ProofError, Timeline
from slotwheel.model.wording import counted
from slotwheel.planning import verify


@click.command("export")
@click.argument("network_file", metavar="NETWORK", type=FILE)
@click.argument("slas_file", metavar="SLAS", type=FILE)
@click.argument("plan_file", metavar="PLAN", type=FILE)
@click.option(
    "--format",
    "form",
    type=click.Choice(["emane", "csv", "slices-csv"], case_sensitive=False),
    required=True,
    help="An EMANE TDMA schedule, a row for each slot, or a row for each SLA on each link.",
)
@click.option(
    "-o", "--output", metavar="FILE", type=OUTPUT, required=True, help="The file to write."
)
def command(network_file: Path, slas_file: Path, plan_file: Path, form: str, output: Path) -> None:
    """Prove a plan, and write it for EMANE or a spreadsheet.

    \b
    Examples:
      slotwheel export network.yaml slas.csv plan.json --format emane -o schedule.xml
      slotwheel export network.yaml slas.csv plan.json --format csv -o tables.csv
    """
    check_output(output, network_file, slas_file, plan_file)
    network, (slas,) = read_inputs(network_file, [slas_file])
    plan = read_plan(plan_file, network)
    if violations := verify(network, slas, plan).violations:
        raise ProofError(
            f"{plan_file} fails its proof, so it is not exported: {violations[0].message} "
            f"(`slotwheel verify` lists {counted(len(violations), 'violation')})"
        )
    if form != "emane":
        text = slots_csv(plan) if form == "csv" else slices_csv(plan)
    elif isinstance(plan, Timeline):
        raise InputError(f"{plan_file} is a timeline, and EMANE cannot switch tables at a set slot")
    else:
        text = emane_xml(network, slas, plan)
        if note := rounding_note(network, plan):
            warn(note)
    write_atomically(output, text)
    cells = counted(len(plan.cells), "table")
    say(f"Wrote {cells} to {output}", err=True)
