"""A certificate authority in a directory: its key, what it has issued, and what it has revoked."""

import fcntl
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, TypeVar
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from slotwheel.files.atomic import write_atomically
from slotwheel.model import InputError
from slotwheel.model.checks import check_id
from slotwheel.service.security import certificates
from slotwheel.service.security.holders import Holder, holder_of
from slotwheel_agent.pki.identity import CertificateError, check_authority_key, title
from slotwheel_agent.pki.revocations import REVOKED_FILE
from slotwheel_agent.pki.x509 import Certificate, chain_of, pem_blocks, read_certificate

_KEY_FILE, _CERTIFICATE_FILE, _ISSUED_FILE = "ca.key", "ca.crt", "issued.crt"
_PRIVATE = 0o600
_LONGEST_FILE_STEM = 120

T = TypeVar("T")
_State = Literal["valid", "superseded", "expired", "revoked"]


@dataclass(frozen=True)
class Issued:
    """A `superseded` certificate still works, but its holder has been issued a newer one."""

    holder: Holder
    serial: int
    expires: datetime
    state: _State


@contextmanager
def authority_in(directory: Path, now: datetime, *, create: bool = False) -> Iterator["Authority"]:
    """The directory is locked meanwhile, so that no revocation overwrites another."""
    try:
        if create:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{directory}: cannot hold an authority: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield Authority(directory, now, create)
    finally:
        os.close(descriptor)


