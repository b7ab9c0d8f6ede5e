"""Checks of ECDSA (FIPS 186-5) and Ed25519 (RFC 8032) signatures, on plain integers.

They handle only public values, so their timing does not matter. Never sign with this arithmetic.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

P = TypeVar("P")
_Point = tuple[int, int]


@dataclass(frozen=True)
class NistCurve:
    """The curve y^2 = x^3 - 3x + b, with the base point (x, y). None is the point at infinity."""

    prime: int
    order: int
    x: int
    y: int

    def verifies(self, key: bytes, digest: bytes, r: int, s: int) -> bool:
        """`key` is an uncompressed point."""
        if not (0 < r < self.order and 0 < s < self.order and key.startswith(b"\x04")):
            return False
        middle = len(key) // 2 + 1
        public = int.from_bytes(key[1:middle]), int.from_bytes(key[middle:])
        hashed = int.from_bytes(digest) >> max(0, 8 * len(digest) - self.order.bit_length())
        inverse = pow(s, -1, self.order)
        a, b = hashed * inverse % self.order, r * inverse % self.order
        point = _combine(self._add, None, a, (self.x, self.y), b, public)
        return point is not None and point[0] % self.order == r

    def _add(self, one: _Point | None, other: _Point | None) -> _Point | None:
        if one is None or other is None:
            return one or other
        (x1, y1), (x2, y2), prime = one, other, self.prime
        if x1 != x2:
            slope = (y2 - y1) * pow(x2 - x1, -1, prime) % prime
        elif (y1 + y2) % prime:
            slope = 3 * (x1 * x1 - 1) * pow(2 * y1, -1, prime) % prime
        else:
            return None
        x = (slope * slope - x1 - x2) % prime
        return x, (slope * (x1 - x) - y1) % prime


NIST_CURVES = {
    "P-256": NistCurve(
        prime=2**256 - 2**224 + 2**192 + 2**96 - 1,
        order=0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
        x=0x6B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296,
        y=0x4FE342E2FE1A7F9B8EE7EB4A7C0F9E162BCE33576B315ECECBB6406837BF51F5,
    ),
    "P-384": NistCurve(
        prime=2**384 - 2**128 - 2**96 + 2**32 - 1,
        order=int(
            "FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFC7634D81F4372DDF58"
            "1A0DB248B0A77AECEC196ACCC52973",
            16,
        ),
        x=int(
            "AA87CA22BE8B05378EB1C71EF320AD746E1D3B628BA79B9859F741E082542A3855"
            "02F25DBF55296C3A545E3872760AB7",
            16,
        ),
        y=int(
            "3617DE4A96262C6F5D9E98BF9292DC29F8F41DBD289A147CE9DA3113B5F0B8C00A"
            "60B1CE1D7E819D7A431D7C90EA0E5F",
            16,
        ),
    ),
    "P-521": NistCurve(
        prime=2**521 - 1,
        order=int(
            "1FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF"
            "A51868783BF2F966B7FCC0148F709A5D03BB5C9B8899C47AEBB6FB71E91386409",
            16,
        ),
        x=int(
            "C6858E06B70404E9CD9E3ECB662395B4429C648139053FB521F828AF606B4D3DBA"
            "A14B5E77EFE75928FE1DC127A2FFA8DE3348B3C1856A429BF97E7E31C2E5BD66",
            16,
        ),
        y=int(
            "11839296A789A3BC0045C8A5FB42C7D1BD998F54449579B446817AFBD17273E662"
            "C97EE72995EF42640C550B9013FAD0761353C7086A272C24088BE94769FD16650",
            16,
        ),
    ),
}

# Ed25519's curve is -x^2 + y^2 = 1 + d x^2 y^2.
_PRIME = 2**255 - 19
_ORDER = 2**252 + 27742317777372353535851937790883648493
_D = -121665 * pow(121666, -1, _PRIME) % _PRIME
_BASE = b"\x58" + b"\x66" * 31


def ed25519_verifies(key: bytes, message: bytes, signature: bytes) -> bool:
    """Raises `ValueError` if the key or the signature is no point of the curve."""
    r, s = signature[:32], int.from_bytes(signature[32:], "little")
    if len(signature) != 64 or s >= _ORDER:
        return False
    k = int.from_bytes(hashlib.sha512(r + key + message).digest(), "little") % _ORDER
    x, y = _edwards_point(key)
    found = _combine(_edwards_add, (0, 1), s, _edwards_point(_BASE), k, (-x, y))
    return found == _edwards_point(r)


def _edwards_point(encoded: bytes) -> _Point:
    is_odd, y = divmod(int.from_bytes(encoded, "little"), 2**255)
    square = (y * y - 1) * pow(_D * y * y + 1, -1, _PRIME) % _PRIME
    root = pow(square, (_PRIME + 3) // 8, _PRIME)
    for x in (root, root * pow(2, (_PRIME - 1) // 4, _PRIME) % _PRIME):
        if x * x % _PRIME == square and y < _PRIME:
            return (x if x % 2 == is_odd else _PRIME - x), y
    raise ValueError("not a point of the curve")


def _edwards_add(one: _Point, other: _Point) -> _Point:
    (x1, y1), (x2, y2) = one, other
    t = _D * x1 * x2 * y1 * y2 % _PRIME
    inverse = pow(1 - t * t, -1, _PRIME)
    x, y = (x1 * y2 + x2 * y1) * (1 - t), (y1 * y2 + x1 * x2) * (1 + t)
    return x * inverse % _PRIME, y * inverse % _PRIME


def _combine(add: Callable[[P, P], P], zero: P, a: int, one: P, b: int, other: P) -> P:
    """a * one + b * other, by doubling and adding."""
    total, steps = zero, (zero, one, other, add(one, other))
    for bit in reversed(range(max(a, b).bit_length())):
        total = add(add(total, total), steps[(a >> bit & 1) + 2 * (b >> bit & 1)])
    return total
