"""Every name that a driver needs."""

from slotwheel_agent.config import Entry, NodeConfig, Source
from slotwheel_agent.drivers.base import Driver, Limits, Refusal, Report, Setup, Traffic

__all__ = [
    "Driver",
    "Entry",
    "Limits",
    "NodeConfig",
    "Refusal",
    "Report",
    "Setup",
    "Source",
    "Traffic",
]
