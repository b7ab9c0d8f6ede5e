"""Our errors as gRPC statuses."""

from dataclasses import replace

import grpc

from slotwheel.model import InputError, Problem, SlotwheelError
from slotwheel.service.api import wire
from slotwheel.service.runtime.engine import Stopping
from slotwheel.service.runtime.leadership import NotLeading
from slotwheel.service.service import Busy
from slotwheel.service.settings import Denied
from slotwheel_api.v1 import controller_pb2 as pb

_CODES = {
    Busy: grpc.StatusCode.RESOURCE_EXHAUSTED,
    Denied: grpc.StatusCode.PERMISSION_DENIED,
    Stopping: grpc.StatusCode.UNAVAILABLE,
}
# Clients drop a reply whose details and trailers together pass 8 kB. Both grow when escaped.
_MOST_DETAIL_BYTES = 1200
_MOST_PROBLEM_BYTES = 2800


def status_of(
    error: SlotwheelError,
) -> tuple[grpc.StatusCode, str, tuple[tuple[str, str | bytes], ...]]:
    """The code, the details and the trailers."""
    if isinstance(error, NotLeading):
        return grpc.StatusCode.UNAVAILABLE, cut(str(error)), ((wire.NOT_LEADING_TRAILER, "1"),)
    if not isinstance(error, InputError):
        return _CODES.get(type(error), grpc.StatusCode.FAILED_PRECONDITION), cut(str(error)), ()
    details = cut("\n".join(map(str, error.problems[:50])))
    if len(error.problems) > 1:
        details = f"{len(error.problems):,} problems:\n{details}"
    trailer = wire.PROBLEMS_TRAILER, _problems_message(error).SerializeToString()
    return grpc.StatusCode.INVALID_ARGUMENT, details, (trailer,)


def _problems_message(error: InputError) -> pb.Problems:
    listed = pb.Problems()
    for number, problem in enumerate(error.problems):
        short = replace(
            problem,
            message=cut(problem.message),
            subject=problem.subject and cut(problem.subject, 300),
            file=problem.file and cut(problem.file, 300),
        )
        message = wire.problem_message(short)
        if listed.ByteSize() + message.ByteSize() > _MOST_PROBLEM_BYTES:
            more = Problem(f"and {len(error.problems) - number:,} more problems")
            listed.problems.append(wire.problem_message(more))
            break
        listed.problems.append(message)
    return listed


def cut(text: str, most_bytes: int = _MOST_DETAIL_BYTES) -> str:
    data = text.encode(errors="backslashreplace")
    return data[:most_bytes].decode(errors="ignore") + ("..." if len(data) > most_bytes else "")
