"""The driver's `--option KEY=VALUE` settings."""

import socket
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from slotwheel_agent.addresses import join_address
from slotwheel_agent.drivers.base import Refusal, Setup
from slotwheel_agent.drivers.options import Options
from slotwheel_agent.emulator.session import LEAST_PATIENCE_MS

_KEYS = (
    "listen",
    "traffic",
    "patience",
    "record",
    "seed",
    "interfaces",
    "udp-in.SLA",
    "udp-out.SLA",
)


class Address(NamedTuple):
    host: str
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def __str__(self) -> str:
        return join_address(self.host, self.port)


@dataclass(frozen=True)
class EmulatorSettings:
    listen: Address
    makes_traffic: bool
    patience_s: float
    record: Path | None
    udp_in: dict[str, Address]
    udp_out: dict[str, Address]
    seed: int
    # The file descriptor on which `slotwheel lab --ip` hands over TUN interfaces.
    interfaces: int | None


def read_settings(setup: Setup) -> EmulatorSettings:
    ports: dict[str, dict[str, Address]] = {"udp-in": {}, "udp-out": {}}
    others = {}
    for key, value in setup.options.items():
        kind, _, sla = key.partition(".")
        if kind in ports and sla:
            ports[kind][sla] = parse_address(value, f"option {key}", insecure=setup.insecure)
        else:
            others[key] = value
    options = Options(others, _KEYS)

    given = options.text("listen") or "0"
    listen = parse_address(given, "option listen", insecure=setup.insecure, least_port=0)
    if ip_address(listen.host).is_unspecified:
        raise Refusal("option listen must be the address at which children reach this node")
    if (traffic := options.text("traffic") or "none") not in ("none", "full"):
        raise Refusal(f"option traffic must be 'none' or 'full', not {traffic!r}")
    if (patience_ns := options.time_ns("patience", 10**9)) < LEAST_PATIENCE_MS * 10**6:
        raise Refusal(f"option patience must be at least {LEAST_PATIENCE_MS}ms")
    record = Path(options.text("record")) if options.text("record") else None
    if record and (record.is_dir() or not record.parent.is_dir()):
        raise Refusal(f"option record must name a file in a directory that exists, not {record}")
    return EmulatorSettings(
        listen,
        traffic == "full",
        patience_ns / 1e9,
        record,
        ports["udp-in"],
        ports["udp-out"],
        options.count("seed", least=0) or 0,
        options.count("interfaces"),
    )


@lru_cache(maxsize=1024)  # Every config repeats the address of its parent.
def parse_address(text: str, what: str, *, insecure: bool, least_port: int = 1) -> Address:
    """`HOST:PORT`, or a bare port on loopback. No name is looked up, so none can mislead."""
    host, _, port = text.strip().rpartition(":")
    try:
        address = ip_address("127.0.0.1" if host in ("", "localhost") else host.strip("[]"))
    except ValueError:
        raise Refusal(f"{what}: {text!r} is not an IP address and a port") from None
    if not address.is_loopback and not insecure:
        raise Refusal(
            f"{what}: {text} is beyond loopback, and the emulator's traffic is plain text; "
            "start the agent with --insecure to allow that"
        )
    if not (port.isdecimal() and len(port) < 6 and least_port <= int(port) < 2**16):
        raise Refusal(f"{what}: the port must be from {least_port} to 65535, not {port!r}")
    return Address(str(address), int(port))
