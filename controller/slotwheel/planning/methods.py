"""The methods that `plan` offers, by name."""

from collections.abc import Callable, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from slotwheel.calculus.flows import management_flows
from slotwheel.model import Flow, InputError, Network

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
_GENERAL_METHODS = ("auto", "dsum")


def load(method: str) -> Callable[..., "Layout"]:
    """It takes a network and flows, and `timer` and `executor` by name."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    return partial(_lay_out, method, resolve_name(METHODS[method]))


def _lay_out(
    method: str,
    run: Callable[..., "Layout"],
    network: Network,
    flows: Sequence[Flow],
    **how: object,
) -> "Layout":
    from slotwheel.admission import check_management

    if method not in _GENERAL_METHODS and (feature := _beyond_paper(network, flows)):
        others = " or ".join(_GENERAL_METHODS)
        raise InputError(f"the method {method} cannot plan {feature}; use {others}")
    layout = run(network, (*flows, *management_flows(network)), **how)
    check_management(network, layout)
    return layout


def _beyond_paper(network: Network, flows: Sequence[Flow]) -> str | None:
    features = {
        "downlink SLAs": any(flow.downlink_rate_bits for flow in flows),
        "a management channel": network.management,
        "links that lose grants": any(flow.losses for flow in flows),
        "whole packets": network.whole_packets,
        "tables that share a period": network.table_period_slots,
    }
    return next((name for name, is_used in features.items() if is_used), None)
