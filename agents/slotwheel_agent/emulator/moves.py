"""Who a node's neighbours are while a node, itself or one below it, takes another parent.

The root ends a window in the move's slot, so each window is wholly before or after it. Both parents
hand the node their windows meanwhile, and it works through those of the one that it then has.
"""

from collections.abc import Mapping
from itertools import pairwise

from slotwheel_agent.config import NodeConfig


def parents_of(config: NodeConfig) -> tuple[str | None, str | None]:
    """Before the move, and after it."""
    move = config.move
    is_moving = move is not None and move.old_route[0] == config.node
    return move.old_route[1] if move and is_moving else config.parent, config.parent


def parent_in(config: NodeConfig, slot: int) -> str | None:
    return parents_of(config)[config.move is not None and slot >= config.move.slot]


def child_keys(config: NodeConfig) -> Mapping[str, str]:
    """With the child that is leaving, if there is one."""
    if config.move is None or config.move.old_route[1] != config.node:
        return config.child_keys
    child = config.move.old_route[0]
    return {**config.child_keys, child: config.spare_child_keys.get(child, "")}


def below_in(config: NodeConfig, below: Mapping[str, str], slot: int) -> Mapping[str, str]:
    """The child that leads to each node further down. `below` is what the children have said."""
    if (move := config.move) is None:
        return below
    for child, parent in pairwise(move.old_route if slot < move.slot else move.new_route):
        if parent == config.node:
            return {**below, **dict.fromkeys(move.nodes, child)}
    return below


def window_stop(config: NodeConfig, start: int, stop: int) -> int:
    return min(stop, config.move.slot) if config.move and start < config.move.slot else stop
