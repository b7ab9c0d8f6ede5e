"""Mutual TLS for whoever dials the controller.

An identity is one PEM file: a private key, its certificate, and then the authorities to trust.
Being one file, it is replaced in one step.
"""

import logging
import os
import re
import ssl
import time
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from pathlib import Path

import grpc

from slotwheel_agent.transport import Security

MAX_FILE_BYTES = 16 * 2**20

_log = logging.getLogger(__name__)
_BLOCK = re.compile(rb"-----BEGIN ([A-Z0-9 ]+)-----[A-Za-z0-9+/=\s]+-----END \1-----")
# X.509's Validity: the first sequence of two times. The standard library cannot parse it for us.
_VALIDITY = re.compile(rb"\x30[\x1e\x20\x22]" + rb"(?:\x17\x0d|\x18\x0f)(\d{12}|\d{14})Z" * 2)
# What gRPC's errors hold, and what that means.
_CAUSES = {
    "certificate has expired": "its certificate has expired, by this host's clock",
    "certificate is not yet valid": "its certificate is not valid yet, by this host's clock",
    "certificate purpose": "it does not have a controller's certificate",
    "CERTIFICATE_VERIFY_FAILED": "its certificate is not from an authority in {path}",
    "is not in peer certificate": "its certificate was not issued for this host name",
    "Hostname Verification": "its certificate was not issued for this host name",
    "WRONG_VERSION_NUMBER": "it does not use TLS",
}


class CertificateError(ValueError):
    """A file is missing, or is not what it should be. The message names it."""


@dataclass(frozen=True, repr=False)
class Identity:
    """Each part is PEM."""

    key: bytes
    certificate: bytes
    authorities: bytes

    def validity(self) -> tuple[str, str]:
        """Its first and last second in UTC, as text that sorts."""
        found = _VALIDITY.search(ssl.PEM_cert_to_DER_cert(self.certificate.decode()))
        assert found is not None
        return _readable(found[1].decode()), _readable(found[2].decode())


def read_pem(path: Path) -> list[tuple[str, bytes]]:
    """Each block of the file, with its label."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CertificateError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise CertificateError(f"{path}: is above the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        raise CertificateError(f"{path}: was saved as UTF-16; copy the file as it was issued")
    blocks = [(found[1].decode(), found[0] + b"\n") for found in _BLOCK.finditer(content)]
    if len(blocks) != content.count(b"-----BEGIN "):
        raise CertificateError(f"{path}: is damaged or cut short")
    return blocks


def read_identity(path: Path) -> Identity:
    blocks = read_pem(path)
    keys = [block for label, block in blocks if label.endswith("PRIVATE KEY")]
    certificates = [block for label, block in blocks if label == "CERTIFICATE"]
    if len(keys) != 1 or len(certificates) < 2:
        raise CertificateError(
            f"{path}: must hold a private key, its certificate and the authority's certificate, "
            "as the .pem files of `slotwheel certs issue` do"
        )
    try:
        # gRPC would accept a bad pair, and then fail every connection without saying why.
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(path, password=b"")
    except OSError:
        raise CertificateError(
            f"{path}: is damaged, or its key is encrypted or does not match its certificate"
        ) from None
    return Identity(keys[0], certificates[0], b"".join(certificates[1:]))


class Tls(Security):
    """Dial with the identity in `path`, which is read again for each new channel.

    An expired certificate is no error here, since an agent must still run its saved tables.
    """

    def __init__(self, path: str | os.PathLike[str], *, insecure: bool = False) -> None:
        super().__init__(insecure)
        self._path = Path(path)
        self._identity = read_identity(self._path)
        self._fault = ""

    def channel_credentials(self) -> grpc.ChannelCredentials:
        try:
            self._identity, self._fault = read_identity(self._path), ""
        except CertificateError as error:
            if str(error) != self._fault:
                _log.warning("%s; still using the certificate that it held before", error)
            self._fault = str(error)
        identity = self._identity
        return grpc.ssl_channel_credentials(
            identity.authorities, identity.key, identity.certificate
        )

    def explain(self, failure: str) -> str:
        if fault := out_of_date(*self._identity.validity()):
            return f"the certificate in {self._path} {fault}"
        for sign, cause in _CAUSES.items():
            if sign in failure:
                return cause.format(path=self._path)
        if self._hung_up(failure):
            return f"{failure} (it may not accept the certificate in {self._path})"
        return failure


def out_of_date(first: str, last: str) -> str:
    """Why a certificate of that validity is not valid now, or nothing."""
    now = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime())
    if now > last:
        return f"expired on {last} UTC; issue a new one"
    return f"is not valid before {first} UTC; check the clock" if now < first else ""


def _readable(digits: str) -> str:
    if len(digits) == 12:
        digits = ("20" if digits < "50" else "19") + digits
    return "{}-{}-{} {}:{}:{}".format(digits[:4], *re.findall("..", digits[4:]))
