"""Addresses written as HOST:PORT."""

import ipaddress

MOST_ADDRESSES = 8


class AddressError(ValueError):
    """An address is malformed, or may not be used in plain text."""


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    elif ":" in host:
        host = ""
    plain = host and not any(character in host for character in "/ ,")
    if not (plain and port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise AddressError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:7700 or [::1]:7700")
    return host, int(port)


def split_addresses(addresses: str) -> tuple[str, ...]:
    """The controllers in `HOST:PORT,HOST:PORT`, in order and each once."""
    listed = tuple(dict.fromkeys(address.strip() for address in addresses.split(",")))
    if len(listed) > MOST_ADDRESSES:
        raise AddressError(f"{len(listed)} addresses are listed, and the limit is {MOST_ADDRESSES}")
    for address in listed:
        split_address(address)
    return listed


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    """Judged by the text alone, since what a name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
