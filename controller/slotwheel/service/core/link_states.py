"""What the controller believes of each link, from the drivers' reports and operators' word.

Bad news is believed at once. Good news from a driver is believed once it has lasted for a
hold-down, which doubles each time that the link fails again soon after: 2 s, 4 s, and so on up to
5 minutes. So a flapping link causes few switches.

Only an end whose agent is connected has a say. An agent that is merely away tells nothing.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from slotwheel.admission.failover import LinkName, is_down, links_of, weakened
from slotwheel.calculus.capacity import Bits, link_capacity
from slotwheel.model import Backup, LinkState
from slotwheel.model.units import format_rate
from slotwheel.service.core.effects import SECOND, Clock
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.records import Link
from slotwheel_api.v1.agent_pb2 import LinkReport

HOLD_DOWN_NS = 2 * SECOND
_LONGEST_HOLD_DOWN_NS = 300 * SECOND
# A link that has been well for this long starts afresh.
_FLAP_MEMORY_NS = 600 * SECOND


class Fault(NamedTuple):
    """Since this slot, a link in use has not given its SLAs what they were promised."""

    slot: int
    reason: str


class LinkStates:
    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self._ledger = ledger
        self._clock = clock
        # The last word of each connected end, by that end and then by link.
        self._words: dict[str, dict[LinkName, LinkState | None]] = {}
        # For links that are reported better than they are believed: since when, and how much.
        self._improving: dict[LinkName, tuple[int, LinkState | None]] = {}
        # By the link's lower end, those that the tables have yet to answer.
        self.faults: dict[str, Fault] = {}
        # Whether the network in force may not follow from what is believed.
        self.is_ahead = bool(ledger.links) or ledger.network is not ledger.configured
        # Whether that is new. Housekeeping resets it.
        self.has_news = False
        self.changes: list[str] = []
        for record in ledger.links.values():
            self._judge(record, is_sudden=record.reported is not None or is_down(record.stated))

    def states(self) -> dict[LinkName, LinkState]:
        records = self._ledger.links.values()
        return {(r.node, r.parent): state for r in records if (state := self.state_of(r))}

    def state_of(self, record: Link) -> LinkState | None:
        return _worse(record.stated, record.reported)

    def in_file(self, name: LinkName) -> Backup | None:
        node = self._ledger.configured.by_id.get(name[0])
        return (
            next((link for link in links_of(node) if link.parent == name[1]), None)
            if node
            else None
        )

    def hear(self, end: str, reports: Mapping[str, LinkReport]) -> None:
        for peer, report in reports.items():
            # Each of two nodes may be the other's backup.
            for name in ((end, peer), (peer, end)):
                if self.in_file(name):
                    # Nearly every report is empty: the link is as the file says.
                    state = self._news_in(name, _read(report)) if report.ListFields() else None
                    words = self._words.setdefault(end, {})
                    if name not in words or words[name] != state:
                        words[name] = state
                        self._weigh(name)

    def forget(self, end: str) -> None:
        for name in self._words.pop(end, ()):
            self._weigh(name)

    def state(self, name: LinkName, state: LinkState | None) -> None:
        """Take an operator's word, which also ends any hold-down."""
        record = replace(self._record(name), stated=self._news_in(name, state), flaps=0)
        words = self._words_on(name)
        self._improving.pop(name, None)
        self._believe(replace(record, reported=_worse(*words)), is_sudden=is_down(state))

    def advance(self) -> None:
        # A job that was planned before the news may since have put more on a link, or moved to it.
        for record in self._ledger.links.values() if self.is_ahead else ():
            if record.reported is not None and not self._is_in_force(record):
                self._judge(record, is_sudden=True)
        for name, (_, state) in list(self._improving.items()):
            if self._believed_at_ns(name) <= self._clock.now_ns:
                del self._improving[name]
                self._believe(replace(self._record(name), reported=state), is_sudden=False)
                self._weigh(name)

    def last_change_slot(self) -> int:
        since_ns = max((record.since_ns for record in self._ledger.links.values()), default=0)
        return since_ns // self._clock.slot_ns

    def next_alarm_ns(self) -> int | None:
        return min(map(self._believed_at_ns, self._improving), default=None)

    def prune(self) -> None:
        """Drop the records of links that are long well, or no longer in the network."""
        for key, record in list(self._ledger.links.items()):
            name = record.node, record.parent
            is_long_well = self._clock.now_ns - record.since_ns > _FLAP_MEMORY_NS
            if not self.in_file(name) or (is_long_well and self.state_of(record) is None):
                self._ledger.links.put(key, None)
                self._improving.pop(name, None)

    def _is_in_force(self, record: Link) -> bool:
        node, state = self._ledger.network.by_id.get(record.node), self.state_of(record)
        if node is None or (link := self.in_file((record.node, record.parent))) is None:
            return True
        now = weakened(self._ledger.configured, link, state)
        return not is_down(state) and all(
            getattr(now, name) == getattr(node, name)
            for name in ("capacity_bps", "downlink_capacity_bps", "loss")
        )

    def _record(self, name: LinkName) -> Link:
        return self._ledger.links.get(json.dumps(name)) or Link(*name)

    def _words_on(self, name: LinkName) -> list[LinkState | None]:
        ends = (self._words.get(end, {}) for end in name)
        return [words[name] for words in ends if name in words]

    def _believed_at_ns(self, name: LinkName) -> int:
        hold_ns = min(HOLD_DOWN_NS << min(self._record(name).flaps, 20), _LONGEST_HOLD_DOWN_NS)
        return self._improving[name][0] + hold_ns

    def _weigh(self, name: LinkName) -> None:
        record, now_ns = self._record(name), self._clock.now_ns
        if not (words := self._words_on(name)) or not self.in_file(name):
            self._improving.pop(name, None)
            return
        latest = _worse(*words)
        # A link that is back has shown nothing yet, so its capacity waits for the hold-down too.
        worst = record.reported if is_down(record.reported) else _worse(record.reported, latest)
        if worst != record.reported:
            is_recent = record.since_ns and now_ns - record.since_ns < _FLAP_MEMORY_NS
            flaps = record.flaps + record.has_improved if is_recent else 0
            self._believe(replace(record, reported=worst, flaps=flaps), is_sudden=True)
        since_ns, least = self._improving.pop(name, (now_ns, None))
        if latest != worst and not (is_down(latest) and is_down(worst)):
            self._improving[name] = since_ns, _worse(least, latest)

    def _believe(self, record: Link, *, is_sudden: bool) -> None:
        name = record.node, record.parent
        old, new = self.state_of(self._record(name)), self.state_of(record)
        if new != old:
            has_improved = _worse(old, new) != new
            record = replace(record, since_ns=self._clock.now_ns, has_improved=has_improved)
            self.is_ahead = self.has_news = True
            self.changes.append(f"the link {name[0]} -> {name[1]} {self._in_words(new)}")
            self._judge(record, is_sudden=is_sudden)
        self._ledger.links.put(json.dumps(name), record)

    def _judge(self, record: Link, *, is_sudden: bool) -> None:
        """Note a fault if the link has already failed the slices that it has."""
        ledger, name = self._ledger, (record.node, record.parent)
        node, link, state = (
            ledger.network.by_id.get(record.node),
            self.in_file(name),
            self.state_of(record),
        )
        move = ledger.head.move
        is_leaving = move is not None and not move.is_over and move.old_route[:2] == name
        is_used = is_leaving or (node is not None and node.parent == record.parent)
        if not (is_sudden and node and link and is_used) or node.id in ledger.down:
            return
        now = weakened(ledger.configured, link, state)
        capacity = link_capacity(ledger.network, now.capacity_bps, now.downlink_capacity_bps)
        is_short = not all(map(capacity.holds, self._loads(*name)))
        if is_down(state) or is_short or (now.loss or 0) > ledger.network.uplink_loss(node.id):
            reason = f"the link {node.id} -> {record.parent} {self._in_words(state)}"
            self.faults.setdefault(node.id, Fault(record.since_ns // self._clock.slot_ns, reason))

    def _loads(self, node: str, parent: str) -> Iterator[Bits]:
        """The link's bits a grant in each table that is on the air, is to come, or may be."""
        entries, proposal = self._ledger.entries(parent), self._ledger.proposals.get(parent)
        begun = sum(entry.from_slot <= self._clock.slot for entry in entries)
        for entry in (*entries[max(0, begun - 1) :], *(proposal.entries if proposal else ())):
            up, down = entry.cell.slices.get(node, {}), entry.cell.downlink_slices.get(node, {})
            yield sum(up.values()), sum(down.values())

    def _in_words(self, state: LinkState | None) -> str:
        if state is None:
            return "is as the network file says"
        if is_down(state):
            return "is down"
        parts = [f"carries {format_rate(state.capacity_bps)}"] if state.capacity_bps else []
        if state.downlink_capacity_bps not in (None, state.capacity_bps):
            parts.append(f"carries {format_rate(state.downlink_capacity_bps or 0)} down")
        if state.loss:
            parts.append(f"loses {state.loss * 100:.3g}% of its grants")
        return f"is weakened: it {' and '.join(parts)}"

    def _news_in(self, name: LinkName, state: LinkState | None) -> LinkState | None:
        """The state with only what is worse than the file says, and with both directions."""
        if state is None or (link := self.in_file(name)) is None:
            return None
        if is_down(state):
            return LinkState(is_down=True)
        now = weakened(self._ledger.configured, link, state)
        news = LinkState(loss=None if now.loss == link.loss else now.loss)
        rates = [
            (each.capacity_bps, each.downlink_capacity_bps or each.capacity_bps)
            for each in (now, link)
        ]
        if rates[0] != rates[1]:
            news = replace(news, capacity_bps=rates[0][0], downlink_capacity_bps=rates[0][1])
        return None if news == LinkState() else news


def _read(report: LinkReport) -> LinkState:
    up, down = (
        getattr(report, name) if report.HasField(name) else None
        for name in ("capacity_bps", "downlink_capacity_bps")
    )
    if report.is_silent or any(bps is not None and bps <= 0 for bps in (up, down)):
        return LinkState(is_down=True)
    loss = report.loss if 0 < report.loss <= 1 else None
    return LinkState(capacity_bps=up, downlink_capacity_bps=down, loss=loss)


def _worse(*states: LinkState | None) -> LinkState | None:
    if not (known := [state for state in states if state]):
        return None
    if any(state.is_down for state in known):
        return LinkState(is_down=True)
    return LinkState(
        capacity_bps=min(filter(None, (s.capacity_bps for s in known)), default=None),
        downlink_capacity_bps=min(
            filter(None, (s.downlink_capacity_bps for s in known)), default=None
        ),
        loss=max(filter(None, (s.loss for s in known)), default=None),
    )
