"""Nodes that leave their parent, and the slots that they may still send in.

A node that gates itself sends by its own clock, whatever its parent's table says. So its slots are
kept for it while its agent cannot be reached, and after it is removed or given another parent,
until it acknowledges a config without them or is declared down. The rest of the table may change
meanwhile. Every removed node is sent one last config, in which it does nothing.
"""

from dataclasses import dataclass, field, replace
from functools import partial

from slotwheel.service.core.agents import ownership
from slotwheel.service.core.agents.configs import idle_config
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import HangUp, Job, Wait
from slotwheel.service.views import Alarm
from slotwheel_api.v1.agent_pb2 import Answer, AttachRequest, Hello, Order


def free_departed_slots(context: Context) -> Job[None]:
    """Give up what is kept for nodes that have stopped, first waiting for any that just left."""
    ledger, fleet = context.ledger, context.fleet
    for node, departure in sorted(ledger.departures.items()):
        if node in fleet.sessions:
            yield from context.let_agents_answer([node])
            if fleet.has_applied(node) or context.is_declared_down(node):
                release(context, node)
        elif departure.kept_in:
            until_ns = departure.unix_ns + context.timing.redial_grace_ns
            yield Wait(until_ns, partial(_has_stopped, context, node))
    kept = context.kept()
    context.cells_to_free.update(parent for parent, _ in context.was_kept - kept)
    context.was_kept = kept


def _has_stopped(context: Context, node: str) -> bool:
    return node not in context.ledger.departures


def release(context: Context, node: str) -> None:
    """The node has stopped, or will have once its driver has had its notice."""
    ledger, departure = context.ledger, context.ledger.departures[node]
    ledger.departures.put(node, None)
    if departure.kept_in:
        ledger.settle_at(context.clock.slot_after(departure.notice_ns))
        context.cells_to_free.update(departure.kept_in)
        context.fleet.improved = True


def declare_down(context: Context, node: str) -> None:
    """An operator says that a removed node is off the air. If it dials, it is still stopped."""
    departure = context.ledger.departures[node]
    release(context, node)
    context.ledger.departures.put(node, replace(departure, kept_in=()))


@dataclass
class Departing:
    """The streams of agents whose nodes are not in the network."""

    context: Context
    _nodes: dict[int, str] = field(default_factory=dict)

    def greet(self, stream: int, hello: Hello) -> None:
        ledger, fleet, node = self.context.ledger, self.context.fleet, hello.node
        if stream in self._nodes:
            return
        if node not in ledger.departures or ownership.is_foreign(ledger, hello):
            fleet.messages.append((stream, HangUp(f"node {node!r} is not in the network")))
            return
        self._nodes[stream] = node
        config = idle_config(ledger, node, ledger.departures[node].parent)
        order = Order(
            sequence=1,
            action=Order.ACTION_COMMIT,
            version=ledger.head.version,
            digest=config.digest,
        )
        config.fill(order.config)
        fleet.pong(stream, hello.ping)
        fleet.send(stream, order=order)

    def receive(self, stream: int, message: AttachRequest) -> None:
        if not message.HasField("answer") or (node := self._nodes.pop(stream, None)) is None:
            return
        context, why = self.context, f"node {node!r} is not in the network"
        is_removed = node in context.ledger.departures and node not in context.fleet.sessions
        if message.answer.result == Answer.RESULT_DONE and is_removed:
            release(context, node)
            context.tell("node_stopped", node=node)
        context.fleet.messages.append((stream, HangUp(why)))

    def stream_ended(self, stream: int) -> None:
        self._nodes.pop(stream, None)


def alarms(context: Context) -> list[Alarm]:
    return [
        Alarm(
            "slots_kept",
            f"{node!r} has left {departure.kept_in[-1]!r} and has not said that it stopped "
            f"sending, so its slots are kept; if it is off the air, run "
            f"`slotwheel link {node} --down`",
            node,
        )
        for node, departure in sorted(context.ledger.departures.items())
        if departure.kept_in
        and departure.unix_ns + context.timing.redial_grace_ns <= context.clock.now_ns
    ]
