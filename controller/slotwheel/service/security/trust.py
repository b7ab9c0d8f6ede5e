"""What the controller's TLS files said when they were read: who it is, and whom it believes."""

import ssl
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from slotwheel.service.security.authority import REVOKED_FILE
from slotwheel.service.security.holders import Holder, holder_of
from slotwheel.service.settings import Denied
from slotwheel_agent.tls import CertificateError, out_of_date, read_identity, read_pem

_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion, ssl.SSLError)


@dataclass(frozen=True)
class Caller:
    holder: Holder
    serial: int
    expires: datetime


class Trust:
    """Raises `CertificateError` unless `path` is a controller's identity that is valid now."""

    def __init__(self, path: Path) -> None:
        self.identity = read_identity(path)
        try:
            own = x509.load_pem_x509_certificate(self.identity.certificate)
            self.authorities = x509.load_pem_x509_certificates(self.identity.authorities)
            holder = holder_of(own)
            self.web_context = _web_context(path, self.identity.authorities)
        except _UNREADABLE:
            raise CertificateError(f"{path}: is damaged") from None
        if holder is None or holder.role != "controller":
            raise CertificateError(f"{path}: names {holder or 'nobody'}, and not a controller")
        if fault := out_of_date(*self.identity.validity()):
            raise CertificateError(f"{path}: the certificate {fault}")
        self.expires = own.not_valid_after_utc
        self._callers: dict[bytes, Caller] = {}

    def caller(self, certificate_pem: bytes) -> Caller:
        """Raises `Denied`. The handshake's own check is not enough: a connection outlives it."""
        if (caller := self._callers.get(certificate_pem)) is None:
            caller = self._callers[certificate_pem] = self._identify(certificate_pem)
        if caller.expires < datetime.now(UTC):
            when = f"{caller.expires:%Y-%m-%d %H:%M:%S} UTC"
            raise Denied(f"the certificate of {caller.holder} expired on {when}; issue a new one")
        return caller

    def _identify(self, certificate_pem: bytes) -> Caller:
        try:
            certificate = x509.load_pem_x509_certificate(certificate_pem)
            holder = holder_of(certificate)
        except _UNREADABLE:
            holder = None
        if holder is None:
            raise Denied("the certificate names no agent, operator or viewer")
        if not any(_issued_by(certificate, authority) for authority in self.authorities):
            raise Denied(f"the certificate of {holder} is not from an authority trusted here")
        return Caller(holder, certificate.serial_number, certificate.not_valid_after_utc)

    def read_revoked(self, path: Path) -> frozenset[int]:
        """The serial numbers in a file of revocation lists, each from a trusted authority."""
        if not path.exists():
            raise CertificateError(f"{path}: is missing; copy {REVOKED_FILE} from the authority")
        blocks = read_pem(path)
        try:
            lists = [x509.load_pem_x509_crl(block) for _, block in blocks]
            keys = [authority.public_key() for authority in self.authorities]
            trusted = [any(map(listed.is_signature_valid, keys)) for listed in lists]  # type: ignore[arg-type]
        except _UNREADABLE:
            lists = []
        if not lists:
            raise CertificateError(f"{path}: is not a revocation list")
        if not all(trusted):
            raise CertificateError(f"{path}: is not from an authority that the controller trusts")
        return frozenset(entry.serial_number for listed in lists for entry in listed)


def _issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def _web_context(path: Path, authorities: bytes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path, password=b"")
    context.load_verify_locations(cadata=authorities.decode())
    # Optional in the handshake only, so that a browser without one can be told what it lacks.
    context.verify_mode = ssl.CERT_OPTIONAL
    return context
