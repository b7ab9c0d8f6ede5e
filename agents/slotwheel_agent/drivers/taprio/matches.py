"""Which packets go to which link, and to which queue there. No I/O.

A packet is sorted twice. First its link is chosen: by the peer's MAC address if that is given, and
otherwise by the link that has a queue for it. Then its queue on that link is chosen.
"""

from collections.abc import Iterable, Mapping, Sequence
from ipaddress import ip_network
from typing import NamedTuple

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.taprio.buckets import mark
from slotwheel_agent.drivers.taprio.egress import MANAGEMENT, Egress
from slotwheel_agent.drivers.taprio.settings import Prefix


class Match(NamedTuple):
    """One field is set, or none to match every packet."""

    mac: bytes = b""
    mark: int = 0
    source: Prefix | None = None
    destination: Prefix | None = None
    is_arp: bool = False
    icmpv6_type: int = 0

    @property
    def rank(self) -> int:
        """The lowest is tried first: a MAC address, a mark, the longest prefix, and the rest."""
        if prefix := self.source or self.destination:
            return 2 + 128 - prefix.prefixlen
        if self.mac or self.mark:
            return 0 if self.mac else 1
        return RANKS - 2 if any(self) else RANKS - 1


RANKS = 133
_NEIGHBOURS = (Match(is_arp=True), Match(icmpv6_type=135), Match(icmpv6_type=136))


def queue_matches(
    egress: Egress, slas: Iterable[str], management: Iterable[Prefix]
) -> dict[Match, str]:
    """The SLA that each match stands for, or MANAGEMENT."""
    found = dict.fromkeys(_NEIGHBOURS, MANAGEMENT)
    for prefix in management:
        found[Match(destination=prefix) if egress.is_uplink else Match(source=prefix)] = MANAGEMENT
    owners = {sla: MANAGEMENT if sla.startswith(MANAGEMENT) else sla for sla in slas}
    marked: dict[int, str] = {}
    for sla, owner in owners.items():
        if (other := marked.setdefault(mark(sla), sla)) != sla:
            raise Refusal(f"SLAs {other!r} and {sla!r} have one firewall mark; rename either")
        found[Match(mark=mark(sla))] = owner
    for source in egress.sources:
        for prefix in map(ip_network, source.addresses if source.sla in owners else ()):
            match = Match(source=prefix) if egress.is_uplink else Match(destination=prefix)
            found[match] = owners[source.sla]
    return found


def link_matches(
    egresses: Sequence[Egress], matches: Sequence[Mapping[Match, str]]
) -> dict[Match, Egress]:
    """For the links of one interface, from the `queue_matches` of each."""
    found: dict[Match, Egress] = {}
    for egress, own in zip(egresses, matches, strict=True):
        wanted = [Match(mac=egress.mac)] if egress.mac else own.keys() - _NEIGHBOURS
        for match in wanted:
            if (other := found.setdefault(match, egress)) is not egress:
                raise Refusal(
                    f"packets for {other.peer!r} and for {egress.peer!r} cannot be told apart; "
                    f"give --option link.{egress.peer}=INTERFACE,MAC or an interface of its own"
                )
    if not egresses:
        return {}
    rest = next((egress for egress in egresses if not egress.mac), egresses[0])
    return {match: to for match, to in found.items() if to is not rest or to.mac} | {Match(): rest}
