"""Mutual TLS for whoever dials the controller.

gRPC's Python API neither takes a revocation list nor shows a client whom it has reached. So, with a
list in force, dialling takes two handshakes. The first, by the standard library, fetches
the controller's chain, which we check against the list. The second is gRPC's, and trusts that one
certificate in place of the authorities. A revoked controller thus gains nothing by letting the real
one answer the first. Even an empty list has this effect, so that a later one can be applied to an
open stream without dialling again.

An agent that dials again skips the first handshake, and trusts the certificate that it reached last
time, if that chain is still in date and unrevoked. Only if another answers does it start afresh.
"""

import logging
import os
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import grpc

from slotwheel_agent.addresses import split_address
from slotwheel_agent.pki.files import TlsFiles
from slotwheel_agent.pki.identity import CertificateError, Identity, title
from slotwheel_agent.pki.peers import chains_at
from slotwheel_agent.pki.x509 import Certificate
from slotwheel_agent.transport import DIAL_SECONDS, CannotDial, DialTarget, Security, uri_of

__all__ = ["AgentTls", "CertificateError", "Tls"]

_log = logging.getLogger(__name__)
# What gRPC's and OpenSSL's errors hold, and what that means.
_CAUSES = {
    "certificate has expired": "its certificate or an issuer's has expired, by this host's clock",
    "certificate is not yet valid": (
        "its certificate or an issuer's is not valid yet, by this host's clock"
    ),
    "certificate purpose": "it does not have a controller's certificate",
    "CERTIFICATE_VERIFY_FAILED": "its certificate is not from an authority in {path}",
    "is not in peer certificate": "its certificate was not issued for this host name",
    "Hostname Verification": "its certificate was not issued for this host name",
    "WRONG_VERSION_NUMBER": "it does not use TLS",
}


class Tls(Security):
    """Dial with the identity in `path`, and refuse a controller that `revoked.crl` beside it lists.

    Both files are followed as they change, and the list need not exist. Raises `ValueError` if the
    identity is bad now. Its dates are no error, since time or a renewal can mend them.
    """

    def __init__(self, path: str | os.PathLike[str], *, insecure: bool = False) -> None:
        super().__init__(insecure)
        self._follow(Path(path), state_dir=None, may_wait=False)

    def _follow(self, path: Path, state_dir: Path | None, may_wait: bool) -> None:
        self._path = path
        self._files = TlsFiles(path, Identity, self._tell, state_dir=state_dir, needs_list=False)
        if self._files.current() is None and not may_wait:
            raise CertificateError(self._files.faults[0])
        self._tell()

    def _tell(self) -> None:
        # What stops every connection is left for `explain`, so that it is said once.
        obstacle = self._obstacle()
        for text in (*self._files.faults, *self._files.warnings):
            if text != obstacle:
                _log.warning("%s", text)

    def _obstacle(self) -> str:
        if (identity := self._files.current()) is None:
            return self._files.faults[0]
        return identity.out_of_date(time.time())

    def identity(self, held: Identity | None = None) -> Identity:
        """The one in force, or `held` for as long as that is in date and not revoked."""
        if (identity := self._files.current()) is None:
            raise CannotDial(self._obstacle())
        return held if held and not self._files.objection(held, time.time()) else identity

    def check_address(self, address: str) -> None:
        split_address(address)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        identity = self.identity()
        return _credentials(identity, identity.authorities_pem)

    def target(self, address: str, seconds: float = DIAL_SECONDS) -> DialTarget:
        return self.target_for(self.identity(), address, seconds)

    def target_for(self, identity: Identity, address: str, seconds: float) -> DialTarget:
        has_list = self._files.revoked.has_lists
        chain = self._unrevoked_chain(address, identity, seconds) if has_list else ()
        trusted = chain[0].pem if chain else identity.authorities_pem
        return DialTarget(
            uri_of(address),
            _credentials(identity, trusted),
            certificates=identity.chain_pem + trusted,
            objection=partial(self._objection, chain),
            is_reusable=partial(self._still_holds, identity, chain),
        )

    def _still_holds(self, identity: Identity, chain: Sequence[Certificate]) -> bool:
        """Whether a handshake now would accept `chain`, as the one made with `identity` did."""
        own, now = self.identity(), time.time()
        return (
            bool(chain)
            and (own.chain, own.authorities) == (identity.chain, identity.authorities)
            and not any(each.out_of_date(now) for each in chain)
            and not self._objection(chain)
        )

    def _unrevoked_chain(
        self, address: str, identity: Identity, seconds: float
    ) -> Sequence[Certificate]:
        failures = []
        for found in chains_at(*split_address(address), identity, seconds):
            if isinstance(found, Exception):
                failures.append(getattr(found, "strerror", None) or str(found))
            elif objection := self._objection(found):
                failures.insert(0, objection)
            else:
                return found
        raise CannotDial(failures[0])

    def _objection(self, chain: Sequence[Certificate]) -> str:
        """`chain` is empty if there was no list when we dialled."""
        self._files.current()
        if not chain and self._files.revoked.count:
            return "its certificate must be checked against the new revocation list"
        if (revoked := self._files.revoked.first_revoked(chain)) is None:
            return ""
        whose = "certificate" if revoked is chain[0] else title(revoked)
        return f"its {whose} is revoked (serial number {revoked.serial:x})"

    def explain(self, failure: str) -> str:
        if obstacle := self._obstacle():
            return obstacle
        for sign, cause in _CAUSES.items():
            if sign in failure:
                return cause.format(path=self._path)
        if self._hung_up(failure):
            return f"{failure} (it may not accept the certificate in {self._path})"
        return failure


class AgentTls(Tls):
    """It remembers revocations in `state_dir`. If it `may_wait`, even a bad file is no error."""

    def __init__(self, path: Path, state_dir: Path, *, insecure: bool, may_wait: bool) -> None:
        Security.__init__(self, insecure)
        self._follow(path, state_dir, may_wait)


def _credentials(identity: Identity, trusted: bytes) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(trusted, identity.key, identity.chain_pem)
