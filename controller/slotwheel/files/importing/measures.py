"""Read the numbers among a node's or a link's attributes: rates, qualities and costs."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from slotwheel.files.forms import QuantityReader
from slotwheel.files.headers import squeeze, with_unit
from slotwheel.files.importing.attributes import Value, Values
from slotwheel.files.importing.keys import is_frequency
from slotwheel.files.importing.mesh import UNSTATED, Capacities, Mesh
from slotwheel.files.source import Record
from slotwheel.model import InputError
from slotwheel.model.limits import MAX_RATE_BPS
from slotwheel.model.units import unit_scale
from slotwheel.model.wording import quoted

parse_capacity = lru_cache(maxsize=4096)(QuantityReader("rate", MAX_RATE_BPS, may_be_zero=True))

_NUMBER_AND_UNIT = re.compile(r"(.*?[0-9])\s*(%|[a-z]+)")
# What radios and switches print after a rate, as in `65Mbps-20MHz/1S/SGI` and `100Mbps-Full`.
_AFTER_RATE = re.compile(
    r"(?<=bps)[-, ]+(?:[0-9]+MHz(?:/\w+)*|full(?:[- ]duplex)?)$", re.IGNORECASE
)
_SEVERAL_RATES = re.compile(r"[0-9][0-9.,]*[ A-Za-z]{0,8}[-/\u2013] ?[0-9]")
_METRES = {"m": 1, "km": 1000, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048}
_BATMAN_BEST_TQ = 255
_MOST_INVERSE = 10


def read_capacities(mesh: Mesh, record: Record, values: Values, field: str) -> Capacities:
    """Of several rates for one direction, the lowest counts."""
    if field not in values:
        return UNSTATED
    rates: dict[str, list[tuple[int, str]]] = {}
    unitless = []
    for value in values[field]:
        text = with_unit(_AFTER_RATE.sub("", value.text), _unit(mesh, record, values, value))
        if not text.strip("0.") and not value.meaning.loose:
            text = "0bps"
        if _is_several_rates(value, text):
            advice = "give one, or a column for each direction"
            mesh.source.complain(record, value.key, f"{quoted(value.text)} is two rates; {advice}")
        elif text[-1].isdigit() and text[0] in "0123456789.+-":
            unitless.append(value)
        elif (rate := _rate(mesh, record, value, text)) is not None:
            rates.setdefault(value.meaning.way, []).append((rate, value.key))
    for value in unitless:
        # A bare `bandwidth` of 40 beside a real rate is a channel's width.
        if rates and (value.meaning.loose or "bandwidth" in squeeze(value.key)):
            mesh.left_out.add(f"values of {quoted(value.key)} that have no unit", value.text)
        else:
            mesh.unitless.append((record, value.key, value.text, field == "access"))
    _pair_directions(rates)
    for way, found in rates.items():
        if len(rivals := found if way == "both" else [*rates.get("both", ()), *found]) > 1:
            keys = " and ".join(quoted(key) for _, key in rivals)
            mesh.assumed.add(f"of {keys}, the lowest is the capacity and any higher is not used")
    return Capacities(**{way: min(found)[0] for way, found in rates.items()})


def _unit(mesh: Mesh, record: Record, values: Values, value: Value) -> str | None:
    """From the key, or from a `unit` beside it. Beside `Capacity (Mbps)`, `km` is a distance's."""
    own, beside = value.meaning.unit, values["unit"][0].text if "unit" in values else None
    if own and beside and value.text[-1].isdigit():
        with suppress(InputError):
            if unit_scale(beside, "rate") != unit_scale(own, "rate"):
                message = f"its unit is {quoted(own)} here, but {quoted(beside)} beside it"
                mesh.source.complain(record, value.key, message)
    return own or beside


def _is_several_rates(value: Value, text: str) -> bool:
    """As in `300/100` and `50-100 Mbps`. Under `capacity_date`, such a text is something else."""
    meaning = value.meaning
    may_be_rates = not meaning.loose or meaning.unit or "/" in value.key
    return bool(may_be_rates and _SEVERAL_RATES.match(text) and not is_frequency(text))


def _pair_directions(rates: dict[str, list[tuple[int, str]]]) -> None:
    """Beside a `downlink_capacity` alone, `capacity` is the uplink's, as in a network file."""
    for named, other in (("downlink", "uplink"), ("backward", "forward")):
        if rates.keys() == {"both", named} and all(
            "capacity" in key.lower() for found in rates.values() for _, key in found
        ):
            rates[other] = rates.pop("both")


