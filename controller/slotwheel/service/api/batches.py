"""A batch as it comes over gRPC, with its counts and classes, to plain SLAs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from slotwheel.files.sla_classes import STANDARD_CLASSES
from slotwheel.model import InputError, Problem, Sla
from slotwheel.model.checks import check_id
from slotwheel.model.limits import MAX_SLAS
from slotwheel.service.api.wire import read_sla
from slotwheel_api.v1 import controller_pb2 as pb


def read_batch(messages: Sequence[pb.Sla]) -> list[Sla]:
    if len(messages) > MAX_SLAS or sum(max(1, message.count) for message in messages) > MAX_SLAS:
        raise InputError(
            [Problem(f"the batch has more than the limit of {MAX_SLAS:,} SLAs", "count")]
        )
    slas: list[Sla] = []
    problems: list[Problem] = []
    for message in messages:
        sla = read_sla(message)
        if terms := STANDARD_CLASSES.get(message.class_name.lower()):
            sla = _with_class(sla, terms, has_error_rate=message.HasField("error_rate"))
        elif message.class_name:
            known = f"use {min(STANDARD_CLASSES)} to {max(STANDARD_CLASSES)}"
            problems.append(
                Problem(f"unknown class {message.class_name[:80]!r}; {known}", "class", sla.id)
            )
        if not message.HasField("count"):
            slas.append(sla)
        elif message.count < 1:
            problems.append(
                Problem(
                    f"must be more than zero, but is {message.count} (in {sla.id!r})",
                    "count",
                    sla.id,
                )
            )
        elif faults := list(check_id(sla.id, "id", sla.id)):
            problems += faults
        else:
            slas += (replace(sla, id=f"{sla.id}.{n}") for n in range(1, message.count + 1))
    if problems:
        raise InputError(problems)
    return slas


def _with_class(sla: Sla, terms: Mapping[str, float], *, has_error_rate: bool) -> Sla:
    """The class fills in what is left out. Its burst goes to each direction that has a rate."""
    burst_bits = int(terms["burst"])
    if sla.rate_bps and sla.burst_bits is None:
        sla = replace(sla, burst_bits=burst_bits)
    if sla.downlink_rate_bps and sla.downlink_burst_bits is None:
        sla = replace(sla, downlink_burst_bits=burst_bits)
    return replace(
        sla,
        deadline_ns=sla.deadline_ns or int(terms["deadline"]),
        error_rate=sla.error_rate if has_error_rate else terms["error_rate"],
    )
