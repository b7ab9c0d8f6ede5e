"""What the controller's identity file said when it was read: who it is, and whom it believes."""

import ssl
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from slotwheel.service.security.holders import Holder, holder_of
from slotwheel.service.settings import Denied
from slotwheel_agent.pki.identity import CertificateError, Identity
from slotwheel_agent.pki.x509 import (
    MAX_CHAIN,
    Certificate,
    chain_of,
    names_as_issuer,
    pem_blocks,
    read_certificate,
)

_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion, ssl.SSLError)
_CALLERS_REMEMBERED = 2**16


@dataclass(frozen=True)
class Caller:
    holder: Holder
    # Its certificate, and then each one's issuer.
    chain: tuple[Certificate, ...]


class Trust(Identity):
    """Raises `CertificateError` unless `path` is a controller's identity."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            holder = holder_of(x509.load_der_x509_certificate(self.own.encoded))
            self.web_context = _web_context(path, self.authorities_pem)
        except (*_UNREADABLE, OSError):
            raise CertificateError(f"{path}: is damaged") from None
        if holder is None or holder.role != "controller":
            raise CertificateError(f"{path}: names {holder or 'nobody'}, and not a controller")
        self.caller = lru_cache(_CALLERS_REMEMBERED)(self._identify)

    def _identify(self, shown_pem: bytes) -> Caller:
        """Raises `Denied`. The handshake's own check is not enough: a connection outlives it."""
        try:
            own, *sent = (read_certificate(d) for _, _, d in pem_blocks(shown_pem)[:MAX_CHAIN])
            holder = holder_of(x509.load_der_x509_certificate(own.encoded))
        except _UNREADABLE:
            holder = None
        if holder is None:
            raise Denied("the certificate names no agent, operator or viewer")
        pool = [*self.authorities, *(each for each in sent if each.is_authority)]
        chain = chain_of(own, pool, _is_issued_by)
        trusted = [place for place, each in enumerate(chain) if each in self.authorities]
        if not trusted:
            raise Denied(f"the certificate of {holder} is not from an authority trusted here")
        return Caller(holder, chain[: trusted[-1] + 1])


def _is_issued_by(certificate: Certificate, authority: Certificate) -> bool:
    if not names_as_issuer(certificate, authority):
        return False
    try:
        issuer = x509.load_der_x509_certificate(authority.encoded)
        x509.load_der_x509_certificate(certificate.encoded).verify_directly_issued_by(issuer)
    except (*_UNREADABLE, InvalidSignature):
        return False
    return True


def _web_context(path: Path, authorities: bytes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path, password=b"")
    context.load_verify_locations(cadata=authorities.decode())
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # As gRPC does.
    # Optional in the handshake only, so that a browser without one can be told what it lacks.
    context.verify_mode = ssl.CERT_OPTIONAL
    # A session that is resumed from a ticket has lost the visitor's intermediates.
    context.options |= ssl.OP_NO_TICKET
    context.num_tickets = 0
    return context
