"""Which device is where in a lab, and which addresses lead to it."""

from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import islice

from slotwheel.model import Network, Sla
from slotwheel.model.sla import is_management
from slotwheel_agent.drivers.emulator.interfaces import Route

# The range that RFC 2544 sets aside for tests of networks, and a private one for IPv6.
CORE_ADDRESS, CORE_IPV6_ADDRESS = "198.18.0.1", "fd73:6c6f:7477::1"
_POOL = ip_network("198.18.0.0/15")
MOST_DEVICES = 1024

_Prefix = IPv4Network | IPv6Network


class Addressing:
    """A device stays when its SLA ends, and its traffic is then best effort."""

    def __init__(self) -> None:
        # Each device's node, and the devices that there was no room for.
        self.nodes: dict[str, str] = {}
        self.left_out: set[str] = set()
        # By SLA, or for a device with none by "", and its name: its device and its own prefixes.
        self._claims: dict[tuple[str, str], tuple[str, tuple[_Prefix, ...]]] = {}
        self._assigned: dict[tuple[str, str], _Prefix] = {}
        self._pool = map(str, islice(_POOL.hosts(), 1, None))

    def update(self, network: Network, slas: Iterable[Sla]) -> None:
        for node in network.top_down:
            if network.by_id[node].access_capacity_bps:
                self._claim(("", node), f"{node}-guest", node, ())
        for sla in slas:
            if not is_management(sla):
                prefixes = tuple(map(ip_network, sla.addresses))
                self._claim((sla.id, ""), sla.device or sla.id, sla.node, prefixes)

    def routes(self) -> dict[str, Route]:
        """Agents learn an SLA's own addresses from the controller, so only the others name it."""
        found: dict[str, Route] = {}
        for key, (device, prefixes) in self._claims.items():
            route = Route(self.nodes[device], device, "" if prefixes else key[0])
            found |= dict.fromkeys(map(str, prefixes or [self._assigned[key]]), route)
        return found

    def addresses(self) -> dict[str, list[str]]:
        """Each device takes the first address in each of its prefixes that nothing else has."""
        found: dict[str, list[str]] = {device: [] for device in self.nodes}
        routes = {ip_network(prefix): route for prefix, route in self.routes().items()}
        taken = {CORE_ADDRESS, CORE_IPV6_ADDRESS}
        for prefix in sorted(routes, key=lambda each: each.num_addresses > 1):
            hosts = (str(host) for host in prefix.hosts() if str(host) not in taken)
            if address := next(hosts, None):
                taken.add(address)
                found[routes[prefix].device].append(address)
        return found

    def _claim(
        self, key: tuple[str, str], device: str, node: str, prefixes: tuple[_Prefix, ...]
    ) -> None:
        if device not in self.nodes and len(self.nodes) >= MOST_DEVICES:
            self.left_out.add(device)
            return
        if not prefixes and key not in self._assigned:
            given = {prefix for _, own in self._claims.values() for prefix in own}
            free = (each for each in map(ip_network, self._pool) if each not in given)
            if (address := next(free, None)) is None:
                self.left_out.add(device)
                return
            self._assigned[key] = address
        self.nodes[device] = node
        # The latest claim comes last, and so takes a prefix from an SLA that has ended.
        self._claims.pop(key, None)
        self._claims[key] = device, prefixes
