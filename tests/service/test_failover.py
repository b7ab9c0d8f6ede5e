"""Real processes under a stream of submits, when the leader or the database goes away."""

import pytest

import slotwheel
from tests.support.failover import Failover
from tests.support.postgres import PASSWORD
from tests.support.simulation.scenarios import tree


@pytest.mark.system
@pytest.mark.parametrize(
    ("fault", "in_migration"),
    [
        ("kill -9", False),
        ("kill -9", True),
        ("SIGSTOP", False),
        ("SIGSTOP", True),
        ("database restart", False),
        ("database crash", True),
    ],
)
def test_no_sla_is_lost_late_or_turned_away(tmp_path, postgres, fault, in_migration):
    result = Failover(tmp_path, postgres, fault).run(in_migration=in_migration)
    assert not result.rejected
    assert {s.id: s.state for s in result.status.slas} == dict.fromkeys(result.owed, "active")
    assert not [s for s in result.status.slas if s.late_bits or s.dropped_bits]
    assert slotwheel.verify(tree(), result.submitted, result.history).ok
    assert " lead term=2" in result.log
    assert not [word for word in (PASSWORD, "Traceback", " degrade ") if word in result.log]
