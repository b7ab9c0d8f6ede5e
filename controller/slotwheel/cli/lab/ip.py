"""`lab --ip`: a namespace for each root and device, with its interface in the hands of an agent."""

import json
import os
import socket
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from slotwheel.cli.lab.addressing import CORE_ADDRESS, CORE_IPV6_ADDRESS, MOST_DEVICES, Addressing
from slotwheel.cli.lab.namespaces import Namespace
from slotwheel.cli.output import terminal
from slotwheel.model import InputError, Network, Sla
from slotwheel.model.wording import near_miss
from slotwheel_agent.drivers.emulator.interfaces import CORE

_USUAL_MTU, _LEAST_MTU, _MOST_MTU = 1500, 68, 65_535
_LEAST_IPV6_MTU = 1280

# What an agent should have, by the kind and name of the message that gives it.
_Holdings = dict[tuple[str, str], object]


class Host(NamedTuple):
    name: str
    node: str
    addresses: list[str]


class IpLab:
    def __init__(self, network: Network) -> None:
        mtu = network.packet_size_bits // 8 or _USUAL_MTU
        self._mtu = min(max(mtu, _LEAST_MTU), _MOST_MTU)
        self._addressing = Addressing()
        self._cores: dict[str, Namespace] = {}
        self._devices: dict[str, Namespace] = {}
        # For each node: the socket to its agent, and what has been sent on it.
        self._agents: dict[str, tuple[socket.socket, _Holdings]] = {}
        self.update(network, ())
        self._user_namespace = os.open("/proc/self/ns/user", os.O_RDONLY)

    def hosts(self) -> list[Host]:
        nodes = self._addressing.nodes
        return [
            *(Host(root, root, each.addresses) for root, each in self._cores.items()),
            *(Host(name, nodes[name], each.addresses) for name, each in self._devices.items()),
        ]

    def descriptors_of(self, name: str) -> tuple[int, int]:
        """Of its network namespace, and of the user namespace. `core` is also any only root."""
        alias = {"core": next(iter(self._cores.values()))} if len(self._cores) == 1 else {}
        known = alias | self._cores | self._devices
        if name not in known:
            raise InputError(f"there is no root or device {name!r}{near_miss(name, known)}")
        return known[name].descriptor, self._user_namespace

    def new_socket(self, node: str) -> socket.socket:
        """The end to give to that node's next agent."""
        if node in self._agents:
            self._agents[node][0].close()
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        ours.setblocking(False)
        self._agents[node] = ours, {}
        return theirs

    def update(self, network: Network, slas: Iterable[Sla]) -> list[Host]:
        """Bring namespaces and agents up to date. Returns the hosts that are new or changed."""
        before, was_full = self.hosts(), bool(self._addressing.left_out)
        self._addressing.update(network, slas)
        if self._addressing.left_out and not was_full:
            terminal.warn(f"only the first {MOST_DEVICES:,} devices get a namespace")
        for root in network.roots:
            if root not in self._cores:
                self._cores[root] = Namespace(self._mtu, forwards=True)
                ipv6 = [CORE_IPV6_ADDRESS] if self._mtu >= _LEAST_IPV6_MTU else []
                self._cores[root].set_addresses([CORE_ADDRESS, *ipv6])
        for device, addresses in self._addressing.addresses().items():
            if device not in self._devices:
                self._devices[device] = Namespace(self._mtu)
            if complaint := self._devices[device].set_addresses(addresses):
                terminal.warn(f"device {device!r} cannot take {', '.join(addresses)}: {complaint}")
        holdings = self._holdings(network)
        for node, (agent, sent) in self._agents.items():
            # An agent that is dead or is not reading is sent the rest later.
            with suppress(OSError):
                _send_changes(agent, sent, holdings[node])
        known = {host.name: host for host in before}
        return [host for host in self.hosts() if known.get(host.name) != host]

    def close(self) -> None:
        for agent, _ in self._agents.values():
            agent.close()
        for namespace in (*self._cores.values(), *self._devices.values()):
            namespace.close()
        os.close(self._user_namespace)

    def _holdings(self, network: Network) -> Mapping[str, _Holdings]:
        found: defaultdict[str, _Holdings] = defaultdict(dict)
        for prefix, route in self._addressing.routes().items():
            # After a failover, any root may be the one that leads to the device.
            for node in (route.node, *network.roots):
                found[node]["route", prefix] = route
        for root in network.roots:
            found[root]["interface", CORE] = self._cores[root].tun
        for device, namespace in self._devices.items():
            found[self._addressing.nodes[device]]["interface", device] = namespace.tun
        return found


def _send_changes(agent: socket.socket, sent: _Holdings, wanted: _Holdings) -> None:
    for key in sent.keys() - wanted.keys():
        agent.send(json.dumps([*key, None]).encode())
        del sent[key]
    for key, value in wanted.items():
        if sent.get(key) != value:
            if isinstance(value, int):
                socket.send_fds(agent, [json.dumps([*key, True]).encode()], [value])
            else:
                agent.send(json.dumps([*key, value]).encode())
            sent[key] = value
