"""Which agents the controller takes on. Everything that an agent says comes through here.

A hello is refused, and the agent left on its tables, in three cases:

- `foreign_store`: it carries SLAs of another store.
- `stale_store`: it has seen a later state of this store. Either another controller leads now, or
  this one was started on an old copy of the file.
- `duplicate_agent`: the node has an agent that works. A stream that looks open may belong to a box
  that has lost power, so its agent is asked to repeat its last answer, and has a second to do so.

Taking over overrules the first two. A refused agent dials again every few seconds, which keeps the
alarm up, and gets in as soon as the cause is gone.
"""

from dataclasses import dataclass
from typing import NamedTuple

from slotwheel.model.wording import listed
from slotwheel.service.core.agents import ownership
from slotwheel.service.core.agents.departures import Departing
from slotwheel.service.core.agents.restore import check_against_store, note_outage, record_idle_cell
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND, HangUp
from slotwheel.service.views import Alarm
from slotwheel_agent.fencing import read_mark
from slotwheel_api.v1.agent_pb2 import AttachRequest, Hello

_PROBE_NS = SECOND
# An agent that is carrying out an order answers the probe only after that.
_PROBE_IF_BUSY_NS = 3 * SECOND
# While a box restarts, a duplicate may take its place. The box gets it back within this time.
_RECLAIM_NS = 60 * SECOND
_ALARM_NS = 10 * SECOND
# Far beyond any real term, and far from the end of an int64.
_HIGHEST_TERM = 2**62

_ALARMS = {
    "foreign_store": (
        "agents carry SLAs of another store, and keep their tables: {}; "
        "correct --state, or pass --take-over to replace them"
    ),
    "stale_store": (
        "agents have seen a later state of this store, and keep their tables: {}; another "
        "controller leads, or --state is an old copy (use `slotwheel restore`, or --take-over)"
    ),
    "duplicate_agent": "a second agent was refused, since the node has one that works: {}",
}


class _Challenge(NamedTuple):
    """A hello that waits while the node's present agent is probed."""

    stream: int
    hello: Hello
    rival_stream: int
    until_ns: int


