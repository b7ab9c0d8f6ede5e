"""Whether cost follows the change: one more SLA beside many, and verifying a long history."""

import argparse
import asyncio
import json
import statistics
import time
from dataclasses import replace
from math import prod
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from benchmarks.processes import measure, plan_in_process
from benchmarks.workloads import MBPS, equal_slas, layered
from slotwheel.collector import collector_relaxed
from slotwheel.files import timeline_json
from slotwheel.service import Service
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_api.v1.agent_pb2 import Answer, AttachRequest, Hello, Limits
from tests.support.cases import network_of, paper_trees

ARRIVALS = 15
HISTORY_SLAS = 2000
# Live SLAs, and the degree of each level of the tree.
SIZES = (
    (1000, (10, 10)),
    (1000, (4, 5)),
    (10_000, (10, 10, 10)),
    (10_000, (10, 10)),
    (100_000, (10, 10, 10, 10)),
    (100_000, (10, 10, 10)),
)


async def obey(engine, node, sent):
    """An agent that takes no time, so that all that is measured is the controller's."""
    stream = engine.open_stream()
    hello = Hello(node=node, takes_patches=True, limits=Limits(sends_down=True))
    engine.agent_said(stream, AttachRequest(hello=hello))
    while True:
        message = await stream.outbox.get()
        sent.append(len(message.SerializeToString()))
        if message.HasField("order"):
            answer = Answer(sequence=message.order.sequence, result=Answer.RESULT_DONE)
            engine.agent_said(stream, AttachRequest(answer=answer))


async def one_more(count, degrees, *, two_way=False):
    """Each arrival's processor time, with the housekeeping after it, and the bytes sent."""
    network = layered([(each, each) for each in degrees], Random(0), top_mbps=64_000)
    slas = equal_slas(network, count + ARRIVALS, Random(1), deadline_slots=800, rate_bps=MBPS // 10)
    if two_way:
        slas = [replace(sla, downlink_rate_bps=sla.rate_bps) for sla in slas]
    seconds, sizes, sent, solves = [], [], [], []
    with TemporaryDirectory() as state, collector_relaxed():
        async with Service(network, state, observers=[solves.append]) as service:
            agents = [asyncio.create_task(obey(service.engine, n, sent)) for n in network.top_down]
            assert len((await service.submit(slas[:count])).admitted) == count
            await asyncio.sleep(2)
            for sla in slas[count:]:
                sent.clear()
                solves.clear()
                began = time.process_time()
                assert (await service.submit([sla])).admitted
                await asyncio.sleep(0.4)
                # A solve in the other process would not show in this one's time.
                solving = sum(each.facts["seconds"] for each in solves if each.kind == "solve")
                seconds.append(max(time.process_time() - began, solving))
                sizes.append(sum(sent))
            for agent in agents:
                agent.cancel()
    return seconds, sizes


def history(batch):
    """Seconds for the whole `verify` process, on SLAs that arrived so many at a time."""
    network = network_of(paper_trees()[0])
    slas = equal_slas(network, HISTORY_SLAS, Random(0), deadline_slots=400, rate_bps=MBPS // 2)
    virtual = VirtualNetwork(network)
    for first in range(0, len(slas), batch):
        virtual.run_until(virtual.slot + 8000)
        assert not virtual.submit(slas[first : first + batch]).rejected
    with TemporaryDirectory() as name:
        plan_in_process(Path(name), network, slas)
        path = Path(name, "history.json")
        path.write_text(json.dumps(timeline_json(virtual.timeline())))
        cost = measure("verify", Path(name, "network.json"), Path(name, "slas.csv"), path)
        return cost.seconds, path.stat().st_size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also 100,000 SLAs")
    parser.add_argument("--two-way", action="store_true")
    options = parser.parse_args()
    print("live SLAs  access points  one more: median ms  worst ms  target ms  kB to agents")
    for count, degrees in SIZES[: None if options.full else 4]:
        seconds, sizes = asyncio.run(one_more(count, degrees, two_way=options.two_way))
        print(
            f"{count:9,}  {prod(degrees):13,}  {1000 * statistics.median(seconds):19.0f} "
            f" {1000 * max(seconds):8.0f}  "
            f"{100:9}  {statistics.median(sizes) / 1000:12.0f}",
            flush=True,
        )
    print(f"\nA history of {HISTORY_SLAS:,} SLAs (target: verified in 5 s)")
    for batch in (10, 1):
        seconds, size = history(batch)
        print(f"arriving {batch} at a time: {seconds:.1f} s for {size / 10**6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
