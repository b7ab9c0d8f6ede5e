"""Gap vectors, and a check of tables that shares no code with the solver."""

from tests.support.cases import CASES


def meets(gaps, table):
    """Whether the repeating table serves every task within its gap."""
    last = {task: slot - len(table) for slot, task in enumerate(table)}
    if set(last) - {None} != set(range(len(gaps))):
        return False
    for slot, task in enumerate(table):
        if task is not None and slot - last[task] > gaps[task]:
            return False
        last[task] = slot
    return True


def five_sixths():
    lines = (CASES / "five-sixths.txt").read_text().splitlines()
    return [tuple(map(int, line.split())) for line in lines]
