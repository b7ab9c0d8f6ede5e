"""A request that the small tree can admit only by migrating its running SLAs."""

from tests.support.simulation.scenarios import sla

# Admitted one at a time, they use up the slack that a tight deadline needs.
RUNNING = [sla(f"old-{node}", node, mbps=4, ms=60) for node in ("ap-1", "ap-2", "ap-3")]


def needs_a_migration(client):
    """Which request does is the planner's affair, so dry runs look for one."""
    for tight in (
        sla("tight", n, r, ms) for ms in (4, 5) for r in (1, 6) for n in ("ap-1", "ap-2")
    ):
        if len(client.submit([tight], dry_run=True).steps) > 1:
            return tight
    raise AssertionError("none of these requests takes a migration")
