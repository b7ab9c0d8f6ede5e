"""Certificates and revocation lists as other authorities make them, with any keys and dates."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.x509.oid import NameOID

DAY = 86_400
PEM = serialization.Encoding.PEM
KEYS = {
    "P-256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "P-384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "P-521": lambda: ec.generate_private_key(ec.SECP521R1()),
    "secp256k1": lambda: ec.generate_private_key(ec.SECP256K1()),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
    "Ed448": ed448.Ed448PrivateKey.generate,
    "RSA": cache(lambda: rsa.generate_private_key(65537, 2048)),
    "1024-bit RSA": lambda: rsa.generate_private_key(65537, 1024),
}


def in_seconds(seconds):
    return datetime.now(UTC) + timedelta(seconds=seconds)


@dataclass
class Party:
    """`start`, `end` and `next_update` are in seconds from now."""

    key: object
    certificate: x509.Certificate

    @property
    def pem(self):
        return self.certificate.public_bytes(PEM)

    @property
    def key_pem(self):
        plain = serialization.NoEncryption()
        return self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, plain)

    def intermediate(self, name="intermediate", **terms):
        return _issue(self, name, x509.BasicConstraints(True, None), **terms)

    def holder(self, role, name, **terms):
        names = [x509.UniformResourceIdentifier(f"slotwheel://{role}/{name}")]
        if role == "controller":
            names.append(x509.IPAddress(ip_address(name)))
        return _issue(self, name, x509.SubjectAlternativeName(names), **terms)

    def controller(self, **terms):
        return self.holder("controller", "127.0.0.1", **terms)

    def revoking(self, *parties, next_update=DAY, entries=(), digest=None, **signing):
        """A revocation list."""
        entries = [
            *(
                x509.RevokedCertificateBuilder(p.certificate.serial_number, in_seconds(0)).build()
                for p in parties
            ),
            *entries,
        ]
        return (
            x509.CertificateRevocationListBuilder(revoked_certificates=entries)
            .issuer_name(self.certificate.subject)
            .last_update(in_seconds(next_update - 2 * DAY))
            .next_update(in_seconds(next_update))
            .sign(self.key, digest or _digest(self.key), **signing)
            .public_bytes(PEM)
        )

    def write(self, path, *others):
        """An identity file, replaced in one step."""
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(".new")
        draft.write_bytes(self.key_pem + self.pem + b"".join(other.pem for other in others))
        return draft.replace(path)

    def as_authority(self, directory, *issuers):
        """A directory for `slotwheel certs`."""
        directory.mkdir()
        (directory / "ca.key").write_bytes(self.key_pem)
        (directory / "ca.crt").write_bytes(b"".join(each.pem for each in (self, *issuers)))
        return directory


def controller_files(directory, root, own=None, *intermediates, revoked=None):
    """What `secured` needs."""
    (own or root.controller()).write(directory / "controller.pem", *intermediates, root)
    (directory / "ca.crt").write_bytes(root.pem)
    (directory / "revoked.crl").write_bytes(revoked or root.revoking())
    return directory


def root(name="root", **terms):
    return _issue(None, name, x509.BasicConstraints(True, None), **terms)


def _issue(issuer, name, extension, *, key="P-256", start=-DAY, end=999 * DAY, serial=None):
    key = KEYS[key]() if isinstance(key, str) else key
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signer = issuer.key if issuer else key
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(serial or x509.random_serial_number())
        .not_valid_before(in_seconds(start))
        .not_valid_after(in_seconds(end))
        .add_extension(extension, critical=False)
        .sign(signer, _digest(signer))
    )
    return Party(key, certificate)


def _digest(key):
    is_edwards = isinstance(key, ed25519.Ed25519PrivateKey | ed448.Ed448PrivateKey)
    return None if is_edwards else hashes.SHA256()
