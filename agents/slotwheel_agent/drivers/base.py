"""What a driver is: the piece that applies a node's config to a radio."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from slotwheel_agent.config import NodeConfig


class Refusal(Exception):
    """The driver cannot do what was asked, and has changed nothing. The message says why."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the radio can do. The controller plans within these."""

    longest_table_slots: int | None = None
    shortest_slot_ns: int = 0
    # How long before its first slot a switch must be committed.
    notice_ns: int = 0
    enforces_slices: bool = True
    grants_devices: bool = True
    # True if the node opens its own uplink by the clock, False if it sends when its parent says.
    gates_itself: bool = False
    # Whether it carries data from the root toward devices.
    sends_down: bool = False
    # Whether it cuts a packet to fill a slice. If not, deadlines need `whole_packets`.
    cuts_packets: bool = True
    # How many children it can send down to, if there is a limit.
    most_children: int | None = None
    # Whether it obeys a config's `move`, and its sources' `held_until_slot`.
    moves_on_time: bool = False

    def check(self, config: NodeConfig) -> None:
        """Raise `Refusal` if `config` has a slot too short or a table too long."""
        if config.slot_ns < self.shortest_slot_ns:
            raise Refusal(
                f"the slot is {config.slot_ns:,} ns, "
                f"and this radio's shortest is {self.shortest_slot_ns:,} ns"
            )
        held = (*config.cell, *config.uplink) if self.gates_itself else config.cell
        longest = max((len(entry.table) for entry in held), default=0)
        if self.longest_table_slots is not None and longest > self.longest_table_slots:
            raise Refusal(
                f"a table has {longest:,} slots, "
                f"and this radio's longest is {self.longest_table_slots:,}"
            )


@dataclass(frozen=True, slots=True)
class Traffic:
    """One SLA's counters since the driver started, for both directions together.

    Roots see uplink deliveries and access nodes downlink ones; any node may drop.
    """

    delivered_bits: int = 0
    late_bits: int = 0
    dropped_bits: int = 0
    worst_delay_slots: int = 0
    # The parts of the first three that were going down.
    downlink_delivered_bits: int = 0
    downlink_late_bits: int = 0
    downlink_dropped_bits: int = 0
    # What this node put on the air, for a driver that cannot see deliveries.
    sent_bits: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkReport:
    """What one end knows of a link. What is None is taken to be as the network file says."""

    # Whether it hears nothing from the other end.
    is_silent: bool = False
    # Toward the root, and away from it, whichever end reports.
    capacity_bps: int | None = None
    downlink_capacity_bps: int | None = None
    loss: float | None = None


@dataclass(frozen=True, kw_only=True)
class Report:
    # How far the driver runs behind the wall clock. A switch is on the air once the clock, less
    # this, has passed its slot.
    lag_slots: int = 0
    traffic: Mapping[str, Traffic] = field(default_factory=dict)
    # What is wrong now, in words for an operator.
    faults: tuple[str, ...] = ()
    # By the node at the other end. For a link that is left out, the last word on it stands.
    links: Mapping[str, LinkReport] = field(default_factory=dict)
    # Traffic of no SLA, or of a degraded one.
    best_effort: Traffic = Traffic()


@dataclass(frozen=True, kw_only=True)
class Setup:
    node: str
    # The driver's own directory, which lasts across restarts.
    state_dir: Path
    # From `--option KEY=VALUE`. A driver raises `Refusal` for one that it does not know.
    options: Mapping[str, str] = field(default_factory=dict)
    # Whether `--insecure` allows plain text beyond loopback.
    insecure: bool = False
    # Call it on the agent's event loop when a link changes, to have `report` asked at once.
    notify: Callable[[], None] = lambda: None


class Driver(ABC):
    """The agent calls `start`, then `stage` and `commit` for each config, one call at a time.

    Every config is whole, so a later `stage` replaces one that was never committed.
    """

    limits: Limits = Limits()
    # Where children's drivers reach this one, if they need to. Read after `start`.
    endpoint: str = ""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    async def start(self, saved: NodeConfig | None) -> None:
        """Take over the radio, and run the config last committed before a restart, if any."""

    @abstractmethod
    async def stage(self, config: NodeConfig) -> None:
        """Check that `config` can run, or raise `Refusal`. Nothing on the air changes."""

    @abstractmethod
    async def commit(self, config: NodeConfig) -> None:
        """Run the staged `config`, each entry from its slot, or raise `Refusal`."""

    async def abort(self) -> None:  # noqa: B027 - most drivers have nothing to undo
        """Forget what was staged."""

    def report(self) -> Report:
        return Report()

    async def close(self) -> None:  # noqa: B027 - most drivers have nothing to free
        """Let go of the radio, leaving it on its tables if it can run them alone."""
