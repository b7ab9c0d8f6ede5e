"""How long it takes to go from a topology export of about 1,000 nodes to its report."""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from slotwheel.files import read_network

TARGET_SECONDS = 10
CLASSES = ("1Mbps,5ms,8", "10Mbps,10ms,6", "25Mbps,20ms,10", "2Mbps,50ms,1")


def mesh_links(random):
    """999 nodes, each joined to an earlier one in proportion to its links: a few large hubs."""
    ends, links = [0], []
    for node in range(1, 999):
        links.append({"from": node, "to": random.choice(ends)})
        ends += links[-1].values()
    return links


def slotwheel(*arguments):
    """The command's seconds on the clock, and on the processor."""
    began, used = time.perf_counter(), processor_seconds()
    subprocess.run([sys.executable, "-m", "slotwheel", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began, processor_seconds() - used


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", type=Path, help="by default, a generated mesh")
    parser.add_argument("--root", default="0", help="its gateway, such as 1340 in NYC Mesh")
    parser.add_argument("--full", action="store_true", help="also with ten SLAs a node")
    options = parser.parse_args()
    random = Random(0)
    with TemporaryDirectory() as directory:
        mesh, network, slas, page = (
            Path(directory, name) for name in ("links.json", "net.json", "slas.csv", "page.html")
        )
        mesh.write_text(json.dumps(mesh_links(random)))
        rates = ("--capacity=1Gbps", "--access-capacity=250Mbps")
        source = options.topology or mesh
        imported, _ = slotwheel("import", source, "--root", options.root, *rates, "-o", network)
        nodes = [node.id for node in read_network(network).nodes if node.access_capacity_bps]
        print(f"{len(nodes):,} nodes imported in {imported:.1f} s")
        print("  SLAs  report  processor  with import  target    page")
        for each in (1, 3, 10) if options.full else (1, 3):
            rows = [f"s{n}-{at},{at},{random.choice(CLASSES)}" for at in nodes for n in range(each)]
            slas.write_text("\n".join(["id,node,rate,deadline,utility", *rows]))
            clock, processor = slotwheel("report", network, slas, "-o", page)
            print(
                f"{len(rows):6,}{clock:6.1f} s{processor:9.1f} s{imported + clock:11.1f} s"
                f"{TARGET_SECONDS:6} s{page.stat().st_size / 1000:5.0f} kB"
            )


if __name__ == "__main__":
    main()
