"""The fields of X.509 certificates and revocation lists (RFC 5280) that we act on.

Nothing here does I/O or reads a clock. Times are Unix seconds, and bad input raises `ValueError`.
"""

import base64
import hashlib
import re
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from slotwheel_agent.pki import der
from slotwheel_agent.pki.signatures import PublicKey, Signature, is_signed_by

MAX_CHAIN = 10

_BLOCK = re.compile(rb"-----BEGIN ([A-Z0-9 ]+)-----([A-Za-z0-9+/=\s]+)-----END \1-----")
_COMMON_NAME, _BASIC_CONSTRAINTS, _ENTRY_ISSUER = "2.5.4.3", "2.5.29.19", "2.5.29.29"
_KEY_ID, _ISSUER_KEY_ID = "2.5.29.14", "2.5.29.35"
_VERSION_TAG, _EXTENSIONS_TAG, _KEY_ID_TAG, _BOOLEAN, _BMP_STRING = 0xA0, 0xA3, 0x80, 0x01, 0x1E


@dataclass(frozen=True)
class Certificate:
    encoded: bytes
    serial: int
    # Names are compared as they are encoded. `name` is for people.
    subject: bytes
    issuer: bytes
    name: str
    first: int
    last: int
    key: PublicKey
    is_authority: bool
    key_id: bytes
    issuer_key_id: bytes

    @property
    def pem(self) -> bytes:
        return ssl.DER_cert_to_PEM_cert(self.encoded).encode()

    @property
    def is_root(self) -> bool:
        return names_as_issuer(self, self)

    @cached_property
    def authority_id(self) -> str:
        """An authority is a name and a key, so it stays the same when it is renewed."""
        return hashlib.sha256(self.subject + self.key.value).hexdigest()

    def out_of_date(self, now: float) -> str:
        """Why it is not valid now, or nothing."""
        if now >= self.last:
            return f"expired on {utc(self.last)}; issue a new one"
        return f"is not valid before {utc(self.first)}; check the clock" if now < self.first else ""


@dataclass(frozen=True)
class RevocationList:
    issuer: bytes
    issuer_name: str
    next_update: int | None
    serials: frozenset[int]
    signature: Signature

    def is_from(self, authority: Certificate) -> bool:
        return self.issuer == authority.subject and is_signed_by(self.signature, authority.key)


def pem_blocks(content: bytes) -> list[tuple[str, bytes, bytes]]:
    """Each block's label, its text and its decoded bytes."""
    blocks = [
        (found[1].decode(), found[0] + b"\n", base64.b64decode(found[2]))
        for found in _BLOCK.finditer(content)
    ]
    if len(blocks) != content.count(b"-----BEGIN "):
        raise ValueError("a block has no end")
    return blocks


def read_certificate(encoded: bytes) -> Certificate:
    signed, _, _ = der.only(encoded).parts()
    fields = [field for field in signed.parts() if field.tag != _VERSION_TAG]
    serial, _, issuer, validity, subject, key, *rest = fields
    first, last = map(_time, validity.parts())
    extensions = {}
    for field in rest:
        if field.tag == _EXTENSIONS_TAG:
            extensions = _extensions(der.only(field.body))

    def member(extension: str, tag: int) -> bytes:
        parts = der.only(extensions[extension]).parts() if extension in extensions else []
        return next((part.body for part in parts if part.tag == tag), b"")

    return Certificate(
        encoded=encoded,
        serial=serial.integer(),
        subject=subject.whole,
        issuer=issuer.whole,
        name=_common_name(subject),
        first=first,
        last=last,
        key=PublicKey.read(key),
        is_authority=any(member(_BASIC_CONSTRAINTS, _BOOLEAN)),
        key_id=der.only(extensions[_KEY_ID]).body if _KEY_ID in extensions else b"",
        issuer_key_id=member(_ISSUER_KEY_ID, _KEY_ID_TAG),
    )


def read_revocation_list(encoded: bytes) -> RevocationList:
    signed, algorithm, signature = der.only(encoded).parts()
    _, issuer, this_update, *rest = (field for field in signed.parts() if field.tag != der.INTEGER)
    _time(this_update)
    times = [_time(field) for field in rest if field.tag in (der.UTC_TIME, der.GENERALIZED_TIME)]
    entries = [entry for field in rest if field.tag == der.SEQUENCE for entry in field.parts()]
    serials, is_own = set(), True
    for entry in entries:
        serial, _, *extensions = entry.parts()
        # An indirect list also speaks of other authorities' certificates, from such an entry on.
        if extensions and (names := _extensions(extensions[0]).get(_ENTRY_ISSUER)):
            is_own = issuer.whole in names
        if is_own:
            serials.add(serial.integer())
    return RevocationList(
        issuer=issuer.whole,
        issuer_name=_common_name(issuer),
        next_update=min(times, default=None),
        serials=frozenset(serials),
        signature=Signature(signed.whole, algorithm, signature.bits()),
    )


def names_as_issuer(certificate: Certificate, authority: Certificate) -> bool:
    """Whether the names and key ids fit. It checks no signature."""
    key_ids = {certificate.issuer_key_id, authority.key_id} - {b""}
    return certificate.issuer == authority.subject and len(key_ids) < 2


def chain_of(
    leaf: Certificate,
    pool: Sequence[Certificate],
    is_issuer: Callable[[Certificate, Certificate], bool] = names_as_issuer,
) -> tuple[Certificate, ...]:
    """The leaf, its issuer, that one's issuer and so on, each the first in `pool` that fits."""
    chain = [leaf]
    while len(chain) < MAX_CHAIN and not chain[-1].is_root:
        issuers = (each for each in pool if each not in chain and is_issuer(chain[-1], each))
        if (issuer := next(issuers, None)) is None:
            break
        chain.append(issuer)
    return tuple(chain)


def utc(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _time(element: der.Element) -> int:
    text = element.body.decode()
    if element.tag == der.UTC_TIME:
        text = ("20" if text < "50" else "19") + text
    if not re.fullmatch(r"\d{14}Z", text):
        raise ValueError("not a time")
    return int(datetime.fromisoformat(f"{text[:8]}T{text[8:]}").timestamp())


def _extensions(sequence: der.Element) -> dict[str, bytes]:
    return {oid.oid(): value.body for oid, *_, value in map(der.Element.parts, sequence.parts())}


def _common_name(name: der.Element) -> str:
    for group in name.parts():
        for oid, value in map(der.Element.parts, group.parts()):
            if oid.oid() == _COMMON_NAME:
                encoding = "utf-16-be" if value.tag == _BMP_STRING else "utf-8"
                return value.body.decode(encoding, errors="replace")[:200]
    return ""
