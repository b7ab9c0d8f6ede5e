"""Finds the drivers that packages name under their entry points."""

from importlib.metadata import entry_points

from slotwheel_agent.drivers.base import Driver, Refusal

_GROUP = "slotwheel.drivers"


def load(name: str) -> type[Driver]:
    """The installed driver of that name. Raises `Refusal`, with the cause, if there is none."""
    installed = entry_points(group=_GROUP)
    named = {point.value: point for point in installed if point.name == name}
    if not named:
        known = ", ".join(sorted(installed.names)) or "none"
        raise Refusal(f"there is no driver named {name!r}; installed drivers: {known}")
    if len(named) > 1:
        raise Refusal(f"several drivers are named {name!r}: {', '.join(sorted(named))}")
    ((target, point),) = named.items()
    try:
        driver = point.load()
    except Exception as error:  # Importing another's package can raise anything.
        raise Refusal(f"driver {name!r} ({target}) cannot be loaded: {error}") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise Refusal(f"driver {name!r} ({target}) is not a subclass of {__package__}.Driver")
    return driver