class Authority:
    """`ca.crt` holds its certificate and then, if it is an intermediate, its issuers'."""

    def __init__(self, directory: Path, now: datetime, create: bool) -> None:
        self._directory = directory
        self._now = now
        own = (_KEY_FILE, _CERTIFICATE_FILE, _ISSUED_FILE, REVOKED_FILE)
        present = {name for name in own if (directory / name).exists()}
        self.is_new = not present
        if self.is_new and not create:
            raise InputError(f"{directory}: has no authority; `slotwheel certs issue` makes one")
        self._issued: list[x509.Certificate] = []
        self._revoked: dict[int, datetime] = {}
        if self.is_new:
            self._own = certificates.new_authority(now)
            self._chain = _chain_in(self._own.certificate_pem)
        else:
            self._chain = self._read(_CERTIFICATE_FILE, _chain_in)
            self._own = self._load_key()
        # One that was brought from elsewhere starts with no records. Ours would have lost them.
        self._is_unused = self.is_new or (
            present == {_KEY_FILE, _CERTIFICATE_FILE}
            and certificates.is_from_elsewhere(self._own.certificate)
        )
        if not self._is_unused:
            self._load_records()
        self.name = self._chain[0].name
        # Nothing that it issues works after it or an issuer has ended.
        self.expires = datetime.fromtimestamp(min(each.last for each in self._chain), UTC)

    def _load_key(self) -> certificates.Keyed:
        path = self._directory / _CERTIFICATE_FILE
        try:
            for each in self._chain:
                check_authority_key(each, path)
        except CertificateError as error:
            raise InputError(str(error)) from None
        if not self._chain[0].is_authority:
            raise InputError(f"{path}: must start with an authority's certificate")
        key = self._read(_KEY_FILE, self._parse_key)
        own = self._read(_CERTIFICATE_FILE, x509.load_pem_x509_certificate)
        if not isinstance(key, certificates.SigningKey) or key.public_key() != own.public_key():
            raise InputError(f"{self._directory / _KEY_FILE}: is not this authority's key")
        return certificates.Keyed(key, own)

    def _parse_key(self, pem: bytes) -> object:
        try:
            return serialization.load_pem_private_key(pem, None)
        except TypeError:
            raise InputError(f"{self._directory / _KEY_FILE}: must not be encrypted") from None

    def _load_records(self) -> None:
        self._issued = self._read(_ISSUED_FILE, x509.load_pem_x509_certificates)
        listed = self._read(REVOKED_FILE, x509.load_pem_x509_crl)
        is_own = listed.issuer == self._own.certificate.subject
        if not (is_own and listed.is_signature_valid(self._own.key.public_key())):
            raise InputError(f"{self._directory / REVOKED_FILE}: is not this authority's list")
        self._revoked = {entry.serial_number: entry.revocation_date_utc for entry in listed}

    def check_started(self) -> None:
        """A clock that is behind would date new certificates in the past."""
        for each in self._chain:
            if self._now.timestamp() < each.first:
                fault = each.out_of_date(self._now.timestamp())
                raise InputError(f"{self._directory}: the {title(each)} {fault}")

    def _check_unexpired(self) -> None:
        if self.expires <= self._now:
            raise InputError(f"{self._directory}: the authority has expired; make a new one")

    def _read(self, name: str, parse: Callable[[bytes], T]) -> T:
        path = self._directory / name
        try:
            return parse(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except InputError:
            raise
        except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
            raise InputError(f"{path}: is damaged; restore it from a copy") from None

    def issue(self, holders: Sequence[Holder], hosts: Sequence[str], days: int) -> list[Path]:
        """Write each holder's identity file. A controller is dialled by one of `hosts`."""
        if problems := [p for holder in holders for p in check_id(holder.name, holder.role, None)]:
            raise InputError(problems)
        self._check_unexpired()
        until = min(self._now + timedelta(days=days), self.expires)
        made = [
            certificates.new_certificate(self._own, holder, hosts, self._now, until)
            for holder in holders
        ]
        if self.is_new:
            write_atomically(self._directory / _KEY_FILE, self._own.key_pem, mode=_PRIVATE)
            write_atomically(self._directory / _CERTIFICATE_FILE, self._own.certificate_pem)
        if self._is_unused:
            self._write_list()
        # The record comes first, so that no certificate exists that cannot be revoked.
        self._issued += (each.certificate for each in made)
        record = b"".join(each.public_bytes(serialization.Encoding.PEM) for each in self._issued)
        write_atomically(self._directory / _ISSUED_FILE, record, mode=_PRIVATE)
        paths = [self._directory / _file_name(holder) for holder in holders]
        issuers = b"".join(each.pem for each in self._chain)
        for path, each in zip(paths, made, strict=True):
            identity = each.key_pem + each.certificate_pem + issuers
            write_atomically(path, identity, mode=_PRIVATE)
        return paths

    def revoke(self, serials: Iterable[int]) -> Path:
        self._check_unexpired()
        if not self._issued:
            raise InputError(f"{self._directory}: has issued nothing yet")
        self._revoked = dict.fromkeys(serials, self._now) | self._revoked
        return self._write_list()

    def _write_list(self) -> Path:
        path = self._directory / REVOKED_FILE
        write_atomically(path, certificates.revocation_list(self._own, self._revoked, self._now))
        return path

    def issued(self) -> list[Issued]:
        """The oldest first."""
        named = [(holder, each) for each in self._issued if (holder := holder_of(each))]
        newest = {h: each for h, each in named if each.serial_number not in self._revoked}

        def state(holder: Holder, each: x509.Certificate) -> _State:
            if each.serial_number in self._revoked:
                return "revoked"
            if each.not_valid_after_utc < self._now:
                return "expired"
            return "valid" if each is newest[holder] else "superseded"

        return [
            Issued(holder, each.serial_number, each.not_valid_after_utc, state(holder, each))
            for holder, each in named
        ]

    def revoked_holders(self) -> set[Holder]:
        """Those whose last certificate was revoked, and who have no other that works."""
        issued = self.issued()
        last = {each.holder: each.state for each in issued}
        working = {each.holder for each in issued if each.state in ("valid", "superseded")}
        return {holder for holder, state in last.items() if state == "revoked"} - working

    def serials_serving_at(self, host: str) -> set[int]:
        return {each.serial_number for each in self._issued if certificates.serves_at(each, host)}


def _chain_in(pem: bytes) -> tuple[Certificate, ...]:
    own, *others = (read_certificate(d) for kind, _, d in pem_blocks(pem) if kind == "CERTIFICATE")
    return chain_of(own, others)


def _file_name(holder: Holder) -> str:
    if holder.role == "controller":
        return "controller.pem"
    stem = quote(holder.name, safe="@")
    if len(stem) > _LONGEST_FILE_STEM:
        stem = f"{stem[:_LONGEST_FILE_STEM]}-{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
    return f"{holder.role}-{stem}.pem"