def _rate(mesh: Mesh, record: Record, value: Value, text: str) -> int | None:
    try:
        return parse_capacity(text)
    except InputError as error:
        # Whatever is under `Upload (Mbps)` is meant as a rate, unlike a `capacity_source`.
        is_meant = not value.meaning.loose or value.meaning.unit
        if "bps" in value.text.lower() or (is_meant and not is_frequency(value.text)):
            mesh.source.complain(record, value.key, str(error))
        else:
            mesh.left_out.add(f"values of {quoted(value.key)} that are not rates", quoted(text))
        return None


def read_number(mesh: Mesh, value: Value | None) -> float | None:
    """These only rank links, so a float will do, and an unreadable one is passed over."""
    if value is None:
        return None
    number, unit = _number_and_unit(value)
    field = value.meaning.field
    if field == "pathloss" and unit in (None, "db") and not math.isnan(number):
        return abs(number)
    if number >= 0 and (unit is None or (field == "distance" and unit in _METRES)):
        return number * _METRES[unit or "m"]
    mesh.left_out.add(f"values of {field} that are not numbers from zero up", quoted(value.text))
    return None


def _number_and_unit(value: Value) -> tuple[float, str | None]:
    text, unit = value.text[:64].lower().replace(",", "."), value.meaning.unit
    if text[-1] not in "0123456789" and (found := _NUMBER_AND_UNIT.fullmatch(text)):
        text, unit = found.groups()
    try:
        return float(text.replace("infinite", "inf")), unit
    except ValueError:
        return math.nan, unit


def costs_as_qualities(mesh: Mesh) -> None:
    """Under a metric such as TQ, tools write the quality itself or its inverse as the cost."""
    costs = [link.cost for link in mesh.links if link.cost is not None]
    if (most := max(costs, default=0)) <= 1:
        best, reading = 1, "qualities out of 1"
    elif _MOST_INVERSE < most <= _BATMAN_BEST_TQ and all(cost.is_integer() for cost in costs):
        best, reading = _BATMAN_BEST_TQ, f"qualities out of {_BATMAN_BEST_TQ}"
    else:
        best, reading = 0, "the inverses of qualities"
    if costs:
        mesh.assumed.add(f"the metric is a link quality, and the costs are {reading}")
    for link in mesh.links:
        if link.cost is not None:
            share = link.cost / best if best else 1 / max(link.cost, 1)
            link.quality = share if link.quality is None else min(share, link.quality)
            link.cost = None


class Shares:
    """Reads link qualities and losses, whose scale shows only over a whole column.

    A quality of 1 is perfect among 0.8 and 0.95, and nearly dead among 80 and 95.
    """

    def __init__(self, mesh: Mesh, values: Iterable[Value]) -> None:
        self._mesh = mesh
        self._scales: dict[str, int] = {}
        most_losses: dict[str, float] = {}
        for value in values:
            number, unit = _number_and_unit(value)
            if unit is None and 1 < number < math.inf:
                is_tq = squeeze(value.key).endswith("tq") or number > 100
                scale = _BATMAN_BEST_TQ if is_tq and value.meaning.field == "quality" else 100
                self._scales[value.key] = max(scale, self._scales.get(value.key, 1))
            if unit is None and value.meaning.field == "loss" and number > 0:
                most_losses[value.key] = max(number, most_losses.get(value.key, 0))
        # A loss above 100 is one in decibels, and so are the others of its column.
        self._decibels = {key for key, most in most_losses.items() if most > 100}
        for key, scale in self._scales.items():
            if key not in self._decibels:
                mesh.assumed.add(f"values of {quoted(key)} are out of {scale}, as some are above 1")
        for key in sorted(most_losses.keys() - self._scales.keys()):
            mesh.assumed.add(
                f"values of {quoted(key)} are out of 1, as none is above 1; if they are in percent,"
                " add % to that name"
            )

    def delivered(self, value: Value) -> float | None:
        """The share of frames that arrive."""
        number, unit = _number_and_unit(value)
        share = number / (100 if unit else self._scales.get(value.key, 1))
        is_share = unit in ("%", "pct", "percent") if unit else value.key not in self._decibels
        if 0 <= share <= 1 and is_share:
            return 1 - share if value.meaning.field == "loss" else share
        text = f"values of {quoted(value.key)} that are not shares from 0 to 100%"
        self._mesh.left_out.add(text, quoted(value.text))
        return None
