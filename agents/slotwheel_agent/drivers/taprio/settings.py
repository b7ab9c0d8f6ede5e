"""The driver's options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.options import Options

Prefix = IPv4Network | IPv6Network

# A slot usually takes up to two entries, and the kernel should be able to list them all.
_LONGEST_TABLE_SLOTS = 400
_LONGEST_NAME_BYTES = 15
_MOST_PREFIXES = 16
_LINK = "link."
_KNOWN = ("interface", f"{_LINK}NODE", "management", "notice", "queue", "longest_table_slots")


class Peer(NamedTuple):
    """Where the node at the other end of a link is reached."""

    interface: str
    mac: bytes = b""


@dataclass(frozen=True, kw_only=True)
class Settings:
    # For the peers that `peers` does not name.
    interface: str
    peers: Mapping[str, Peer]
    # The controller, the time source and whatever else the management channel leads to.
    management: tuple[Prefix, ...]
    notice_ns: int
    queue_ns: int
    longest_table_slots: int

    @property
    def interfaces(self) -> list[str]:
        return sorted({self.interface, *(peer.interface for peer in self.peers.values())} - {""})

    def peer(self, node: str) -> Peer:
        return self.peers.get(node, Peer(self.interface))


def read_settings(given: Mapping[str, str]) -> Settings:
    links = {key: value for key, value in given.items() if key.startswith(_LINK)}
    options = Options({key: given[key] for key in given.keys() - links.keys()}, _KNOWN)
    settings = Settings(
        interface=options.text("interface"),
        peers={key.removeprefix(_LINK): _peer(key, value) for key, value in links.items()},
        management=_prefixes(options.text("management")),
        notice_ns=options.time_ns("notice", 80 * 10**6),
        queue_ns=options.time_ns("queue", 10**9),
        longest_table_slots=options.count("longest_table_slots") or _LONGEST_TABLE_SLOTS,
    )
    for name in settings.interfaces:
        if len(name.encode()) > _LONGEST_NAME_BYTES:
            raise Refusal(f"{name!r} is too long to be the name of an interface")
    if settings.longest_table_slots > _LONGEST_TABLE_SLOTS:
        raise Refusal(f"option longest_table_slots can be at most {_LONGEST_TABLE_SLOTS}")
    if not 10**7 <= settings.notice_ns <= 5 * 10**8:
        raise Refusal("option notice must be from 10ms to 500ms")
    if not 10**6 <= settings.queue_ns <= 60 * 10**9:
        raise Refusal("option queue must be from 1ms to 60s")
    return settings


def _peer(key: str, value: str) -> Peer:
    found = re.fullmatch(r"([^,\s]+)(?:,\s*((?:[0-9a-fA-F]{2}:){5}[0-9a-fA-F]{2}))?", value.strip())
    if not found or key == _LINK:
        raise Refusal(
            f"option {key}={value} must name a node, its interface and perhaps its MAC address, "
            "as in link.ap-1=eth2 or link.ap-1=eth2,02:00:00:00:00:01"
        )
    return Peer(found[1], bytes.fromhex((found[2] or "").replace(":", "")))


def _prefixes(text: str) -> tuple[Prefix, ...]:
    parts = text.split(",") if text else []
    if len(parts) > _MOST_PREFIXES:
        raise Refusal(f"option management can list at most {_MOST_PREFIXES} addresses")
    try:
        return tuple(ip_network(part.strip()) for part in parts)
    except ValueError as error:
        raise Refusal(f"option management must list IP addresses or prefixes: {error}") from None
