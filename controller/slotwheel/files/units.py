"""The model's units, under the name that readers and writers know them by."""

from slotwheel.model.units import (
    format_rate,
    format_size,
    format_time,
    parse_rate,
    parse_size,
    parse_time,
)

__all__ = ["format_rate", "format_size", "format_time", "parse_rate", "parse_size", "parse_time"]
