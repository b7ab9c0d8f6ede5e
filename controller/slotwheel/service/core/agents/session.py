"""What the controller knows of one agent, and of the orders that it has sent."""

from dataclasses import dataclass, field

from slotwheel.service.core.agents.configs import Config
from slotwheel_api.v1 import agent_pb2 as pb


@dataclass(frozen=True, slots=True)
class Failure:
    """Why a node did not do as asked. `reason` names the node."""

    reason: str
    refused: bool = False
    too_late: bool = False


@dataclass
class Poll:
    """Orders to several nodes, and their answers so far."""

    waiting: set[str] = field(default_factory=set)
    failures: dict[str, Failure] = field(default_factory=dict)

    def is_complete(self) -> bool:
        return not self.waiting

    def close(self, node: str, failure: Failure | None) -> None:
        self.waiting.discard(node)
        if failure is not None:
            self.failures[node] = failure


@dataclass(frozen=True, slots=True)
class Pending:
    """An order, whose config is written into it only as it leaves."""

    order: pb.Order
    config: Config | None
    poll: Poll | None


@dataclass(slots=True)
class Session:
    """One node's agent."""

    # A batch waits for it until then, if it is away.
    expected_until_ns: int
    stream: int | None = None
    absence: str = "has not connected"
    away_since_ns: int | None = None
    # What it runs.
    version: int = 0
    digest: bytes = b""
    # The same, if it is known and the agent takes patches to it.
    running: Config | None = None
    takes_patches: bool = False
    report: pb.Report = field(default_factory=pb.Report)
    # What it should run, if that has been worked out and differs.
    wanted: Config | None = None
    sequence: int = 0
    sent: Pending | None = None
    queued: list[Pending] = field(default_factory=list)
    # Set once the order has left. An order that is overdue has had its last warning.
    answer_by_ns: int | None = None
    overdue: bool = False
    # Its refusals of the config that it should run. They end once it runs that.
    refusal: str = ""
    refused_digest: bytes = b""
    refusals: int = 0
    retry_ns: int | None = 0
