"""The controller: a client of it, and the service for a host application to run.

Names load on first use, so that a client does not pay for the server.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client, Unreachable
    from slotwheel.service.api.rpc import add_to_server
    from slotwheel.service.runtime.leadership import NotLeading
    from slotwheel.service.security.guard import Guard
    from slotwheel.service.service import Service
    from slotwheel.service.settings import Access, Denied, Settings
    from slotwheel.service.views import (
        AgentStatus,
        Alarm,
        Event,
        LinkStatus,
        NetworkChange,
        Note,
        Outcome,
        ReloadPreview,
        SlaStatus,
        Status,
        StepSummary,
    )
    from slotwheel_agent.tls import Tls
    from slotwheel_agent.transport import SERVER_OPTIONS, Security

__all__ = [
    "SERVER_OPTIONS",
    "Access",
    "AgentStatus",
    "Alarm",
    "Client",
    "Denied",
    "Event",
    "Guard",
    "LinkStatus",
    "NetworkChange",
    "NotLeading",
    "Note",
    "Outcome",
    "ReloadPreview",
    "Security",
    "Service",
    "Settings",
    "SlaStatus",
    "Status",
    "StepSummary",
    "Tls",
    "Unreachable",
    "add_to_server",
]

# The lightest first.
_HOMES = (
    "slotwheel.service.views",
    "slotwheel_agent.transport",
    "slotwheel_agent.tls",
    "slotwheel.service.api.client",
    "slotwheel.service.settings",
    "slotwheel.service.api.rpc",
    "slotwheel.service.runtime.leadership",
    "slotwheel.service.security.guard",
)

if not TYPE_CHECKING:  # Else a type checker would take any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return next(vars(home)[name] for home in map(import_module, _HOMES) if name in vars(home))
