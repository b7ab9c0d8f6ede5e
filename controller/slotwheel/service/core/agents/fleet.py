"""The controller's end of every agent's stream. It brings each node to its config.

A node has at most one order unanswered. An order is never repeated: if no answer comes, the
stream is ended, and the agent's next hello says what it runs.
"""

from collections.abc import Iterable
from dataclasses import replace
from heapq import heappop, heappush

from slotwheel.service.core.agents.configs import Config, node_config
from slotwheel.service.core.agents.session import Failure, Pending, Poll, Session
from slotwheel.service.core.effects import MS, SECOND, Clock, HangUp, Timing
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.views import Event
from slotwheel_agent.wire import read_limits
from slotwheel_api.v1 import agent_pb2 as pb

# How long to wait after each refusal of one config. After the last, only a batch tries again.
RETRY_NS = (500 * MS, 2 * SECOND, 8 * SECOND, 30 * SECOND, 120 * SECOND, 600 * SECOND)
# A large config takes longer to carry, check and save: a second for each 5,000 slices.
_NS_A_SLICE = 200_000
# So many orders are made at a time. Agents work on those while the rest are made.
ORDERS_A_CHUNK = 100


class Fleet:
    def __init__(
        self, ledger: Ledger, clock: Clock, timing: Timing, takes_over: bool = False
    ) -> None:
        self.takes_over = takes_over
        # Of the connected agents that have reported: whether each has the controller's time.
        self.clock_agrees: dict[str, bool] = {}
        self._ledger = ledger
        self._clock = clock
        self._timing = timing
        self.sessions: dict[str, Session] = {}
        # The nodes that are not known to run their config.
        self.stale: set[str] = set()
        # Whether a node has become fit to switch. Housekeeping resets it.
        self.improved = False
        # The nodes that may have a `problem`. All others have none.
        self._doubtful: set[str] = set()
        self.messages: list[tuple[int, pb.AttachResponse | HangUp]] = []
        self.events: list[Event] = []
        self._nodes: dict[int, str] = {}
        # The nodes whose stream has ended. The state machine empties it.
        self.departed: list[str] = []
        self._due: set[str] = set()
        self._leaving: list[str] = []
        self._postponed: set[str] = set()
        self._alarms: list[tuple[int, str]] = []
        self.match_network()

    def match_network(self) -> None:
        nodes = self._ledger.network.by_id
        for node in sorted(self.sessions.keys() - nodes.keys()):
            self._hang_up(node, "is no longer in the network")
            del self.sessions[node]
            self.stale.discard(node)
        for node in nodes:
            if node not in self.sessions:
                self.sessions[node] = Session(
                    self._clock.now_ns + self._timing.start_grace_ns,
                    away_since_ns=self._clock.now_ns,
                )
                self.stale.add(node)
                self._doubtful.add(node)

    def attach(self, stream: int, hello: pb.Hello, installation: str) -> None:
        node = hello.node
        self._hang_up(node, "has opened a newer stream")
        self._nodes[stream] = node
        self._doubtful.add(node)
        self._postponed.discard(node)
        self.sessions[node] = Session(
            0, stream, version=hello.version, digest=hello.digest, takes_patches=hello.takes_patches
        )
        radio, limits = self._ledger.radio(node), read_limits(hello.limits, hello.driver)
        radio = replace(radio, driver=hello.driver, limits=limits, endpoint=hello.endpoint)
        self._ledger.set_radio(node, replace(radio, installation=installation))
        if (proposal := self._ledger.proposals.get(node)) and proposal.digest:
            self._ledger.resolve(node, happened=proposal.digest == hello.digest.hex())
        self._ledger.touched.add(node)
        self.pong(stream, hello.ping)
        self.improved = True
        self.events.append(Event("agent_connected", {"node": node, "driver": hello.driver}))

    def node_of(self, stream: int) -> str | None:
        return self._nodes.get(stream)

    def expect_nobody(self, node: str, why: str) -> None:
        """The node's agent is refused, so no batch need wait for it."""
        self._hang_up(node, why)
        self.sessions[node].absence, self.sessions[node].expected_until_ns = why, 0

    def probe(self, node: str) -> None:
        """Have the agent say something. Any release repeats its answer to an order's number."""
        session = self.sessions[node]
        assert session.stream is not None
        self.send(session.stream, order=pb.Order(sequence=session.sequence - bool(session.sent)))

    def send(self, stream: int, order: pb.Order | None = None, pong: pb.Pong | None = None) -> None:
        head = self._ledger.head
        lead = pb.Lead(identity=head.identity, term=head.term, takes_over=self.takes_over)
        self.messages.append((stream, pb.AttachResponse(order=order, pong=pong, lead=lead)))

    def detach(self, stream: int) -> None:
        if (node := self._nodes.get(stream)) is not None:
            self._lose(node, "is not connected")

    def receive(self, stream: int, message: pb.AttachRequest) -> None:
        if (node := self._nodes.get(stream)) is None:
            return
        session = self.sessions[node]
        match message.WhichOneof("kind"):
            case "answer" if (
                session.sent and session.sent.order.sequence == message.answer.sequence
            ):
                self._answered(node, session, message.answer)
            case "ping":
                self.pong(stream, message.ping)
            case "report":
                if session.report.clock_fault and not message.report.clock_fault:
                    self.improved = True
                    self.try_again(node)
                session.report = message.report
                self.clock_agrees[node] = not message.report.clock_fault
                self._doubtful.add(node)

    def ask(
        self,
        poll: Poll | None,
        node: str,
        action: "pb.Order.Action.ValueType",
        config: Config | None = None,
        by_unix_ns: int = 0,
    ) -> None:
        session = self.sessions[node]
        if session.stream is not None:
            session.queued.append(Pending(self._order(action, config, by_unix_ns), config, poll))
            self._due.add(node)
            if poll is not None:
                poll.waiting.add(node)
        elif poll is not None:
            poll.close(node, Failure(self.problem(node)))

    def postpone(self, nodes: Iterable[str]) -> None:
        """Send these only what is asked for, until `resume`. Their changes then go in one order."""
        self._postponed.update(nodes)

    def resume(self) -> None:
        self._due |= self._postponed
        self._postponed.clear()

    def try_again(self, node: str) -> None:
        """Send a refused config once more, now."""
        if self.sessions[node].refusal:
            self.sessions[node].retry_ns = 0
            self._due.add(node)

    def has_applied(self, node: str) -> bool:
        return node not in self.stale and node not in self._ledger.touched

    def is_busy(self, node: str) -> bool:
        """Whether it is connected, and an order to it is unanswered or about to be sent."""
        session = self.sessions[node]
        waiting = session.sent is not None or node in self._due or node in self._ledger.touched
        return session.stream is not None and waiting

    def problems(self) -> dict[str, str]:
        nodes = sorted(self._doubtful & self.sessions.keys())
        found = {node: why for node in nodes if (why := self.problem(node))}
        self._doubtful = set(found)
        return found

    def problem(self, node: str) -> str:
        """Why the node cannot switch now, or nothing."""
        session = self.sessions[node]
        shortest = self._ledger.radio(node).limits.shortest_slot_ns
        if session.stream is None:
            return f"the agent of {node!r} {session.absence}"
        if session.report.clock_fault:
            return f"the agent of {node!r} will not switch: {session.report.clock_fault}"
        if shortest > self._clock.slot_ns:
            return f"the driver of {node!r} needs slots of at least {shortest / 1000:,g} us"
        return session.refusal

    def flush(self) -> None:
        """Cut off the silent, and send whatever is due."""
        now = self._clock.now_ns
        while self._alarms and self._alarms[0][0] <= now:
            node = heappop(self._alarms)[1]
            session = self.sessions.get(node)
            if (
                session
                and session.sent
                and session.answer_by_ns is not None
                and session.answer_by_ns <= now
            ):
                self._chase(node, session)
            self._due.add(node)
        touched = self._ledger.touched
        for node in touched:
            if node in self.sessions:
                self.stale.add(node)
                self.sessions[node].wanted = None
        # Sorted, so that a simulation can be repeated.
        due, self._due = sorted(self._due | touched), set()
        touched.clear()
        for node in due:
            session = self.sessions.get(node)
            if session is None or session.stream is None or session.sent is not None:
                continue
            if session.queued or len(self._leaving) < ORDERS_A_CHUNK:
                self._send_next(node, session, session.stream)
            else:
                self._due.add(node)

    def start_timers(self) -> None:
        """The orders have left. The time that the store took is not held against the agents."""
        for node in self._leaving:
            if (
                (session := self.sessions.get(node))
                and session.sent
                and session.answer_by_ns is None
            ):
                self._expect_answer(node, session, self._patience_ns(session) - SECOND)
        self._leaving.clear()

    def _patience_ns(self, session: Session) -> int:
        assert session.sent is not None
        config = session.sent.config
        return self._timing.answer_ns + (config.slices if config else 0) * _NS_A_SLICE

    def _expect_answer(self, node: str, session: Session, within_ns: int) -> None:
        session.answer_by_ns = self._clock.now_ns + within_ns
        heappush(self._alarms, (session.answer_by_ns, node))

    def _chase(self, node: str, session: Session) -> None:
        if session.overdue:
            self._hang_up(node, f"did not answer within {self._patience_ns(session) // SECOND} s")
            session.expected_until_ns = 0
        else:
            # The last second is counted from now, in case it was the controller that was busy.
            session.overdue = True
            self._expect_answer(node, session, SECOND)

    def next_alarm_ns(self) -> int | None:
        if self._due:
            return self._clock.now_ns
        while self._alarms:
            at, node = self._alarms[0]
            session = self.sessions.get(node)
            if session and at == (session.answer_by_ns if session.sent else session.retry_ns):
                return at
            heappop(self._alarms)
        return None

    def _send_next(self, node: str, session: Session, stream: int) -> None:
        if session.queued:
            session.sent = session.queued.pop(0)
        elif node in self._postponed:
            return
        elif node in self.stale and (config := self._missing_config(node, session)):
            session.sent = Pending(self._order(pb.Order.ACTION_COMMIT, config), config, None)
        else:
            return
        session.sequence += 1
        order, base = session.sent.order, session.running if session.takes_patches else None
        order.sequence = session.sequence
        if session.sent.config is not None:
            session.sent.config.fill(order.config, base)
            order.base_digest = base.digest if base else b""
        session.answer_by_ns, session.overdue = None, False
        self._leaving.append(node)
        self.send(stream, order=session.sent.order)

    def _missing_config(self, node: str, session: Session) -> Config | None:
        config = session.wanted = session.wanted or node_config(self._ledger, node)
        if config.digest == session.digest:
            session.wanted, session.running = None, config
            self.stale.discard(node)
            if self._ledger.network.by_id[node].parent not in self._ledger.proposals:
                self._ledger.cautions.put(node, None)
            self.improved |= bool(session.refusal) or node in self._ledger.departures
            session.refusal, session.refused_digest = "", b""
            return None
        if config.digest != session.refused_digest:
            return config
        if session.retry_ns is not None and session.retry_ns > self._clock.now_ns:
            heappush(self._alarms, (session.retry_ns, node))
            return None
        return None if session.retry_ns is None else config

    def _order(
        self, action: "pb.Order.Action.ValueType", config: Config | None, by_unix_ns: int = 0
    ) -> pb.Order:
        if config is None:
            return pb.Order(action=action)
        return pb.Order(
            action=action,
            version=self._ledger.head.version,
            digest=config.digest,
            by_unix_ns=by_unix_ns,
        )

    def _answered(self, node: str, session: Session, answer: pb.Answer) -> None:
        assert session.sent is not None
        pending, session.sent = session.sent, None
        order, poll = pending.order, pending.poll
        self._due.add(node)
        failure = None
        if answer.result != pb.Answer.RESULT_DONE:
            reason = f"the agent of {node!r} refused: {answer.reason[:1000]}"
            failure = Failure(reason, True, answer.result == pb.Answer.RESULT_TOO_LATE)
            self.events.append(Event("refusal", {"node": node, "reason": answer.reason[:1000]}))
        if order.action == pb.Order.ACTION_COMMIT:
            if failure is None:
                session.version, session.digest = order.version, order.digest
                session.running = pending.config
                self.stale.add(node)
            # A renewal leaves the config as it is, so an earlier order may have its digest too.
            proposal = self._ledger.proposals.get(node) if poll is not None else None
            if proposal and proposal.digest == order.digest.hex():
                self._ledger.resolve(node, happened=failure is None)
            if failure is not None and poll is None:
                self._back_off(node, session, order.digest, failure.reason)
        if poll is not None:
            poll.close(node, failure)

    def _back_off(self, node: str, session: Session, digest: bytes, reason: str) -> None:
        self._doubtful.add(node)
        tries = session.refusals if digest == session.refused_digest else 0
        session.refusal, session.refused_digest, session.refusals = reason, digest, tries + 1
        session.retry_ns = self._clock.now_ns + RETRY_NS[tries] if tries < len(RETRY_NS) else None

    def pong(self, stream: int, ping: pb.Ping) -> None:
        pong = pb.Pong(sent_ns=ping.sent_ns, controller_unix_ns=self._clock.now_ns)
        self.send(stream, pong=pong)

    def _hang_up(self, node: str, why: str) -> None:
        if (stream := self.sessions[node].stream) is not None:
            self.messages.append((stream, HangUp(f"the agent of {node!r} {why}")))
            self._lose(node, why)

    def _lose(self, node: str, why: str) -> None:
        session = self.sessions[node]
        assert session.stream is not None
        del self._nodes[session.stream]
        self.clock_agrees.pop(node, None)
        self._doubtful.add(node)
        self.departed.append(node)
        session.stream, session.absence, session.away_since_ns = None, why, self._clock.now_ns
        session.expected_until_ns = self._clock.now_ns + self._timing.redial_grace_ns
        for pending in (*([session.sent] if session.sent else []), *session.queued):
            if pending.poll is not None:
                pending.poll.close(node, Failure(f"the agent of {node!r} {why}"))
        session.sent, session.queued = None, []
        self.events.append(Event("agent_lost", {"node": node, "reason": why}))
