"""An order that lists only the slices that differ, made whole again.

A root's config has a slice for every SLA of its tree, and most orders change a few of them.
"""

from collections.abc import Iterable, Sequence

from slotwheel_agent.wire import sender_message
from slotwheel_api.v1.agent_pb2 import NodeConfig, Order, Source
from slotwheel_api.v1.schedule_pb2 import Entry, Sender


def completed(order: Order, base: NodeConfig) -> Order:
    """Raises ValueError if the order contradicts itself."""
    whole = Order()
    whole.CopyFrom(order)
    whole.ClearField("base_digest")
    for entries, known in ((whole.config.cell, base.cell), (whole.config.uplink, base.uplink)):
        senders = {sender.id: sender for sender in known[-1].senders} if known else {}
        _complete(entries, senders)
    patched = set(order.config.patched_downlinks)
    whole.config.ClearField("patched_downlinks")
    whole.config.downlink_sources.extend(
        source for source in base.downlink_sources if _lower_end(source) not in patched
    )
    return whole


def _lower_end(source: Source) -> str:
    return source.device if source.sla == f"management:{source.device}" else source.node


def _complete(entries: Iterable[Entry], known: dict[str, Sender]) -> None:
    for sender in (each for entry in entries for each in entry.senders if each.is_patch):
        if (old := known.get(sender.id)) is None:
            raise ValueError(f"it patches the unknown sender {sender.id!r}")
        if sender.slas or sender.downlink_slas:
            up = _patched(old.slas, old.slice_bits, sender.slas, sender.slice_bits)
            down = _patched(
                old.downlink_slas,
                old.downlink_slice_bits,
                sender.downlink_slas,
                sender.downlink_slice_bits,
            )
            old = sender_message(sender.id, up, down)
        sender.CopyFrom(old)


def _patched(
    slas: Sequence[str], bits: Sequence[int], changed: Sequence[str], new_bits: Sequence[int]
) -> dict[str, int]:
    slices = dict(zip(slas, bits, strict=True))
    for name, size in zip(changed, new_bits, strict=True):
        if size:
            slices[name] = size
        else:
            slices.pop(name, None)
    return slices
