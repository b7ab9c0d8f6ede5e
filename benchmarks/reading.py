"""How long files take to read, to import, and to refuse. Times are CPU seconds."""

import argparse
import csv
import json
import tempfile
from pathlib import Path
from random import Random

import openpyxl

from benchmarks.timing import timed
from benchmarks.workloads import city
from slotwheel.files import read_network, read_slas
from slotwheel.files.importing import Choices, read_mesh, to_network
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.files.source import SourceFile
from slotwheel.model.units import format_rate, format_time
from tests.support import oversized


def write_batch(path, slas):
    rows = [
        {
            "id": sla.id,
            "node": sla.node,
            "rate": format_rate(sla.rate_bps),
            "deadline": format_time(sla.deadline_ns),
            "utility": sla.utility,
        }
        for sla in slas
    ]
    if path.suffix == ".json":
        path.write_text(json.dumps({"slas": rows}))
    elif path.suffix == ".yaml":
        entries = (", ".join(f"{key}: {value}" for key, value in row.items()) for row in rows)
        path.write_text("slas:\n" + "".join(f"  - {{{entry}}}\n" for entry in entries))
    elif path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for cells in (rows[0].keys(), *(row.values() for row in rows)):
            sheet.append(list(cells))
        book.save(path)


def reading(directory, full):
    network, slas = city("grown", 10_000, different=True)
    print(f"{'read':44}{'seconds':>8}  target")
    for suffix, text in (("yaml", network_yaml(network, (), {})), ("json", network_json(network))):
        path = directory / f"network.{suffix}"
        path.write_text(text)
        read, seconds = timed(read_network, path)
        assert read.by_id == network.by_id
        print(f"{f'{len(read.nodes):,} nodes, {suffix}':44}{seconds:8.2f}")
    for suffix in ("csv", "json", "yaml", *(["xlsx"] if full else [])):
        path = directory / f"slas.{suffix}"
        write_batch(path, slas)
        read, seconds = timed(read_slas, path, network)
        assert read == slas
        target = "  < 3" if suffix == "csv" else ""
        print(f"{f'{len(read):,} SLAs that all differ, {suffix}':44}{seconds:8.2f}{target}")


def random_mesh(path, size):
    random = Random(0)
    ends = [(node, random.randrange(node)) for node in range(1, size) for _ in range(2)]
    path.write_text(
        json.dumps([{"from": a, "to": b, "cost": 1 + random.random()} for a, b in ends])
    )
    return path


def importing(directory, meshes):
    def run(path):
        return to_network(read_mesh(SourceFile.open(path)), Choices(capacity_bps=10**9)).network

    print(f"\n{'import':44}{'seconds':>8}  target")
    for path in (*(random_mesh(directory / f"mesh-{n}.json", n) for n in (1000, 10_000)), *meshes):
        network, seconds = timed(run, path)
        target = "  < 10, with the report" if 900 < len(network.nodes) <= 1000 else ""
        print(f"{f'{path.name}, {len(network.nodes):,} nodes':44}{seconds:8.2f}{target}")


def refusing(directory):
    print(f"\n{'refuse, the whole process within 1 GiB':44}{'seconds':>8}  target")
    for case, (_, _, words) in oversized.CASES.items():
        status, errors, usage = oversized.refuse(case, directory)
        assert status == 2 and words in errors, errors
        print(f"{case:44}{usage.ru_utime + usage.ru_stime:8.2f}  < 5")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", type=Path, help="topology files to import as well")
    parser.add_argument("--full", action="store_true", help="read a workbook too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name), arguments.full)
        importing(Path(name), arguments.meshes)
        refusing(Path(name))


if __name__ == "__main__":
    main()
