"""Pinwheel scheduling: from each task's longest allowed gap to a cyclic table."""

from slotwheel.pinwheel.solver import METHODS, Method, Verdict, fits, schedule

__all__ = ["METHODS", "Method", "Verdict", "fits", "schedule"]
