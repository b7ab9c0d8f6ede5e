"""The HTB qdisc behind one gate: a class for each queue, its filters and its counters."""

from collections.abc import Iterator, Mapping
from itertools import count

from slotwheel_agent.drivers.base import Traffic
from slotwheel_agent.drivers.taprio import messages as tc
from slotwheel_agent.drivers.taprio.buckets import Queue, Queues, mark
from slotwheel_agent.drivers.taprio.control import Control, Filters
from slotwheel_agent.drivers.taprio.egress import MANAGEMENT
from slotwheel_agent.drivers.taprio.matches import Match
from slotwheel_agent.drivers.taprio.messages import Counts

# No SLA has this id.
BEST_EFFORT = ""
LINK_CLASS, BEST_EFFORT_CLASS, _MANAGEMENT_CLASS, _FIRST_SLA_CLASS = 1, 2, 3, 4


class Shaper:
    """Every method raises `OSError` if the kernel says no."""

    def __init__(self, control: Control, handle: int, frame_bytes: int) -> None:
        self._control, self._handle, self._frame_bytes = control, handle, frame_bytes
        self._filters = Filters(control, handle, tc.to_queue_options)
        self._wanted: tuple[Queues | None, Mapping[Match, str]] | None = None
        # The class of each SLA, of MANAGEMENT and of BEST_EFFORT.
        self._classes: dict[str, int] = {}
        self._queues: dict[int, Queue] = {}
        # What an earlier agent sent is not ours to report.
        self._counted = self._read_counts()

    def shape(self, queues: Queues | None, matches: Mapping[Match, str]) -> None:
        """Make these queues, or none. Those that stay keep their packets."""
        if (queues, matches) == self._wanted:
            return
        self._wanted = None
        present, wanted = self._read_counts().keys(), {}
        if queues is not None:
            wanted = {**queues.slas, MANAGEMENT: queues.management, BEST_EFFORT: queues.best_effort}
            options = tc.link_class_options(queues.link)
            self._control.put(tc.NEW_CLASS, self._handle | LINK_CLASS, self._handle, "htb", options)
        # A new SLA never gets a class that is about to be deleted, with another's packets in it.
        free = (n for n in count(self._handle | _FIRST_SLA_CLASS) if n not in present)
        marked = {
            f.handle: tc.filter_class(f.options) for f in self._filters.read() if f.kind == "fw"
        }
        fixed = {
            MANAGEMENT: self._handle | _MANAGEMENT_CLASS,
            BEST_EFFORT: self._handle | BEST_EFFORT_CLASS,
        }
        classes = {name: fixed.get(name) or marked.get(mark(name)) or next(free) for name in wanted}
        for name, queue in wanted.items():
            self._set_queue(classes[name], queue)
        self._filters.set({match: classes[name] for match, name in matches.items()})
        for class_id in present - {self._handle | LINK_CLASS, *classes.values()}:
            self._control.delete(tc.DELETE_CLASS, class_id, self._handle)
            self._queues.pop(class_id, None)
            self._counted.pop(class_id, None)
        self._classes, self._wanted = classes, (queues, matches)

    def news(self) -> Iterator[tuple[str, Traffic]]:
        """What each queue has sent and dropped since the last call."""
        if not self._classes:
            return
        before, self._counted = self._counted, self._read_counts()
        for name, class_id in self._classes.items():
            was, now = before.get(class_id, Counts()), self._counted.get(class_id, Counts())
            sent_bits = 8 * max(0, now.sent_bytes - was.sent_bytes)
            # The kernel counts packets in 32 bits, and does not count the bytes that it drops.
            sent = (now.sent_packets - was.sent_packets) % 2**32
            dropped = (now.dropped_packets - was.dropped_packets) % 2**32
            each_bits = sent_bits // sent if sent else 8 * self._frame_bytes
            yield name, Traffic(sent_bits=sent_bits, dropped_bits=dropped * each_bits)

    def _set_queue(self, class_id: int, queue: Queue) -> None:
        if self._queues.get(class_id) != queue:
            options = tc.queue_class_options(queue)
            self._control.put(tc.NEW_CLASS, class_id, self._handle | LINK_CLASS, "htb", options)
            # The kernel's own queue for a class holds 1,000 packets, however small.
            self._control.put(
                tc.NEW_QDISC, 0, class_id, "bfifo", tc.fifo_options(queue.limit_bytes)
            )
            self._queues[class_id] = queue

    def _read_counts(self) -> dict[int, Counts]:
        found = self._control.dump(tc.GET_CLASS, self._handle)
        return {each.handle: tc.counts(each.statistics) for each in found}
