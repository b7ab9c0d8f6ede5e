"""The certificates that the other end of a TLS connection shows."""

import socket
import ssl
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from slotwheel_agent.pki.identity import Identity
from slotwheel_agent.pki.x509 import Certificate, chain_of, read_certificate


def chains_at(
    host: str, port: int, identity: Identity, seconds: float
) -> Iterator[tuple[Certificate, ...] | Exception]:
    """For each address of `host` in turn, the server's chain as OpenSSL verified it, or why not.

    Each takes one handshake, in which we show no certificate and send no data. The host's name is
    left for gRPC to check.
    """
    try:
        context = _context(identity.authorities_pem)
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        yield error
        return
    for family, kind, protocol, _, address in addresses:
        try:
            with socket.socket(family, kind, protocol) as plain:
                until = time.monotonic() + seconds / len(addresses)
                plain.settimeout(seconds / len(addresses))
                plain.connect(address)
                verified = _inner(_handshake(context, plain, host, until)).get_verified_chain()
            chain = [read_certificate(ssl.PEM_cert_to_DER_cert(c.public_bytes())) for c in verified]
        except (OSError, ValueError) as error:
            yield error
        else:
            # OpenSSL stops at the first authority that we trust, but its own issuer may revoke it.
            yield (*chain[:-1], *chain_of(chain[-1], identity.authorities))


@lru_cache(maxsize=8)
def _context(authorities_pem: bytes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # As gRPC does.
    context.set_alpn_protocols(["h2"])
    context.load_verify_locations(cadata=authorities_pem.decode())
    return context


def _handshake(
    context: ssl.SSLContext, plain: socket.socket, host: str, until: float
) -> ssl.SSLObject:
    """Our last message is never sent, as gRPC would log it as a caller with no certificate."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    connection = context.wrap_bio(incoming, outgoing, server_hostname=host)
    while (left := until - time.monotonic()) > 0:
        try:
            connection.do_handshake()
        except ssl.SSLWantReadError:
            plain.settimeout(left)
            plain.sendall(outgoing.read())
            if not incoming.write(plain.recv(2**16)):
                raise ConnectionError("it hung up in the handshake; does it use TLS?") from None
        else:
            return connection
    raise TimeoutError("timed out")


def shown_by_client(connection: ssl.SSLObject) -> bytes:
    """A client's certificate and those that it sent along, in PEM. Empty if it showed none."""
    shown = _inner(connection).get_unverified_chain() or ()
    return "".join(each.public_bytes() for each in shown if each is not None).encode()


def _inner(connection: ssl.SSLObject) -> Any:
    """Python has had the chains here since 3.10, and makes them public only in 3.13."""
    return connection._sslobj  # type: ignore[attr-defined]
