"""From submit to active: 50 SLAs onto a live 25-node tree, with every agent its own process."""

import argparse
import json
import random
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.service.api.client import Client
from tests.support.cases import paper_slas, paper_trees
from tests.support.service import Processes, all_in_sync, wait_for

BATCH = 50
DEADLINE_SLOTS = 40


def measure(case):
    """The seconds of each batch after the first, and whether it took a migration."""
    slas = list(paper_slas(case, DEADLINE_SLOTS))
    random.Random(0).shuffle(slas)
    with TemporaryDirectory() as name, Processes(Path(name), json.dumps(case["network"])) as local:
        local.serve()
        for node in case["network"]["nodes"]:
            flags = ("--controller", local.address, "--state", Path(name, node["id"]))
            local.python("slotwheel_agent", "--node", node["id"], *flags)
        with Client(local.address) as client:
            wait_for(lambda: all_in_sync(client.status()))
            results = []
            for first in range(0, len(slas), BATCH):
                began = time.monotonic()
                outcome = client.submit(slas[first : first + BATCH])
                results.append((time.monotonic() - began, len(outcome.steps) > 1))
    return results[1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="every tree of 25 nodes or more")
    large = [case for case in paper_trees() if len(case["network"]["nodes"]) >= 25]
    large.sort(key=lambda case: len(case["network"]["nodes"]))
    trees = large if parser.parse_args().full else large[:2]
    results = [each for case in trees for each in measure(case)]
    print("batches           count  median s  worst s  target s")
    for title, is_migration, target in (("fitted", False, 1), ("with a migration", True, 3)):
        if seconds := [took for took, migrated in results if migrated == is_migration]:
            median = statistics.median(seconds)
            print(f"{title:16} {len(seconds):6} {median:9.2f} {max(seconds):8.2f} {target:9}")


if __name__ == "__main__":
    main()
