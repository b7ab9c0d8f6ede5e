"""Whom a certificate names, and what each role may do."""

from dataclasses import dataclass
from urllib.parse import quote, unquote

from cryptography import x509

from slotwheel.service.settings import Access

_ROLES = ("controller", "agent", "operator", "viewer")
_SCHEME = "slotwheel://"


@dataclass(frozen=True, order=True)
class Holder:
    """An agent's `name` is its node's id."""

    role: str
    name: str

    def __str__(self) -> str:
        return f"{self.role} {self.name!r}"

    @property
    def uri(self) -> str:
        """A URI carries any id whole, where a common name stops at 64 bytes."""
        return f"{_SCHEME}{self.role}/{quote(self.name, safe='')}"

    def objection(self, access: Access) -> str:
        """Why this holder may not do that, or nothing."""
        if access.kind == "agent":
            allowed = self.role == "agent" and self.name == access.node
            act = f"act as the agent of {access.node!r}"
        elif access.kind == "read":
            allowed = self.role in ("operator", "viewer")
            act = "read the controller's state; that takes a viewer's or an operator's"
        else:
            allowed = self.role == "operator"
            act = "submit, release, reload or set links; that takes an operator's"
        return "" if allowed else f"the certificate of {self} may not {act}"


def holder_of(certificate: x509.Certificate) -> Holder | None:
    """None unless it names exactly one."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    uris = names.get_values_for_type(x509.UniformResourceIdentifier)
    ours = [uri.removeprefix(_SCHEME) for uri in uris if uri.startswith(_SCHEME)]
    if len(ours) != 1:
        return None
    role, _, name = ours[0].partition("/")
    return Holder(role, unquote(name)) if role in _ROLES and name else None
