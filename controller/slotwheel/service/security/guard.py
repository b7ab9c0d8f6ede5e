"""The controller's side of mutual TLS. It follows its files, so no change needs a restart."""

import logging
import os
import ssl
import threading
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import Any

import grpc

from slotwheel.model import InputError
from slotwheel.service.security.authority import REVOKED_FILE
from slotwheel.service.security.trust import Trust
from slotwheel.service.settings import Access, Denied
from slotwheel_agent.tls import CertificateError
from slotwheel_agent.transport import Security

_log = logging.getLogger(__name__)


class Guard(Security):
    """Serve with the identity in `path`, and refuse those in the `revoked.crl` beside it.

    Raises `InputError` if either is bad now. One that turns bad later leaves its old content in
    force.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self._path = Path(path)
        self._revoked_path = self._path.with_name(REVOKED_FILE)
        # gRPC asks for the certificate from threads of its own.
        self._turn = threading.Lock()
        self._seen = self._stamps()
        try:
            self._trust = Trust(self._path)
            self._revoked = self._trust.read_revoked(self._revoked_path)
        except CertificateError as error:
            raise InputError(str(error)) from None
        self._faults: list[CertificateError] = []
        self._agents_expire: dict[str, datetime] = {}
        self.denials = 0

    def server_credentials(self) -> grpc.ServerCredentials:
        served = self._trust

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
        return self.check(next(iter(call.auth_context().get("x509_pem_cert", ())), None), access)

    def check(self, certificate_pem: bytes | None, access: Access) -> str:
        """As `authorize`, for a certificate that a handshake has shown to be the caller's."""
        try:
            if certificate_pem is None:
                raise Denied("a certificate from this controller's authority is needed")
            caller = self._current().caller(certificate_pem)
            if caller.serial in self._revoked:
                raise Denied(f"the certificate of {caller.holder} is revoked")
            if objection := caller.holder.objection(access):
                raise Denied(objection)
        except Denied as denial:
            self.denials += 1
            _log.warning("denied", extra={"facts": {"reason": str(denial)[:1000]}})
            raise
        if access.kind == "agent":
            self._agents_expire[caller.holder.name] = caller.expires
        return caller.holder.name

    def web_context(self) -> ssl.SSLContext:
        def use_newest(connection: Any, *_: object) -> None:
            connection.context = self._current().web_context

        context = self._current().web_context
        context.sni_callback = use_newest
        return context

    def files_are_good(self) -> bool:
        self._current()
        return not self._faults

    def first_expiries(self, nodes: Collection[str]) -> dict[str, datetime]:
        """By role. An agent's is that of the certificate that it last showed."""
        trust = self._current()
        agents = [when for node, when in self._agents_expire.items() if node in nodes]
        return {"controller": trust.expires} | ({"agent": min(agents)} if agents else {})

    def _current(self) -> Trust:
        with self._turn:
            if (stamps := self._stamps()) != self._seen:
                self._seen = stamps
                self._read_again()
            return self._trust

    def _stamps(self) -> list[object]:
        stamps: list[object] = []
        for path in (self._path, self._revoked_path):
            try:
                status = path.stat()
                stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
            except OSError:
                stamps.append(None)
        return stamps

    def _read_again(self) -> None:
        """Each file on its own, so that a bad identity cannot hold up a revocation."""
        self._faults = []
        try:
            self._trust = Trust(self._path)
        except CertificateError as error:
            self._faults.append(error)
        try:
            # Revocation is for good, so an older list copied in by mistake lets nobody back.
            self._revoked |= self._trust.read_revoked(self._revoked_path)
        except CertificateError as error:
            self._faults.append(error)
        for fault in self._faults:
            _log.warning("tls_reload_failed", extra={"facts": {"reason": str(fault)}})
        if not self._faults:
            _log.info("tls_reload", extra={"facts": {"revoked": len(self._revoked)}})


def _configuration(trust: Trust) -> grpc.ServerCertificateConfiguration:
    identity = trust.identity
    return grpc.ssl_server_certificate_configuration(
        [(identity.key, identity.certificate)], identity.authorities
    )
