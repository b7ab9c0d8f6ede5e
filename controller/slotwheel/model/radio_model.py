"""What a network's settings assume of its radios, in one sentence for people."""

from slotwheel.model.network import Network
from slotwheel.model.units import format_size


def describe_radio_model(network: Network) -> str:
    """As in `Assumes full-duplex radios that cut packets to fit and lose nothing.`"""
    duplexes = sorted({"half" if network.is_half_duplex(n) else "full" for n in network.by_id})
    if network.whole_packets:
        packets = f"send whole packets of up to {format_size(network.packet_size_bits)}"
    else:
        packets = "cut packets to fit"
    split = ""
    if network.uplink_share is not None:
        split = f", give the uplink {_percent(network.uplink_share)} of each slot"
    kind = "- and ".join(duplexes)
    return f"Assumes {kind}-duplex radios that {packets}{split} and lose {_losses(network)}."


def _losses(network: Network) -> str:
    losses = set()
    for node in network.nodes:
        if node.parent is not None:
            losses.add(network.uplink_loss(node.id))
        if node.access_capacity_bps is not None:
            losses.add(network.access_loss(node.id))
    if not any(losses):
        return "nothing"
    return f"{'up to ' if len(losses) > 1 else ''}{_percent(max(losses))} of grants at random"


def _percent(share: float) -> str:
    return f"{share * 100:.3g}%"
