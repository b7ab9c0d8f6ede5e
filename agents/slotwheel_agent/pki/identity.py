"""An identity file: a private key, its certificate, and then the authorities to trust, in PEM.

Being one file, it is replaced in one step. Intermediates among the authorities that lead from the
certificate to its root are also shown to the peer, which then needs to know only the root.
"""

import ssl
import time
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable
from pathlib import Path

from slotwheel_agent.pki.x509 import Certificate, chain_of, pem_blocks, read_certificate

MAX_FILE_BYTES = 16 * 2**20

# gRPC offers only these for the handshake's own signature, and Python cannot change its offer.
# Its library, BoringSSL, also checks certificates that were signed with P-521 or Ed25519.
_HOLDER_KEYS = ("P-256", "P-384", "RSA")
_BAD_AUTHORITY_KEYS = ("Ed448", "secp256k1", "brainpool", "unnamed curve")
_OPENSSL_REASONS = {
    "EE_KEY_TOO_SMALL": "its RSA key has fewer than 2048 bits",
    "CA_KEY_TOO_SMALL": "an authority's RSA key has fewer than 2048 bits",
    "CA_MD_TOO_WEAK": "a certificate is signed with SHA-1 or MD5; use SHA-256",
    "KEY_VALUES_MISMATCH": "its key does not match the first certificate, which must be its own",
}


class CertificateError(ValueError):
    """A file is missing, or is not what it should be. The message names it."""


class CannotRead(CertificateError):
    """The fault may pass without the file changing."""


class Identity:
    """What the file held when it was read. Raises `CertificateError`, but never for its dates."""

    def __init__(self, path: Path) -> None:
        blocks = read_pem(path)
        keys = [text for label, text, _ in blocks if label.endswith("PRIVATE KEY")]
        encoded = [data for label, _, data in blocks if label == "CERTIFICATE"]
        if len(keys) != 1 or len(encoded) < 2:
            raise CertificateError(
                f"{path}: must hold a private key, its certificate and the authority's "
                "certificate, as the .pem files of `slotwheel certs issue` do"
            )
        try:
            self.certificates = tuple(map(read_certificate, encoded))
        except ValueError:
            raise CertificateError(f"{path}: holds a damaged certificate") from None
        self.path = path
        self.key = keys[0]
        self.own, *others = self.certificates
        self.authorities = _one_copy_of_each(others, time.time())
        self.chain = chain_of(self.own, self.authorities)
        # What gRPC takes.
        self.chain_pem = self.own.pem + b"".join(c.pem for c in self.chain[1:] if not c.is_root)
        self.authorities_pem = b"".join(each.pem for each in self.authorities)
        self._check_keys()

    def describe(self, certificate: Certificate) -> str:
        if certificate is self.own:
            return f"the certificate in {self.path}"
        return f"the {title(certificate)} in {self.path}"

    def out_of_date(self, now: float) -> str:
        """Why it or one of its issuers is not valid now, or nothing."""
        for each in self.chain:
            if fault := each.out_of_date(now):
                return f"{self.describe(each)} {fault}"
        return ""

    def _check_keys(self) -> None:
        """gRPC would accept these files, and then fail every connection without saying why."""
        if self.own.key.kind not in _HOLDER_KEYS:
            raise CertificateError(
                f"{self.path}: its key is {self.own.key.kind}, which gRPC cannot use in a "
                "handshake; use ECDSA P-256 or P-384, or RSA"
            )
        for each in self.chain[1:]:
            check_authority_key(each, self.path)
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(self.path, password=b"")
        except ssl.SSLError as error:
            other = "is damaged, or its key is encrypted or does not match its certificate"
            reason = _OPENSSL_REASONS.get(error.reason, other)
            raise CertificateError(f"{self.path}: {reason}") from None
        except OSError as error:
            raise CannotRead(f"{self.path}: cannot be read: {error.strerror}") from None


def check_authority_key(authority: Certificate, path: Path) -> None:
    if authority.key.kind.startswith(_BAD_AUTHORITY_KEYS):
        raise CertificateError(
            f"{path}: the key of the {title(authority)} is {authority.key.kind}, which gRPC "
            "cannot check; use ECDSA P-256, P-384 or P-521, Ed25519 or RSA"
        )


def title(authority: Certificate) -> str:
    return f"{'' if authority.is_root else 'intermediate '}authority {authority.name!r}"


def read_pem(path: Path) -> list[tuple[str, bytes, bytes]]:
    """Each block's label, its text and its decoded bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CannotRead(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise CertificateError(f"{path}: is above the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        raise CertificateError(f"{path}: was saved as UTF-16; copy the file as it was issued")
    try:
        return pem_blocks(content)
    except ValueError:
        raise CertificateError(f"{path}: is damaged or cut short") from None


def _one_copy_of_each(authorities: Iterable[Certificate], now: float) -> tuple[Certificate, ...]:
    """Given an authority and its renewal, BoringSSL takes either, even one that has expired."""
    copies: dict[tuple[str, bytes], list[Certificate]] = {}
    for each in authorities:
        copies.setdefault((each.authority_id, each.issuer), []).append(each)
    return tuple(
        max(group, key=lambda each: (not each.out_of_date(now), each.last))
        for group in copies.values()
    )
