"""The agent's own reading of certificates and lists, held to the `cryptography` library."""

import random
from contextlib import suppress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from slotwheel_agent.pki.x509 import pem_blocks, read_certificate, read_revocation_list
from tests.support import pki

DIGESTS = (hashes.SHA224(), hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
SIGNINGS = [
    ("Ed25519", {}),
    *((key, {"digest": d}) for key in ("P-256", "P-384", "P-521", "RSA") for d in DIGESTS),
    *(
        ("RSA", {"digest": d, "rsa_padding": padding.PSS(padding.MGF1(d), salt)})
        for d, salt in zip(DIGESTS, (0, 32, 20, padding.PSS.MAX_LENGTH), strict=True)
    ),
]


def encoded(pem):
    return pem_blocks(pem)[0][2]


def flipped(data, place, bit):
    return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


@pytest.mark.parametrize(("key", "signing"), SIGNINGS)
def test_a_signature_holds_only_for_its_key_and_its_bytes(key, signing):
    root = pki.root(key=key)
    authority = read_certificate(encoded(root.pem))
    listed = encoded(root.revoking(root.controller(serial=0x1234567890), **signing))
    assert read_revocation_list(listed).is_from(authority)
    for place in (listed.index(bytes.fromhex("1234567890")), len(listed) - 9):
        assert not read_revocation_list(flipped(listed, place, 0)).is_from(authority)
    namesake = pki.root(key="1024-bit RSA" if key == "RSA" else key)
    assert not read_revocation_list(listed).is_from(read_certificate(encoded(namesake.pem)))


@pytest.mark.parametrize("bits", [1025, 1031])
def test_rsa_keys_need_not_fill_their_bytes(bits):
    root = pki.root(key=rsa.generate_private_key(65537, bits))
    for scheme in (padding.PKCS1v15(), padding.PSS(padding.MGF1(hashes.SHA256()), 32)):
        listed = read_revocation_list(encoded(root.revoking(rsa_padding=scheme)))
        assert listed.is_from(read_certificate(encoded(root.pem)))


@pytest.mark.parametrize("years", [-40, 1, 40, 7000])
def test_fields_are_read_as_the_library_reads_them(years):
    root, end = pki.root("Zürich"), years * 365 * pki.DAY
    party = root.controller(start=end - pki.DAY, end=end)
    ours, theirs = read_certificate(encoded(party.pem)), party.certificate
    assert (ours.serial, ours.issuer) == (theirs.serial_number, theirs.issuer.public_bytes())
    assert ours.first == theirs.not_valid_before_utc.timestamp()
    assert ours.last == theirs.not_valid_after_utc.timestamp()
    assert ours.pem == party.pem and not ours.is_authority
    pem = root.revoking(party, next_update=end)
    listed = read_revocation_list(encoded(pem))
    assert listed.next_update == x509.load_pem_x509_crl(pem).next_update_utc.timestamp()
    assert (listed.serials, listed.issuer_name) == ({ours.serial}, "Zürich")


@pytest.mark.parametrize("key", ["P-256", "Ed25519", "RSA"])
def test_damage_is_a_value_error_and_never_changes_what_a_good_list_says(key):
    chance, root = random.Random(1), pki.root(key=key)
    certificate, listed = encoded(root.pem), encoded(root.revoking(root.controller()))
    authority, serials = read_certificate(certificate), read_revocation_list(listed).serials
    for place in range(len(certificate)):
        with pytest.raises(ValueError):
            read_certificate(certificate[:place])
        with suppress(ValueError):
            read_certificate(flipped(certificate, place, chance.randrange(8)))
    for place in chance.sample(range(len(listed)), 30):
        with suppress(ValueError):
            damaged = read_revocation_list(flipped(listed, place, chance.randrange(8)))
            assert damaged.serials == serials or not damaged.is_from(authority)
