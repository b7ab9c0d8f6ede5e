"""The controller's end of every agent's stream. It brings each node to its config.

A node has at most one order unanswered. An order is never repeated: if no answer comes, the
stream is ended, and the agent's next hello says what it runs.
"""

from collections.abc import Iterable
from dataclasses import replace
from heapq import heappop, heappush

from slotwheel.service.core.configs import Config, node_config
from slotwheel.service.core.effects import MS, SECOND, Clock, HangUp, Timing
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.link import Failure, Link, Poll
from slotwheel.service.views import Event
from slotwheel_agent.wire import read_limits
from slotwheel_api.v1 import agent_pb2 as pb

# How long to wait after each refusal of one config. After the last, only a batch tries again.
RETRY_NS = (500 * MS, 2 * SECOND, 8 * SECOND, 30 * SECOND, 120 * SECOND, 600 * SECOND)
# A large config takes longer to carry, check and save: a second for each 100 kB.
_NS_A_BYTE = 10_000
# So many orders are made at a time. Agents work on those while the rest are made.
ORDERS_A_TURN = 100


class Fleet:
    def __init__(self, ledger: Ledger, clock: Clock, timing: Timing) -> None:
        self._ledger = ledger
        self._clock = clock
        self._timing = timing
        self.links: dict[str, Link] = {}
        # The nodes that are not known to run their config.
        self.stale: set[str] = set()
        # Whether a node has become fit to switch. The chores reset it.
        self.improved = False
        self.messages: list[tuple[int, pb.AttachResponse | HangUp]] = []
        self.events: list[Event] = []
        self._nodes: dict[int, str] = {}
        self._due: set[str] = set()
        self._leaving: list[str] = []
        self._postponed: set[str] = set()
        self._alarms: list[tuple[int, str]] = []
        self.match_network()

    def match_network(self) -> None:
        nodes = self._ledger.network.by_id
        for node in sorted(self.links.keys() - nodes.keys()):
            self._hang_up(node, "is no longer in the network")
            del self.links[node]
            self.stale.discard(node)
        for node in nodes:
            if node not in self.links:
                self.links[node] = Link(self._clock.now_ns + self._timing.start_grace_ns)
                self.stale.add(node)

    def attach(self, stream: int, hello: pb.Hello) -> None:
        node = hello.node
        if stream in self._nodes:
            return
        if node not in self.links:
            self.messages.append((stream, HangUp(f"node {node!r} is not in the network")))
            return
        self._hang_up(node, "has opened a newer stream")
        self._nodes[stream] = node
        self._postponed.discard(node)
        self.links[node] = Link(0, stream, version=hello.version, digest=hello.digest)
        radio, limits = self._ledger.radio(node), read_limits(hello.limits)
        self._ledger.set_radio(
            node, replace(radio, driver=hello.driver, limits=limits, endpoint=hello.endpoint)
        )
        if (offer := self._ledger.offers.get(node)) and offer.digest:
            self._ledger.resolve(node, happened=offer.digest == hello.digest.hex())
        self._ledger.touched.add(node)
        self._pong(stream, hello.ping)
        self.improved = True
        self.events.append(Event("agent_connected", {"node": node, "driver": hello.driver}))

    def detach(self, stream: int) -> None:
        if (node := self._nodes.get(stream)) is not None:
            self._lose(node, "is not connected")

    def receive(self, stream: int, message: pb.AttachRequest) -> None:
        if (node := self._nodes.get(stream)) is None:
            return
        link = self.links[node]
        match message.WhichOneof("kind"):
            case "answer" if link.sent and link.sent[0].sequence == message.answer.sequence:
                self._answered(node, link, message.answer)
            case "ping":
                self._pong(stream, message.ping)
            case "report":
                if link.report.clock_fault and not message.report.clock_fault:
                    self.improved = True
                    self.try_again(node)
                link.report = message.report

    def ask(
        self,
        poll: Poll | None,
        node: str,
        action: "pb.Order.Action.ValueType",
        config: Config | None = None,
        by_unix_ns: int = 0,
    ) -> None:
        link = self.links[node]
        if link.stream is not None:
            link.queued.append((self._order(action, config, by_unix_ns), poll))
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
        if self.links[node].refusal:
            self.links[node].retry_ns = 0
            self._due.add(node)

    def has_applied(self, node: str) -> bool:
        return node not in self.stale and node not in self._ledger.touched

    def is_busy(self, node: str) -> bool:
        """Whether it is connected, and an order to it is unanswered or about to be sent."""
        link = self.links[node]
        waiting = link.sent is not None or node in self._due or node in self._ledger.touched
        return link.stream is not None and waiting

    def problem(self, node: str) -> str:
        """Why the node cannot switch now, or nothing."""
        link = self.links[node]
        shortest = self._ledger.radio(node).limits.shortest_slot_ns
        if link.stream is None:
            return f"the agent of {node!r} {link.absence}"
        if link.report.clock_fault:
            return f"the agent of {node!r} will not switch: {link.report.clock_fault}"
        if shortest > self._clock.slot_ns:
            return f"the driver of {node!r} needs slots of at least {shortest / 1000:,g} us"
        return link.refusal

    def flush(self) -> None:
        """Cut off the silent, and send whatever is due."""
        now = self._clock.now_ns
        while self._alarms and self._alarms[0][0] <= now:
            node = heappop(self._alarms)[1]
            link = self.links.get(node)
            if link and link.sent and link.answer_by_ns is not None and link.answer_by_ns <= now:
                self._chase(node, link, link.sent[0])
            self._due.add(node)
        touched = self._ledger.touched
        for node in touched:
            if node in self.links:
                self.stale.add(node)
                self.links[node].wanted = None
        # Sorted, so that a simulation can be repeated.
        due, self._due = sorted(self._due | touched), set()
        touched.clear()
        for node in due:
            link = self.links.get(node)
            if link is None or link.stream is None or link.sent is not None:
                continue
            if link.queued or len(self._leaving) < ORDERS_A_TURN:
                self._send_next(node, link, link.stream)
            else:
                self._due.add(node)

    def start_timers(self) -> None:
        """The orders have left. The time that the store took is not held against the agents."""
        for node in self._leaving:
            if (link := self.links.get(node)) and link.sent and link.answer_by_ns is None:
                self._expect_answer(node, link, self._patience_ns(link.sent[0]) - SECOND)
        self._leaving.clear()

    def _patience_ns(self, order: pb.Order) -> int:
        return self._timing.answer_ns + order.ByteSize() * _NS_A_BYTE

    def _expect_answer(self, node: str, link: Link, within_ns: int) -> None:
        link.answer_by_ns = self._clock.now_ns + within_ns
        heappush(self._alarms, (link.answer_by_ns, node))

    def _chase(self, node: str, link: Link, order: pb.Order) -> None:
        if link.overdue:
            self._hang_up(node, f"did not answer within {self._patience_ns(order) // SECOND} s")
            link.expected_until_ns = 0
        else:
            # The last second is counted from now, in case it was the controller that was busy.
            link.overdue = True
            self._expect_answer(node, link, SECOND)

    def next_alarm_ns(self) -> int | None:
        if self._due:
            return self._clock.now_ns
        while self._alarms:
            at, node = self._alarms[0]
            link = self.links.get(node)
            if link and at == (link.answer_by_ns if link.sent else link.retry_ns):
                return at
            heappop(self._alarms)
        return None

    def _send_next(self, node: str, link: Link, stream: int) -> None:
        if link.queued:
            link.sent = link.queued.pop(0)
        elif node in self._postponed:
            return
        elif node in self.stale and (config := self._missing_config(node, link)):
            link.sent = (self._order(pb.Order.ACTION_COMMIT, config), None)
        else:
            return
        link.sequence += 1
        link.sent[0].sequence = link.sequence
        link.answer_by_ns, link.overdue = None, False
        self._leaving.append(node)
        self.messages.append((stream, pb.AttachResponse(order=link.sent[0])))

    def _missing_config(self, node: str, link: Link) -> Config | None:
        config = link.wanted = link.wanted or node_config(self._ledger, node)
        if config.digest == link.digest:
            link.wanted = None
            self.stale.discard(node)
            if self._ledger.network.by_id[node].parent not in self._ledger.offers:
                self._ledger.cautions.put(node, None)
            self.improved |= bool(link.refusal)
            link.refusal, link.refused_digest = "", b""
            return None
        if config.digest != link.refused_digest:
            return config
        if link.retry_ns is not None and link.retry_ns > self._clock.now_ns:
            heappush(self._alarms, (link.retry_ns, node))
            return None
        return None if link.retry_ns is None else config

    def _order(
        self, action: "pb.Order.Action.ValueType", config: Config | None, by_unix_ns: int = 0
    ) -> pb.Order:
        if config is None:
            return pb.Order(action=action)
        return pb.Order(
            action=action,
            config=config.message,
            version=self._ledger.head.version,
            digest=config.digest,
            by_unix_ns=by_unix_ns,
        )

    def _answered(self, node: str, link: Link, answer: pb.Answer) -> None:
        assert link.sent is not None
        (order, poll), link.sent = link.sent, None
        self._due.add(node)
        failure = None
        if answer.result != pb.Answer.RESULT_DONE:
            reason = f"the agent of {node!r} refused: {answer.reason[:1000]}"
            failure = Failure(reason, True, answer.result == pb.Answer.RESULT_TOO_LATE)
            self.events.append(Event("refusal", {"node": node, "reason": answer.reason[:1000]}))
        if order.action == pb.Order.ACTION_COMMIT:
            if failure is None:
                link.version, link.digest = order.version, order.digest
                self.stale.add(node)
            if (offer := self._ledger.offers.get(node)) and offer.digest == order.digest.hex():
                self._ledger.resolve(node, happened=failure is None)
            if failure is not None and poll is None:
                self._back_off(node, link, order.digest, failure.reason)
        if poll is not None:
            poll.close(node, failure)

    def _back_off(self, node: str, link: Link, digest: bytes, reason: str) -> None:
        tries = link.refusals if digest == link.refused_digest else 0
        link.refusal, link.refused_digest, link.refusals = reason, digest, tries + 1
        link.retry_ns = self._clock.now_ns + RETRY_NS[tries] if tries < len(RETRY_NS) else None

    def _pong(self, stream: int, ping: pb.Ping) -> None:
        pong = pb.Pong(sent_ns=ping.sent_ns, controller_unix_ns=self._clock.now_ns)
        self.messages.append((stream, pb.AttachResponse(pong=pong)))

    def _hang_up(self, node: str, why: str) -> None:
        if (stream := self.links[node].stream) is not None:
            self.messages.append((stream, HangUp(f"the agent of {node!r} {why}")))
            self._lose(node, why)

    def _lose(self, node: str, why: str) -> None:
        link = self.links[node]
        assert link.stream is not None
        del self._nodes[link.stream]
        link.stream, link.absence = None, why
        link.expected_until_ns = self._clock.now_ns + self._timing.redial_grace_ns
        for _, poll in (*([link.sent] if link.sent else []), *link.queued):
            if poll is not None:
                poll.close(node, Failure(f"the agent of {node!r} {why}"))
        link.sent, link.queued = None, []
        self.events.append(Event("agent_lost", {"node": node, "reason": why}))
