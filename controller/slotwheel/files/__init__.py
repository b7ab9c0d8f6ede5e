"""Read and write networks, SLA batches, plans and timelines."""

from slotwheel.files.networks import read_network
from slotwheel.files.plan_reader import read_plan
from slotwheel.files.plans import plan_json, timeline_json
from slotwheel.files.slas import read_slas
from slotwheel.files.source import InputWarning

__all__ = [
    "InputWarning",
    "plan_json",
    "read_network",
    "read_plan",
    "read_slas",
    "timeline_json",
]