@dataclass
class Attacher:
    context: Context

    def __post_init__(self) -> None:
        self.departing = Departing(self.context)
        self._challenges: dict[str, _Challenge] = {}
        # By node: the installation that lost its place, and when.
        self._displaced: dict[str, tuple[str, int]] = {}
        self._processes: dict[str, str] = {}
        self._first_version = self.context.ledger.head.version
        self._taken_over: list[str] = []

    def receive(self, stream: int, message: AttachRequest) -> None:
        fleet = self.context.fleet
        node = fleet.node_of(stream)
        if not message.HasField("hello"):
            if node in self._challenges:
                self._refuse_duplicate(*self._challenges.pop(node)[:2])
            self.departing.receive(stream, message)
            fleet.receive(stream, message)
        elif node is None and all(each.stream != stream for each in self._challenges.values()):
            self._greet(stream, message.hello)

    def stream_ended(self, stream: int) -> None:
        self._challenges = {n: c for n, c in self._challenges.items() if c.stream != stream}
        self.departing.stream_ended(stream)
        self.context.fleet.detach(stream)

    def flush(self) -> None:
        """Let in those whose rival has gone, or has not answered."""
        context = self.context
        for node, challenge in list(self._challenges.items()):
            is_gone = context.fleet.node_of(challenge.rival_stream) is None
            if is_gone or challenge.until_ns <= context.clock.now_ns:
                del self._challenges[node]
                self._greet(challenge.stream, challenge.hello, has_won=True)
        if nodes := tuple(self._taken_over):
            self._taken_over.clear()
            text = f"replaced the tables of another store at {listed(nodes)}"
            context.record("take_over", "", text, nodes=nodes)

    def next_alarm_ns(self) -> int | None:
        return min((challenge.until_ns for challenge in self._challenges.values()), default=None)

    def _greet(self, stream: int, hello: Hello, *, has_won: bool = False) -> None:
        context, node = self.context, hello.node
        ledger, fleet = context.ledger, context.fleet
        if node not in fleet.sessions:
            self.departing.greet(stream, hello)
        elif (rival := fleet.sessions[node].stream) is not None and not (
            has_won or self._is_returning(hello)
        ):
            self._challenge(stream, hello, rival)
        elif objection := self._objection(hello):
            kind, why = objection
            is_news = self._refuse(stream, node, kind, why)
            if is_news and kind == "foreign_store" and self._held_the_place(hello):
                note_outage(context, node, ownership.left_slot(ledger, hello))
            fleet.expect_nobody(node, why)
        else:
            self._attach(stream, hello)

    def _is_returning(self, hello: Hello) -> bool:
        """Whether it is the attached agent on a new stream, or the one whose place that took."""
        if hello.process and hello.process == self._processes.get(hello.node):
            return True
        installation, since_ns = self._displaced.get(hello.node, (None, 0))
        is_recent = self.context.clock.now_ns < since_ns + _RECLAIM_NS
        return is_recent and installation == _installation(hello)

    def _held_the_place(self, hello: Hello) -> bool:
        """A spare box may bring other tables too, and the node's own has then lost nothing."""
        known = self.context.ledger.radio(hello.node).installation
        return known in ("", _installation(hello), hello.endpoint)

    def _challenge(self, stream: int, hello: Hello, rival: int) -> None:
        context, node = self.context, hello.node
        is_busy = context.fleet.sessions[node].sent is not None
        until_ns = context.clock.now_ns + (_PROBE_IF_BUSY_NS if is_busy else _PROBE_NS)
        if earlier := self._challenges.get(node):
            why = f"the agent of {node!r} has opened a newer stream"
            context.fleet.messages.append((earlier.stream, HangUp(why)))
            until_ns = earlier.until_ns
        self._challenges[node] = _Challenge(stream, hello, rival, until_ns)
        context.fleet.probe(node)

    def _objection(self, hello: Hello) -> tuple[str, str] | None:
        ledger, term = self.context.ledger, ownership.highest_term(self.context.ledger, hello)
        takes_over = self.context.fleet.takes_over
        is_restored = ledger.radio(hello.node).restore != ledger.head.forgotten[1]
        may_rise = (takes_over or is_restored) and term < _HIGHEST_TERM
        if term > ledger.head.term and not may_rise:
            why = f"has obeyed term {term} of this store, and this controller has only "
            return "stale_store", f"{why}term {ledger.head.term}"
        if takes_over or not ownership.may_carry_slas(ledger, hello):
            return None
        if ownership.is_foreign(ledger, hello):
            other = read_mark(hello.digest).identity[:64] or "from release 0.1.0"
            return "foreign_store", (
                f"runs the tables of another store ({other}), and keeps them "
                "until the controller has that store or --take-over"
            )
        if self._is_ahead(hello):
            return "stale_store", f"runs version {hello.version}, which this store has not reached"
        return None

    def _is_ahead(self, hello: Hello) -> bool:
        """What this controller has written since it began does not make up for what it missed."""
        has_attached = hello.node in self._processes
        known = self.context.ledger.head.version if has_attached else self._first_version
        return hello.version > known

    def _attach(self, stream: int, hello: Hello) -> None:
        context, node = self.context, hello.node
        ledger = context.ledger
        is_foreign, held = ownership.is_foreign(ledger, hello), self._held_the_place(hello)
        is_unknown, before = is_foreign or self._is_ahead(hello), ledger.radio(node).installation
        if is_unknown and ownership.may_carry_slas(ledger, hello):
            self._taken_over.append(node)
        if (term := ownership.highest_term(ledger, hello)) > ledger.head.term:
            # It is stored before anything is sent, and a deposed controller cannot store it.
            ledger.set_head(term=term + 1)
        if before and before != _installation(hello) and not self._is_returning(hello):
            self._displaced[node] = before, context.clock.now_ns
        elif before != _installation(hello):
            self._displaced.pop(node, None)
        self._processes[node] = hello.process
        context.refused.pop(("foreign_store", node), None)
        context.refused.pop(("stale_store", node), None)
        left_slot = ownership.left_slot(ledger, hello)
        context.fleet.attach(stream, hello, _installation(hello))
        check_against_store(context, hello, is_unknown=is_unknown and held)
        if is_foreign and held:
            note_outage(context, node, left_slot)
            record_idle_cell(context, node, left_slot)

    def _refuse_duplicate(self, stream: int, hello: Hello) -> None:
        why = "is connected and working, so this second one is refused; check its --node"
        self._refuse(stream, hello.node, "duplicate_agent", why)

    def _refuse(self, stream: int, node: str, kind: str, why: str) -> bool:
        """Whether this is news."""
        context, reason = self.context, f"the agent of {node!r} {why}"
        now_ns = context.clock.now_ns
        context.fleet.messages.append((stream, HangUp(reason)))
        before = context.refused.get((kind, node))
        context.refused[kind, node] = now_ns
        if is_news := before is None or before + _ALARM_NS <= now_ns:
            context.tell(kind, node=node, reason=reason)
        return is_news


def _installation(hello: Hello) -> str:
    """An agent of release 0.1.0 has no such name, but its driver may have an address."""
    return (hello.installation or hello.endpoint)[:256]


def alarms(context: Context) -> list[Alarm]:
    found = []
    for kind, text in _ALARMS.items():
        nodes = sorted(
            node
            for (why, node), at_ns in context.refused.items()
            if why == kind and context.clock.now_ns < at_ns + _ALARM_NS
        )
        if nodes:
            found.append(Alarm(kind, text.format(listed(nodes)), "" if nodes[1:] else nodes[0]))
    return found
