"""The methods that `plan` offers, by name."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from slotwheel.model import InputError

if TYPE_CHECKING:
    from slotwheel.admission.layout import Layout

# A method's module is loaded only when it is used: OR-Tools alone takes longer than `dsum`.
METHODS = {
    "auto": "slotwheel.admission:lay_out",
    "dsum": "slotwheel.admission.search:dsum",
    "dsum-milp": "slotwheel.paper.milp:dsum_milp",
    "milp": "slotwheel.paper.milp:milp",
    "urr": "slotwheel.paper.urr:urr",
}


def load(method: str) -> Callable[..., "Layout"]:
    """It takes a network and flows, and `timer` and `executor` by name."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    run: Callable[..., Layout] = resolve_name(METHODS[method])
    return run
