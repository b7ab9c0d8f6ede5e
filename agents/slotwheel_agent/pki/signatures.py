"""Whether an authority signed a revocation list.

TLS libraries check every certificate. But gRPC's Python API takes no revocation list, and `ssl`
checks one only inside a handshake, where a stale list refuses every peer. An access point has no
other library, so this one check is done here. The tests hold it to `cryptography`.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from slotwheel_agent.pki import der
from slotwheel_agent.pki.curves import NIST_CURVES, ed25519_verifies

_RSA, _RSA_PSS, _ED25519 = "1.2.840.113549.1.1.1", "1.2.840.113549.1.1.10", "1.3.101.112"
_ELLIPTIC_CURVE = "1.2.840.10045.2.1"
_KEY_KINDS = {
    _RSA: "RSA",
    _RSA_PSS: "RSA-PSS",
    _ED25519: "Ed25519",
    "1.3.101.113": "Ed448",
    "1.2.840.10040.4.1": "DSA",
    "1.3.132.0.33": "P-224",
    "1.2.840.10045.3.1.7": "P-256",
    "1.3.132.0.34": "P-384",
    "1.3.132.0.35": "P-521",
    "1.3.132.0.10": "secp256k1",
    "1.3.36.3.3.2.8.1.1.7": "brainpoolP256r1",
    "1.3.36.3.3.2.8.1.1.11": "brainpoolP384r1",
    "1.3.36.3.3.2.8.1.1.13": "brainpoolP512r1",
}
# Each hash's own identifier, and those of RSA and of ECDSA signatures that use it.
_HASHES = {
    "sha1": ("1.3.14.3.2.26", "1.2.840.113549.1.1.5", "1.2.840.10045.4.1"),
    "sha224": ("2.16.840.1.101.3.4.2.4", "1.2.840.113549.1.1.14", "1.2.840.10045.4.3.1"),
    "sha256": ("2.16.840.1.101.3.4.2.1", "1.2.840.113549.1.1.11", "1.2.840.10045.4.3.2"),
    "sha384": ("2.16.840.1.101.3.4.2.2", "1.2.840.113549.1.1.12", "1.2.840.10045.4.3.3"),
    "sha512": ("2.16.840.1.101.3.4.2.3", "1.2.840.113549.1.1.13", "1.2.840.10045.4.3.4"),
}
_HASH_OF = {oid: name for name, oids in _HASHES.items() for oid in oids}
# What stands before the digest in a PKCS #1 v1.5 signature (RFC 8017, section 9.2).
_DIGEST_INFO = {
    "sha1": "3021300906052b0e03021a05000414",
    "sha224": "302d300d06096086480165030402040500041c",
    "sha256": "3031300d060960864801650304020105000420",
    "sha384": "3041300d060960864801650304020205000430",
    "sha512": "3051300d060960864801650304020305000440",
}
_PSS_HASH_TAG = 0xA0


@dataclass(frozen=True)
class PublicKey:
    # Such as "P-256", or the object identifier of a kind that has no name here.
    kind: str
    value: bytes

    @classmethod
    def read(cls, info: der.Element) -> Self:
        algorithm, value = info.parts()
        name, *parameters = algorithm.parts()
        if (oid := name.oid()) == _ELLIPTIC_CURVE:
            (curve,) = parameters
            oid = "unnamed curve" if curve.tag == der.SEQUENCE else curve.oid()
        return cls(_KEY_KINDS.get(oid, oid), value.bits())


@dataclass(frozen=True)
class Signature:
    message: bytes
    algorithm: der.Element
    value: bytes


# Agents that share a process share their list, too.
@lru_cache(maxsize=8)
def is_signed_by(signature: Signature, key: PublicKey) -> bool:
    try:
        name, *parameters = signature.algorithm.parts()
        if (oid := name.oid()) == _ED25519 and key.kind == "Ed25519":
            return ed25519_verifies(key.value, signature.message, signature.value)
        hash_name = _HASH_OF[_pss_hash(parameters) if oid == _RSA_PSS else oid]
        digest = hashlib.new(hash_name, signature.message).digest()
        if key.kind in ("RSA", "RSA-PSS"):
            return _rsa_verifies(key.value, hash_name, digest, signature.value, oid == _RSA_PSS)
        r, s = map(der.Element.integer, der.only(signature.value).parts())
        return NIST_CURVES[key.kind].verifies(key.value, digest, r, s)
    except (ValueError, KeyError):
        return False


def _pss_hash(parameters: list[der.Element]) -> str:
    (fields,) = parameters
    for field in fields.parts():
        if field.tag == _PSS_HASH_TAG:
            name, *_ = der.only(field.body).parts()
            return name.oid()
    return _HASHES["sha1"][0]


def _rsa_verifies(key: bytes, hash_name: str, digest: bytes, value: bytes, is_pss: bool) -> bool:
    modulus, exponent = map(der.Element.integer, der.only(key).parts())
    if not 0 < (number := int.from_bytes(value)) < modulus:
        return False
    opened, bits = pow(number, exponent, modulus), modulus.bit_length()
    if is_pss:
        return _pss_verifies(opened, bits - 1, hash_name, digest)
    tail, size = b"\x00" + bytes.fromhex(_DIGEST_INFO[hash_name]) + digest, (bits + 7) // 8
    return opened.to_bytes(size) == b"\x00\x01" + tail.rjust(size - 2, b"\xff")


def _pss_verifies(opened: int, bits: int, hash_name: str, digest: bytes) -> bool:
    """RFC 8017, section 9.1.2, with one hash for message and mask, and a salt of any length."""
    if opened.bit_length() > bits or opened & 0xFF != 0xBC:
        return False
    encoded = opened.to_bytes((bits + 7) // 8)
    masked, seed = encoded[: -len(digest) - 1], encoded[-len(digest) - 1 : -1]
    counters = range(len(masked) // len(digest) + 1)
    mask = b"".join(hashlib.new(hash_name, seed + n.to_bytes(4)).digest() for n in counters)
    block = int.from_bytes(masked) ^ int.from_bytes(mask[: len(masked)])
    block &= (1 << bits - 8 * len(digest) - 8) - 1
    salted = block.to_bytes(len(masked)).lstrip(b"\x00")
    expected = hashlib.new(hash_name, bytes(8) + digest + salted[1:]).digest()
    return salted.startswith(b"\x01") and seed == expected
