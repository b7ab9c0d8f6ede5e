"""`slotwheel demo`: tells the scenario as it runs."""

from collections.abc import Sequence

import click

import slotwheel
from slotwheel.cli.demo.running import RunningDemo, running_demo
from slotwheel.cli.demo.scenario import FIRST_BATCH, NETWORK, PICTURE, RELAY, URGENT_BATCH
from slotwheel.cli.output import terminal
from slotwheel.cli.output.measured import Measured, print_delays, print_verdict
from slotwheel.cli.output.plan_view import rate_columns
from slotwheel.cli.processes.stop_signals import Stopped
from slotwheel.model import Sla, Timeline
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel.service.views import SlaStatus


@click.command("demo")
def command() -> None:
    """Run a controller, six agents and two-way traffic, through a migration and a dead relay.

    It admits a batch, moves those SLAs to make room for an urgent one, and kills a relay. Then it
    shows each SLA's promised and measured delay, and verifies the history. It ends by itself, and
    leaves nothing behind. The exit status is 1 if any promise was broken.

    \b
    Example:
      slotwheel demo
    """
    try:
        with running_demo() as demo:
            _introduce()
            _admit_first_batch(demo)
            _migrate(demo)
            _kill_relay(demo)
            slas, history = demo.finish()
    except Stopped as stopped:
        terminal.say("interrupted", err=True)
        raise SystemExit(stopped.exit_status) from None
    if not conclude(slas, history):
        raise SystemExit(1)
    terminal.say("To try your own network: slotwheel lab NETWORK", "quiet")


def conclude(slas: Sequence[Measured], history: Timeline) -> bool:
    """Returns whether both the measurements and the proof say that every promise was kept."""
    print_delays(slas, NETWORK.slot_ns, show_all=True)
    _tell("Data that is caught in an outage is cut off. No promise covers it.")
    terminal.say()
    is_kept, proof = print_verdict(slas), slotwheel.verify(history)
    for violation in proof.violations:
        terminal.say(f"The history fails its proof: {violation.message}", "bad")
    if proof.ok:
        tables = counted(len(history.cells), "table")
        terminal.say(f"The history is proven: under its {tables}, no bit could be late.", "good")
    return is_kept and proof.ok


def _introduce() -> None:
    agents = len(NETWORK.nodes)
    terminal.say(
        f"1. A controller and {agents} agents are up, each a process of its own.", "strong"
    )
    terminal.say()
    _tell(*PICTURE.splitlines())
    terminal.say()
    _tell("Radios are emulated. Each node's table gives every 1ms slot to one link below it.")


def _admit_first_batch(demo: RunningDemo) -> None:
    terminal.heading("2. Customers ask for SLAs: a rate each way, and a deadline for every packet.")
    _print_terms(FIRST_BATCH)
    demo.admit(FIRST_BATCH)
    _tell("All are admitted, and every source now sends as much as its SLA allows.")
    demo.let_traffic_run()


def _migrate(demo: RunningDemo) -> None:
    terminal.heading("3. An urgent SLA arrives. It does not fit around the live ones as they are.")
    _print_terms(URGENT_BATCH)
    outcome = demo.admit(URGENT_BATCH)
    _tell("So the controller moves them, under traffic, in steps that make no packet late:")
    for number, step in enumerate(outcome.steps, 1):
        changes = (
            step.new_tables and f"new tables at {', '.join(step.new_tables)}",
            step.new_slices and f"new shares of each slot at {', '.join(step.new_slices)}",
            step.moved_slas and f"{counted(step.moved_slas, 'live SLA')} moved",
        )
        _tell(f"  step {number}: {'; '.join(each for each in changes if each)}")
    _tell("It is now active too.")
    demo.let_traffic_run()


def _kill_relay(demo: RunningDemo) -> None:
    terminal.heading(f"4. The relay {RELAY} is killed, and its neighbours hear it fall silent.")
    _tell(f"The network heals in {demo.kill_relay():.1f} s:")
    status = demo.end_outage()
    parents = {agent.node: agent.parent for agent in status.agents}

    def why(sla: SlaStatus) -> str:
        if RELAY not in NETWORK.routes[sla.node]:
            return f"its route does not cross {RELAY}"
        return sla.reason or f"{sla.node} failed over to {parents[sla.node]}"

    rows = [(sla.id, sla.node, sla.state, why(sla)) for sla in status.slas]
    terminal.print_table(("SLA", "node", "state", "why"), sorted(rows, key=lambda row: row[1]))
    demo.let_traffic_run()


def _print_terms(batch: Sequence[Sla]) -> None:
    names = {"SLA": [sla.id for sla in batch], "node": [sla.node for sla in batch]}
    numbers = {**rate_columns(batch), "deadline": [format_time(sla.deadline_ns) for sla in batch]}
    terminal.print_columns({**names, **numbers}, right=numbers)


def _tell(*lines: str) -> None:
    for line in lines:
        terminal.say(f"  {line}")
