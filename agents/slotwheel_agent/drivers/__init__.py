"""Every name that a driver needs."""

from slotwheel_agent.config import Entry, Link, NodeConfig, Source, SpareParent
from slotwheel_agent.drivers.base import Driver, Limits, LinkReport, Refusal, Report, Setup, Traffic

__all__ = [
    "Driver",
    "Entry",
    "Limits",
    "Link",
    "LinkReport",
    "NodeConfig",
    "Refusal",
    "Report",
    "Setup",
    "Source",
    "SpareParent",
    "Traffic",
]
