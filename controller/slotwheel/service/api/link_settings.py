"""The states that a caller sets for links: checked, and to and from their messages."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from slotwheel.model import InputError, LinkState, Problem
from slotwheel.model.checks import check_id
from slotwheel.model.limits import MAX_NODES
from slotwheel.model.links import state_problems
from slotwheel.service.api.wire import optional
from slotwheel_api.v1 import controller_pb2 as pb

# A node's id for its link to its parent in the file, or a node and one of its backups' parents.
LinkKey = str | tuple[str, str]
States = Mapping[str, LinkState | None] | Mapping[LinkKey, LinkState | None]


def checked(states: States) -> dict[LinkKey, LinkState | None]:
    """All that can be checked without the network."""
    _check_count(len(states))
    if problems := [each for link, state in states.items() for each in _problems(link, state)]:
        raise InputError(problems)
    return {link: state for link, state in states.items()}  # noqa: C416 - it widens the key's type


def request(states: States) -> pb.SetLinksRequest:
    message = pb.SetLinksRequest()
    for link, state in checked(states).items():
        node, parent = (link, None) if isinstance(link, str) else link
        message.links.add(node=node, parent=parent, state=state and pb.LinkState(**asdict(state)))
    return message


def read_request(message: pb.SetLinksRequest) -> dict[LinkKey, LinkState | None]:
    """Of two settings for one link, the later counts."""
    _check_count(len(message.links))
    return {
        (each.node, each.parent) if each.HasField("parent") else each.node: (
            _read_state(each.state) if each.HasField("state") else None
        )
        for each in message.links
    }


def _read_state(message: pb.LinkState) -> LinkState:
    figures = ("capacity_bps", "downlink_capacity_bps", "loss")
    return LinkState(is_down=message.is_down, **{name: optional(message, name) for name in figures})


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_NODES:
        raise InputError([Problem(f"name from 1 to {MAX_NODES:,} links, not {count:,}", "links")])


def _problems(link: object, state: object) -> Iterator[Problem]:
    names: tuple[object, ...] = link if isinstance(link, tuple) and len(link) == 2 else (link,)
    for name, field in zip(names, ("node", "parent"), strict=False):
        yield from check_id(name, field, None)
    if isinstance(state, LinkState):
        yield from state_problems(str(names[0])[:300], state)
    elif state is not None:
        yield Problem(f"must be a LinkState or None, not {type(state).__name__}", "state")
