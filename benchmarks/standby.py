"""How long a network goes without a controller, with a standby on PostgreSQL."""

import argparse
import statistics
import tempfile
from pathlib import Path

from tests.support.failover import FAULTS, Failover
from tests.support.postgres import PostgresServer

TARGET_SECONDS = {"kill -9": 5, "SIGSTOP": 15}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each row")
    runs = parser.parse_args().runs
    print(f"Seconds from the fault, median (worst) of {runs}, on five nodes under full traffic")
    print("For the database, they count from when it takes connections again")
    print("fault             during     to status  to a new SLA  target  lost  rejected  late bits")
    with PostgresServer(fsync=True) as postgres:
        for fault in FAULTS:
            for in_migration in (False, True):
                results = []
                for _ in range(runs):
                    with tempfile.TemporaryDirectory() as home:
                        failover = Failover(Path(home), postgres, fault)
                        results.append(failover.run(in_migration=in_migration))
                print(row(fault, "migration" if in_migration else "submits", results), flush=True)


def row(fault, during, results):
    def spread(seconds):
        return f"{statistics.median(seconds):4.1f} ({max(seconds):4.1f})"

    lost = sum(len(r.owed - {s.id for s in r.status.slas if s.state == "active"}) for r in results)
    late = sum(s.late_bits for r in results for s in r.status.slas)
    return (
        f"{fault:16}  {during:9} {spread([r.seconds_to_serve for r in results])}"
        f"  {spread([r.seconds_to_admit for r in results])}  {TARGET_SECONDS.get(fault, ''):>6}"
        f"  {lost:4}  {sum(len(r.rejected) for r in results):8}  {late:9}"
    )


if __name__ == "__main__":
    main()
