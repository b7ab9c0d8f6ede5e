"""Making X.509 certificates and revocation lists. No I/O, and the caller gives the time."""

import ipaddress
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from slotwheel.model import InputError
from slotwheel.service.security.holders import Holder

AUTHORITY_DAYS = 20 * 365
# A certificate works at once on a host whose clock is this far behind.
_BACKDATING = timedelta(hours=1)
_AUTHORITY_NAME = "slotwheel authority "
_HOST_NAME = re.compile(r"(?!.{254})[\w-]{1,63}(\.[\w-]{1,63})*", re.ASCII)

SigningKey = ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey | rsa.RSAPrivateKey


@dataclass(frozen=True)
class Keyed:
    key: SigningKey
    certificate: x509.Certificate

    @property
    def digest(self) -> hashes.SHA256 | None:
        """What it signs with. Ed25519 brings its own."""
        return None if isinstance(self.key, ed25519.Ed25519PrivateKey) else hashes.SHA256()

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)


def new_authority(now: datetime) -> Keyed:
    key = ec.generate_private_key(ec.SECP256R1())
    # Two authorities are trusted side by side during a changeover, so their names must differ.
    name = _name(f"{_AUTHORITY_NAME}{secrets.token_hex(4)}")
    certificate = (
        _draft(name, key, now, now + timedelta(days=AUTHORITY_DAYS))
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_usage(authority=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    return Keyed(key, certificate)


def is_from_elsewhere(authority: x509.Certificate) -> bool:
    """Whether something other than `new_authority` made it."""
    return not authority.subject.rfc4514_string().startswith(f"CN={_AUTHORITY_NAME}")


def new_certificate(
    authority: Keyed, holder: Holder, hosts: Sequence[str], now: datetime, until: datetime
) -> Keyed:
    """Only a controller's can serve, and only it has `hosts`."""
    key, issuer = ec.generate_private_key(ec.SECP256R1()), authority.certificate
    serves = holder.role == "controller"
    purpose = ExtendedKeyUsageOID.SERVER_AUTH if serves else ExtendedKeyUsageOID.CLIENT_AUTH
    names = [x509.UniformResourceIdentifier(holder.uri), *map(_host, hosts if serves else ())]
    certificate = (
        _draft(_name(f"{holder.role} {holder.name}"), key, now, until)
        .issuer_name(issuer.subject)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_usage(authority=False), critical=True)
        .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(_signed_by(authority), critical=False)
        .sign(authority.key, authority.digest)
    )
    return Keyed(key, certificate)


def serves_at(certificate: x509.Certificate, host: str) -> bool:
    """Whether it was issued for that name or address."""
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return _host(host) in names


def revocation_list(authority: Keyed, revoked: Mapping[int, datetime], now: datetime) -> bytes:
    """`revoked` says when each serial number was. The list lasts as long as its authority."""
    entries = [
        x509.RevokedCertificateBuilder(serial, when).build() for serial, when in revoked.items()
    ]
    return (
        x509.CertificateRevocationListBuilder(revoked_certificates=entries)
        .issuer_name(authority.certificate.subject)
        .last_update(now - _BACKDATING)
        .next_update(authority.certificate.not_valid_after_utc)
        .add_extension(x509.CRLNumber(len(entries)), critical=False)
        .add_extension(_signed_by(authority), critical=False)
        .sign(authority.key, authority.digest)
        .public_bytes(serialization.Encoding.PEM)
    )


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, now: datetime, until: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(2**127 + secrets.randbits(127))
        .not_valid_before(now - _BACKDATING)
        .not_valid_after(until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _name(text: str) -> x509.Name:
    """For people only: nothing is decided by it."""
    short = "".join(filter(str.isprintable, text)).encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _host(text: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(text.removeprefix("[").removesuffix("]")))
    except ValueError:
        if not _HOST_NAME.fullmatch(text):
            raise InputError(
                f"{text!r} is not a host name or an IP address; give it in ASCII, with no port"
            ) from None
        return x509.DNSName(text)


def _signed_by(authority: Keyed) -> x509.AuthorityKeyIdentifier:
    # Other authorities derive their key's id in other ways, and a chain is built by that id.
    for extension in authority.certificate.extensions:
        if isinstance(extension.value, x509.SubjectKeyIdentifier):
            return x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(extension.value)
    return x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())


def _usage(*, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
