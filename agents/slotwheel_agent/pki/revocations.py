"""Which certificates are revoked, by every list that has been read.

A list only ever adds. So an older list copied in by mistake, or a missing or damaged one, lets
nobody back. A list past its next update still counts and draws a warning: to refuse every peer
then, as TLS libraries do, would let one forgotten copy cut off the whole network.

A serial number means something only with its issuer. Authorities that count from 1 share them.
"""

import json
import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from slotwheel_agent.pki.identity import CertificateError, read_pem
from slotwheel_agent.pki.x509 import Certificate, read_revocation_list

REVOKED_FILE = "revoked.crl"
_SAVED_FILE, _FORMAT = "revoked.json", 1


class Revocations:
    """With a `state_dir`, they outlast the process."""

    def __init__(self, state_dir: Path | None) -> None:
        # Serial numbers by `authority_id`.
        self._serials: dict[str, frozenset[int]] = {}
        self._saved: dict[str, frozenset[int]] = {}
        self._path = None if state_dir is None else state_dir / _SAVED_FILE
        # By authority, from the lists that were last read.
        self.next_updates: dict[Certificate, int] = {}
        # What is wrong with the saved file, if anything.
        self.fault = ""
        if self._path is not None:
            self._load(self._path)

    @property
    def count(self) -> int:
        return sum(map(len, self._serials.values()))

    @property
    def has_lists(self) -> bool:
        return bool(self._serials)

    def has_list_of(self, authority: Certificate) -> bool:
        return authority.authority_id in self._serials

    def first_revoked(self, chain: Sequence[Certificate]) -> Certificate | None:
        """In `chain`, each certificate is followed by its issuer."""
        for certificate, issuer in pairwise(chain):
            if certificate.serial in self._serials.get(issuer.authority_id, ()):
                return certificate
        return None

    def read(self, path: Path, authorities: Sequence[Certificate]) -> None:
        """Take in each list of the file. One from no authority here raises, after the others."""
        try:
            lists = [read_revocation_list(data) for _, _, data in read_pem(path)]
        except CertificateError:
            raise
        except ValueError:
            lists = []
        if not lists:
            raise CertificateError(f"{path}: is not a revocation list in PEM")
        strangers, updates = [], dict[Certificate, int]()
        for listed in lists:
            issuer = next(filter(listed.is_from, authorities), None)
            if issuer is None:
                strangers.append(listed.issuer_name)
                continue
            known = self._serials.get(issuer.authority_id, frozenset())
            self._serials = self._serials | {issuer.authority_id: known | listed.serials}
            if listed.next_update is not None:
                updates[issuer] = max(listed.next_update, updates.get(issuer, 0))
        if len(strangers) < len(lists):
            self.next_updates = updates
        if strangers:
            raise CertificateError(
                f"{path}: is not from an authority that is trusted here; it names "
                f"{strangers[0]!r}, but no authority in the --tls file has that name and signed it"
            )

    def save(self) -> None:
        """It waits for the directory's owner to make it."""
        if self._path is None or self._serials is self._saved or not self._path.parent.is_dir():
            return
        if self._serials != self._saved:
            revoked = {key: [f"{n:x}" for n in sorted(ns)] for key, ns in self._serials.items()}
            draft = self._path.with_suffix(".new")
            try:
                with draft.open("w") as file:
                    json.dump({"format": _FORMAT, "revoked": revoked}, file)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
            except OSError as error:
                self.fault = f"{self._path}: cannot be written: {error.strerror}"
                return
        self._saved, self.fault = self._serials, ""

    def _load(self, path: Path) -> None:
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] > _FORMAT:
                self._path, self.fault = None, f"{path}: is from a newer release, and is not used"
                return
            self._serials = self._saved = {
                key: frozenset(int(serial, 16) for serial in serials)
                for key, serials in saved["revoked"].items()
            }
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._path, self.fault = None, f"{path}: cannot be read: {error.strerror}"
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self.fault = f"{path}: is damaged; only what {REVOKED_FILE} lists now is revoked"
