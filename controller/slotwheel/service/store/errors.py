"""How a store fails."""

from slotwheel.model import SlotwheelError


class StoreError(SlotwheelError):
    """The store cannot be read or written. What it held is as it was."""


class LeadLost(StoreError):
    def __init__(self, place: object) -> None:
        super().__init__(f"another controller has taken the lead of {place}")


class UnfitStore(StoreError):
    """What is stored is at fault. `fault` says how, without saying where."""

    def __init__(self, place: object, fault: str, advice: str = "") -> None:
        super().__init__(f"{place} {fault}. It was left as it is{advice}")
        self.fault = fault


def damaged(place: object, how: str) -> UnfitStore:
    advice = ": restore a backup, or move it away to start with no SLAs"
    return UnfitStore(place, f"is damaged ({how})", advice)
