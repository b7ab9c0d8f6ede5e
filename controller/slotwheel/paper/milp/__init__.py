"""The methods `milp` and `dsum-milp`: the paper's integer programs, on OR-Tools' CP-SAT."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from slotwheel.admission.layout import Layout
from slotwheel.model import UNLIMITED, Flow, Network, Timer
from slotwheel.paper.alternate import on_alternate_slots
from slotwheel.paper.milp.by_cell import solve_by_cell
from slotwheel.paper.milp.runner import CpSatRunner
from slotwheel.paper.milp.whole_tree import solve_whole_tree
from slotwheel.paper.sizing import Candidates, SizedFlow, Tables, lay, worth
from slotwheel.paper.urr.pruning import prune

__all__ = ["dsum_milp", "milp"]

_Program = Callable[[Candidates, CpSatRunner], tuple[list[SizedFlow], Tables]]


def milp(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's P1: every gap and admission of the network in one program."""
    return _lay_out(solve_whole_tree, network, flows, timer)


def dsum_milp(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's DSUM: one program (P2) for each cell and delay budget, from the leaves up."""
    return _lay_out(solve_by_cell, network, flows, timer)


def _lay_out(program: _Program, network: Network, flows: Sequence[Flow], timer: Timer) -> Layout:
    def on_full_duplex(network: Network, flows: Sequence[Flow]) -> Layout:
        candidates, runner = Candidates(network, flows), CpSatRunner(timer)
        # Round robins satisfy both programs, so a search that is cut short still has a plan.
        round_robins = prune(candidates, timer)
        sized, tables = program(candidates, runner)
        fell_back = worth(round_robins) > worth(sized)
        layout = lay(network, round_robins, {}) if fell_back else lay(network, sized, tables)
        stats = {"programs": runner.programs, "complete": runner.complete, "fell_back": fell_back}
        return replace(layout, stats=stats)

    return on_alternate_slots(network, flows, on_full_duplex)
