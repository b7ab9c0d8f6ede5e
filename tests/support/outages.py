"""A small network with a backup, for the controller in virtual time."""

from dataclasses import replace

import slotwheel
from slotwheel import Backup, Network, Node, Sla
from slotwheel.service.core.status import status
from slotwheel_agent.drivers import Limits

MBPS, MS = 10**6, 10**6
ACCESS = {"capacity_bps": 200 * MBPS, "access_capacity_bps": 400 * MBPS}
NETWORK = Network(
    slot_ns=MS,
    nodes=(
        Node("core"),
        Node("east", "core", capacity_bps=400 * MBPS),
        Node("west", "core", capacity_bps=400 * MBPS),
        Node("ap-1", "east", **ACCESS, backups=(Backup("west", capacity_bps=100 * MBPS),)),
        Node("ap-2", "east", **ACCESS),
        Node("ap-3", "west", **ACCESS),
    ),
)


def sla(name, node, mbps=5, ms=40, **terms):
    return Sla(name, node, rate_bps=mbps * MBPS, deadline_ns=ms * MS, **terms)


def declare(virtual, node, **limits):
    virtual.run_until(1)
    ledger = virtual.context.ledger
    ledger.set_radio(node, replace(ledger.radio(node), limits=Limits(**limits)))


def now(virtual):
    return status(virtual.context)


def slas(virtual):
    return {each.id: each for each in now(virtual).slas}


def active(virtual):
    return {name for name, each in slas(virtual).items() if each.state == "active"}


def parent(virtual, node):
    return next(agent.parent for agent in now(virtual).agents if agent.node == node)


def wait(virtual, seconds):
    virtual.run_until(virtual.slot + round(seconds * 1000))


def spans_of(virtual, name):
    return [span for span in virtual.timeline().flows if span.id == name]


def assert_history_holds(virtual):
    proof = slotwheel.verify(virtual.timeline())
    assert proof.ok, proof.violations
