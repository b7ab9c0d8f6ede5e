"""What an agent does with each order. No I/O: it names steps, and its caller takes them."""

import hashlib
from collections.abc import Generator, Mapping
from dataclasses import dataclass

from slotwheel_agent.clock import ClockCheck, Now
from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.fencing import Known, accepted, objection, read_mark
from slotwheel_agent.patches import completed
from slotwheel_agent.wire import ConfigReader
from slotwheel_api.v1 import agent_pb2
from slotwheel_api.v1.agent_pb2 import Answer, Hello, KnownStore, Lead, Order, Ping


@dataclass(frozen=True)
class Stage:
    config: NodeConfig


@dataclass(frozen=True)
class Save:
    order: Order


@dataclass(frozen=True)
class Commit:
    config: NodeConfig


class Unsave:
    """Go back to what was saved before."""


class Abort:
    """Have the driver forget what was staged."""


AgentStep = Stage | Save | Commit | Unsave | Abort


class _TooLate(Refusal):
    pass


class Decider:
    """Gives each order one answer, which no repeat or latecomer can change."""

    def __init__(
        self,
        node: str,
        saved: Order | None,
        clock: ClockCheck,
        stores: Mapping[str, Known] | None = None,
    ) -> None:
        self.node = node
        self.stores = dict(stores or {})
        self.clock = clock
        self.version = saved.version if saved else 0
        self.digest = saved.digest if saved else b""
        self._running = saved.config if saved else None
        self._last = Answer()
        self._reader = ConfigReader()
        self._staged: tuple[bytes, NodeConfig, agent_pb2.NodeConfig] | None = None

    def new_stream(self, now: Now) -> Hello:
        """What the agent runs. The caller adds what its driver says."""
        self._last = Answer()
        ping = Ping(sent_ns=now.steady_ns)
        hello = Hello(
            node=self.node, version=self.version, digest=self.digest, ping=ping, takes_patches=True
        )
        for identity, known in self.stores.items():
            hello.stores[identity].CopyFrom(KnownStore(**known._asdict()))
        if (config := self._running) is not None:
            if not read_mark(self.digest).identity:
                _describe(config, hello.unmarked)
            slot = now.unix_ns // config.slot_ns
            going = (
                s for s in config.sources if not s.HasField("until_slot") or s.until_slot > slot
            )
            hello.slas.extend(sorted({source.sla for source in going}))
        return hello

    def hear_from(self, lead: Lead, now: Now) -> str:
        """Why the message that came with `lead` must not be heeded, or nothing.

        If `stores` has changed, the caller saves it before it goes on.
        """
        running = read_mark(self.digest)
        if not running.carries_slas and (config := self._running) is not None:
            # The mark is of the last tables. Until those begin, an SLA's last data may be passing.
            last = (entry.from_slot for entry in (*config.cell[-1:], *config.uplink[-1:]))
            running = running._replace(
                carries_slas=max(last, default=0) * config.slot_ns > now.unix_ns
            )
        if not (why := objection(self.stores, running, lead)):
            self.stores = accepted(self.stores, running, lead, now.unix_ns)
        return why

    def decide(self, order: Order, now: Now) -> Generator[AgentStep, Now, Answer | None]:
        """Send the time in after each step, or throw in its `Refusal`."""
        if order.sequence <= self._last.sequence:
            return self._last if order.sequence == self._last.sequence else None
        answer = Answer(sequence=order.sequence, result=Answer.RESULT_DONE)
        try:
            yield from self._obey(order, now)
        except Refusal as refusal:
            late = isinstance(refusal, _TooLate)
            answer.result = Answer.RESULT_TOO_LATE if late else Answer.RESULT_REFUSED
            answer.reason = str(refusal) or "its driver gave no reason"
            yield from self._forget()
        self._last = answer
        return answer

    def _obey(self, order: Order, now: Now) -> Generator[AgentStep, Now, None]:
        if order.action == Order.ACTION_ABORT:
            yield from self._forget()
            return
        if order.action not in (Order.ACTION_STAGE, Order.ACTION_COMMIT):
            raise Refusal(f"this agent does not know action {order.action}; upgrade it")
        if fault := self.clock.fault(now):
            raise Refusal(fault)
        _check_time(order, now)
        if self._staged is None or self._staged[0] != order.digest:
            whole, config = self._read(order)
            self._staged = (order.digest, config, whole.config)
            now = yield Stage(config)
            _check_time(order, now)
        if order.action == Order.ACTION_COMMIT:
            _, config, message = self._staged
            whole = Order(
                config=message,
                version=order.version,
                digest=order.digest,
                by_unix_ns=order.by_unix_ns,
            )
            yield from self._commit(whole, config)

    def _commit(self, order: Order, config: NodeConfig) -> Generator[AgentStep, Now, None]:
        # Saving comes first: a radio must never run what a restart would forget.
        now = yield Save(order)
        try:
            _check_time(order, now)
            yield Commit(config)
        except Refusal:
            yield Unsave()
            raise
        self.version, self.digest, self._staged = order.version, order.digest, None
        self._running = order.config

    def _forget(self) -> Generator[AgentStep, Now, None]:
        if self._staged is not None:
            self._staged = None
            yield Abort()

    def _read(self, order: Order) -> tuple[Order, NodeConfig]:
        if order.config.node != self.node:
            raise Refusal(f"the config is for node {order.config.node!r}")
        if order.base_digest and order.base_digest != self.digest:
            raise Refusal("the config is a patch to one that this agent does not run")
        try:
            if order.base_digest and self._running is not None:
                order = completed(order, self._running)
            return order, self._reader.read(order.config)
        except ValueError as error:
            raise Refusal(f"the config makes no sense: {error}") from None


def _describe(config: agent_pb2.NodeConfig, blank: agent_pb2.UnmarkedConfig) -> None:
    entries = (*config.cell[-1:], *config.uplink[-1:])
    blank.carries_slas = any(sender.slas for entry in entries for sender in entry.senders)
    keys = dict(config.child_keys) | ({config.parent: config.uplink_key} if config.parent else {})
    for peer, key in keys.items():
        blank.key_hashes[peer] = hashlib.sha256(key.encode()).digest()


def _check_time(order: Order, now: Now) -> None:
    if order.by_unix_ns and now.unix_ns > order.by_unix_ns:
        raise _TooLate(
            f"it was {(now.unix_ns - order.by_unix_ns) / 1e6:,.0f} ms too late to switch"
        )
