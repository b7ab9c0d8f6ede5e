"""The controller's side of mutual TLS. It follows its files, so no change needs a restart."""

import logging
import os
import ssl
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

import grpc

from slotwheel.model import InputError
from slotwheel.service.security.trust import Caller, Trust
from slotwheel.service.settings import Access, Denied
from slotwheel_agent.pki.files import TlsFiles
from slotwheel_agent.pki.identity import title
from slotwheel_agent.pki.x509 import Certificate
from slotwheel_agent.transport import Security

_log = logging.getLogger(__name__)


class Guard(Security):
    """Serve with the identity in `path`, and refuse those in the `revoked.crl` beside it.

    Raises `InputError` if either is bad now. One that turns bad later leaves its old content in
    force. Dates are no error, since time or a renewal can mend them. With `state_dir`, revocations
    are remembered there across restarts, and then stand in for a list that is bad at the start.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, state_dir: str | os.PathLike[str] | None = None
    ) -> None:
        super().__init__()
        memory = None if state_dir is None else Path(state_dir)
        self._files = TlsFiles(Path(path), Trust, self._reloaded, state_dir=memory, needs_list=True)
        trust = self._files.current()
        if trust is None or not any(map(self._files.revoked.has_list_of, trust.authorities)):
            raise InputError(self._files.faults[0])
        self._agents: dict[str, Caller] = {}
        self.denials = 0
        self._tell()

    def server_credentials(self) -> grpc.ServerCredentials:
        served = self._current()

        def if_changed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            before, served = served, self._current()
            return None if served is before else _configuration(served)

        return grpc.dynamic_ssl_server_credentials(
            _configuration(served),
            if_changed,  # type: ignore[arg-type]  # The stubs forget that it may return None.
            require_client_authentication=True,
        )

    def authorize(self, call: "grpc.aio.ServicerContext[Any, Any]", access: Access) -> str:
        """The caller's name, or `Denied`."""
        facts = call.auth_context()
        shown = (*facts.get("x509_pem_cert", ()), *facts.get("x509_pem_cert_chain", ()))
        return self.check(b"".join(shown), access)

    def check(self, shown_pem: bytes, access: Access) -> str:
        """As `authorize`, for the certificate and intermediates that a handshake has shown."""
        try:
            if not shown_pem:
                raise Denied("a certificate from this controller's authority is needed")
            caller = self._current().caller(shown_pem)
            if objection := self._objection(caller) or caller.holder.objection(access):
                raise Denied(objection)
        except Denied as denial:
            self.denials += 1
            _log.warning("denied", extra={"facts": {"reason": str(denial)[:1000]}})
            raise
        if access.kind == "agent":
            self._agents[caller.holder.name] = caller
        return caller.holder.name

    def web_context(self) -> ssl.SSLContext:
        def use_newest(connection: Any, *_: object) -> None:
            connection.context = self._current().web_context

        context = self._current().web_context
        context.sni_callback = use_newest
        return context

    def files_are_good(self) -> bool:
        self._current()
        return not self._files.faults

    def first_expiries(self, nodes: Collection[str]) -> dict[str, int]:
        """By role, in Unix seconds. An agent counts with the chain that it last showed."""
        trust = self._current()
        chains = [caller.chain for node, caller in self._agents.items() if node in nodes]
        issuers = {*trust.authorities, *(each for chain in chains for each in chain[1:])}
        roles = {
            "controller": [trust.own],
            "agent": [chain[0] for chain in chains],
            "intermediate": [each for each in issuers if not each.is_root],
            "authority": [each for each in issuers if each.is_root],
        }
        return {role: min(each.last for each in held) for role, held in roles.items() if held}

    def next_list_update(self) -> int | None:
        """When the first revocation list is due to be replaced, in Unix seconds."""
        self._current()
        return min(self._files.revoked.next_updates.values(), default=None)

    def _objection(self, caller: Caller) -> str:
        def describe(each: Certificate) -> str:
            whose = "certificate" if each is caller.chain[0] else title(each)
            return f"the {whose} of {caller.holder}"

        if revoked := self._files.revoked.first_revoked(caller.chain):
            return f"{describe(revoked)} is revoked"
        now = time.time()
        # Only the end counts, so that a clock that steps back cuts nobody off.
        ended = (f"{describe(c)} {c.out_of_date(now)}" for c in caller.chain if c.last <= now)
        return next(ended, "")

    def _current(self) -> Trust:
        trust = self._files.current()
        assert trust is not None
        return trust

    def _reloaded(self) -> None:
        self._tell()
        if not self._files.faults:
            _log.info("tls_reload", extra={"facts": {"revoked": self._files.revoked.count}})

    def _tell(self) -> None:
        for fault in self._files.faults:
            _log.warning("tls_reload_failed", extra={"facts": {"reason": fault}})
        for warning in self._files.warnings:
            _log.warning("tls_warning", extra={"facts": {"reason": warning}})


def _configuration(trust: Trust) -> grpc.ServerCertificateConfiguration:
    return grpc.ssl_server_certificate_configuration(
        [(trust.key, trust.chain_pem)], trust.authorities_pem
    )
