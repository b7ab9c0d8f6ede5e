"""An identity file and the revocation list beside it, followed as they change and as time passes.

They are read again when either file changes, and when the clock passes one of their dates, forwards
or backwards. A file that is bad, or whose certificate cannot be used now, never displaces one that
works. So a renewal that starts at noon can be copied in at nine, and takes over at noon.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from slotwheel_agent.pki.identity import CannotRead, CertificateError, Identity
from slotwheel_agent.pki.revocations import REVOKED_FILE, Revocations
from slotwheel_agent.pki.x509 import Certificate, utc

_DAY = 86_400
# As in configs/alerts.yaml. Changing an authority touches every host three times, so it gets more.
_NOTICE, AUTHORITY_NOTICE = 21 * _DAY, 90 * _DAY
_RETRY_SECONDS = 2

AnIdentity = TypeVar("AnIdentity", bound=Identity)


class TlsFiles(Generic[AnIdentity]):
    """`on_news` is called after a file, a fault or a warning has changed, and once a day.

    Threads may share it.
    """

    def __init__(
        self,
        path: Path,
        read: Callable[[Path], AnIdentity],
        on_news: Callable[[], None],
        *,
        state_dir: Path | None,
        needs_list: bool,
    ) -> None:
        self._path, self._list_path = path, path.parent / REVOKED_FILE
        self._read, self._on_news, self._needs_list = read, on_news, needs_list
        self._turn = threading.RLock()
        self._identity: AnIdentity | None = None
        self.revoked = Revocations(state_dir)
        # What is wrong now, and what soon will be.
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self._seen = self._stamps()
        self._told = time.time()
        self._good_from, self._good_until = self._read_again(self._told)

    def current(self) -> AnIdentity | None:
        """The identity in force. None until the file has once been good."""
        with self._turn:
            now, stamps = time.time(), self._stamps()
            if stamps != self._seen or not self._good_from <= now < self._good_until:
                before = (self._seen, self.faults, self.warnings)
                self._seen = stamps
                self._good_from, self._good_until = self._read_again(now)
                if before != (stamps, self.faults, self.warnings) or abs(now - self._told) >= _DAY:
                    self._told = now
                    self._on_news()
            elif not self.revoked.fault:
                self.revoked.save()
            return self._identity

    def objection(self, identity: Identity, now: float) -> str:
        """Why peers will refuse it now, or nothing."""
        if revoked := self.revoked.first_revoked(identity.chain):
            return f"{identity.describe(revoked)} is revoked; issue a new one"
        return identity.out_of_date(now)

    def _stamps(self) -> list[object]:
        stamps: list[object] = []
        for path in (self._path, self._list_path):
            try:
                status = path.stat()
                stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
            except OSError:
                stamps.append(None)
        return stamps

    def _read_again(self, now: float) -> tuple[float, float]:
        """Returns the span of time in which the same files would give the same result."""
        old, new = self._identity, None
        errors: list[CertificateError] = []
        try:
            new = self._read(self._path)
        except CertificateError as error:
            errors.append(error)
        both = [each for each in (new, old) if each is not None]
        try:
            # Even after a bad identity, which must not hold up a revocation.
            self._read_list([authority for each in both for authority in each.authorities])
        except CertificateError as error:
            errors.append(error)
        forgotten = self.revoked.fault if old is None else ""
        self.revoked.save()

        self._identity = next((e for e in both if not self.objection(e, now)), new or old)
        objections = [self.objection(each, now) for each in (new, self._identity) if each]
        faults = dict.fromkeys([*map(str, errors), *objections, self.revoked.fault])
        self.faults = [fault for fault in faults if fault]
        self.warnings = [*self._warnings(now), *({forgotten} - {"", self.revoked.fault})]

        may_retry = any(isinstance(error, CannotRead) for error in errors)
        return self._span(
            [each for identity in both for each in identity.certificates], now, may_retry
        )

    def _span(
        self, certificates: Sequence[Certificate], now: float, may_retry: bool
    ) -> tuple[float, float]:
        dates = [now - _DAY, now + _DAY, *self.revoked.next_updates.values()]
        for each in certificates:
            dates += (each.first, each.last - AUTHORITY_NOTICE, each.last - _NOTICE, each.last)
        if may_retry:
            dates.append(now + _RETRY_SECONDS)
        return max(d for d in dates if d <= now), min(d for d in dates if d > now)

    def _read_list(self, authorities: Sequence[Certificate]) -> None:
        if not authorities:
            return
        if self._seen[1] is not None:
            self.revoked.read(self._list_path, authorities)
        elif self._needs_list or any(map(self.revoked.has_list_of, authorities)):
            raise CertificateError(
                f"{self._list_path}: is missing; copy {REVOKED_FILE} from the authority"
            )

    def _warnings(self, now: float) -> Iterator[str]:
        if (identity := self._identity) is None:
            return
        for each in (identity.own, *identity.authorities):
            notice = _NOTICE if each is identity.own else AUTHORITY_NOTICE
            if fault := each.out_of_date(now):
                if each not in identity.chain:  # Those are faults.
                    yield f"{identity.describe(each)} {fault}"
            elif now >= each.last - notice:
                yield f"{identity.describe(each)} expires on {utc(each.last)}"
        for authority, due in self.revoked.next_updates.items():
            if now >= due:
                yield (
                    f"the list of {authority.name!r} in {self._list_path} was due for an update "
                    f"on {utc(due)}; it still counts, but may lack newer revocations"
                )
