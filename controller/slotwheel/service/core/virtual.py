"""The real controller in virtual time, with agents that do at once whatever they are told."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar, cast

from slotwheel.calculus import to_flows
from slotwheel.model import (
    UNLIMITED,
    CellEntry,
    Flow,
    FlowSpan,
    Network,
    NetworkEntry,
    Sla,
    SlotwheelError,
    Timeline,
    Timer,
)
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Effects, Job, Timing
from slotwheel.service.core.jobs import links, requests
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.machine import Controller
from slotwheel.service.core.records import Contract, Head, Writes
from slotwheel.service.views import Outcome
from slotwheel_api.v1.agent_pb2 import (
    Answer,
    AttachRequest,
    AttachResponse,
    Hello,
    Limits,
    LinkReport,
    Report,
)

T = TypeVar("T")
_LIMITS = Limits(enforces_slices=True, grants_devices=True, sends_down=True, moves_on_time=True)


class VirtualNetwork:
    """Time begins at slot 0. A request returns once it is answered, and time has passed by then."""

    def __init__(self, network: Network, timer: Timer = UNLIMITED) -> None:
        ledger = Ledger({"head": {"": Head("")}, "network": {"": network}}, ())
        self._controller = Controller(ledger, 0, Timing(lead_ns=0, housekeeping_ns=0))
        self._timer = timer
        self._now_ns = 0
        self._attached: dict[str, int] = {}
        self._replies: deque[object] = deque()
        self._aired: dict[tuple[int, str], CellEntry] = {}
        self._networks = {0: NetworkEntry(0, network)}
        self._spans: dict[tuple[int, str], tuple[FlowSpan, Sla, Flow]] = {}

    @property
    def context(self) -> Context:
        return self._controller.context

    @property
    def slot(self) -> int:
        return self._now_ns // self.context.clock.slot_ns

    def submit(self, slas: Sequence[Sla], *, replace: bool = False) -> Outcome:
        network = self.context.ledger.network
        batch = requests.Batch(
            network=network, slas=slas, flows=to_flows(network, slas), replace=replace
        )
        return self.ask(partial(requests.submit, batch=batch, caller=""))

    def release(self, ids: Iterable[str]) -> tuple[str, ...]:
        ended = frozenset(name for _, name in self._spans)
        return self.ask(partial(requests.release, names=list(ids), ended=ended, caller=""))

    def reload(self, network: Network) -> dict[str, str]:
        return self.ask(partial(requests.reload, network=network, caller=""))

    def set_links(self, states: links.States) -> dict[str, str]:
        return self.ask(partial(links.set_links, states=states, caller=""))

    def report_links(self, node: str, reports: Mapping[str, LinkReport]) -> None:
        """Have the node's driver report on its links, by the node at the other end."""
        self.run_until(self.slot)
        message = AttachRequest(report=Report(links=reports))
        self._controller.agent_said(self._attached[node], message, self._now_ns)

    def ask(self, job: Callable[[Context], Job[T]]) -> T:
        self._controller.request(0, job)
        self._run(None, lambda: bool(self._replies))
        if isinstance(reply := self._replies.popleft(), Exception):
            raise reply
        return cast(T, reply)

    def run_until(self, slot: int | None) -> None:
        """With None, until the controller has nothing more to do."""
        end_ns = None if slot is None else slot * self.context.clock.slot_ns
        self._run(end_ns, lambda: False)
        self._now_ns = max(self._now_ns, end_ns or 0)
        self._controller.set_time(self._now_ns)

    def timeline(self) -> Timeline:
        cells = tuple(entry for _, entry in sorted(self._aired.items()))
        spans = tuple(span for span, _, _ in self.spans())
        return Timeline(
            slot_ns=self.context.clock.slot_ns,
            cells=cells,
            flows=spans,
            networks=tuple(self._networks.values()),
        )

    def spans(self) -> list[tuple[FlowSpan, Sla, Flow]]:
        """The timeline's spans, each with its terms."""
        return [
            each
            for _, each in sorted(self._spans.items())
            if each[0].until_slot != each[0].from_slot
        ]

    def _run(self, end_ns: int | None, is_done: Callable[[], bool]) -> None:
        controller = self._controller
        while not is_done():
            for node in self.context.ledger.network.by_id.keys() - self._attached.keys():
                stream = self._attached[node] = len(self._attached)
                controller.agent_said(
                    stream,
                    AttachRequest(hello=Hello(node=node, takes_patches=True, limits=_LIMITS)),
                    self._now_ns,
                )
            if self._carry_out(controller.advance(self._now_ns)):
                continue
            wake_ns = controller.wake_ns()
            if wake_ns is None or (end_ns is not None and wake_ns > end_ns):
                return
            self._now_ns = max(self._now_ns, wake_ns)

    def _carry_out(self, effects: Effects) -> bool:
        """Whether there is news for the controller, or a reply."""
        self._record(effects.writes)
        self._replies.extend(reply for _, reply in effects.replies)
        self._controller.carried_out(self._now_ns)
        for stream, message in effects.messages:
            if isinstance(message, AttachResponse) and message.HasField("order"):
                answer = Answer(sequence=message.order.sequence, result=Answer.RESULT_DONE)
                self._controller.agent_said(stream, AttachRequest(answer=answer), self._now_ns)
        if effects.solve is not None:
            try:
                result = effects.solve.work(self._timer)
            except SlotwheelError as error:
                result = error
            self._controller.solved(effects.solve, result)
        for event in effects.events:
            if event.kind == "chore_failed":
                raise SlotwheelError(str(event.facts["reason"]))
        return bool(effects.messages or effects.solve or effects.replies)

    def _record(self, writes: Writes) -> None:
        self._aired |= {(entry.from_slot, entry.cell.parent): entry for entry in writes.aired}
        self._networks |= {entry.from_slot: entry for entry in writes.networks}
        for contract in writes.records.values():
            for span in contract.spans if isinstance(contract, Contract) else ():
                assert isinstance(contract, Contract)
                key = span.from_slot, span.flow.id
                sla = (
                    contract.sla
                    if span is contract.spans[-1] or key not in self._spans
                    else self._spans[key][1]
                )
                self._spans[key] = (
                    span.on_record(sla),
                    sla,
                    span.flow,
                )
