"""A typed, blocking client of the controller."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any, Self, cast

import grpc

from slotwheel.model import InputError, Network, Sla, SlotwheelError, Timeline
from slotwheel.model.checks import check_time_limit
from slotwheel.model.sla import sla_problems
from slotwheel.service import wire
from slotwheel.service.security.channel import open_channel
from slotwheel.service.views import Outcome, Status
from slotwheel_agent.addresses import AddressError
from slotwheel_agent.transport import CHANNEL_OPTIONS, PLAIN_TEXT, Security
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub

# gRPC otherwise gives a host that never answers 20 s, and waits up to two minutes to dial again.
_DIALLING = (("grpc.min_reconnect_backoff_ms", 5_000), ("grpc.max_reconnect_backoff_ms", 5_000))


class Unreachable(SlotwheelError):
    """No answer came. A submit or release may or may not have happened, and is safe to repeat."""


class Client:
    """Every call raises `InputError` if its input is at fault, and else `SlotwheelError`.

    `timeout` is in seconds, for each call. Threads may share a client.
    """

    def __init__(
        self, address: str, *, security: Security = PLAIN_TEXT, timeout: float | None = None
    ) -> None:
        try:
            self._channel = open_channel(security, address, (*CHANNEL_OPTIONS, *_DIALLING))
        except AddressError as error:
            raise InputError(str(error)) from None
        self._stub = ControllerServiceStub(self._channel)
        self._address = address
        self._security = security
        self._timeout = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Also cancels the calls under way."""
        self._channel.close()

    def submit(
        self,
        slas: Iterable[Sla],
        *,
        dry_run: bool = False,
        replace: bool = False,
        time_limit: float | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Outcome:
        """Admit what fits, and return once it is active. `time_limit` is in seconds.

        `progress` is called with (done, steps) as each step of the change begins.
        """
        batch = tuple(slas)
        check_time_limit(time_limit)
        if problems := list(sla_problems(batch)):
            raise InputError(problems)
        request = pb.SubmitRequest(
            slas=map(wire.sla_message, batch),
            dry_run=dry_run,
            replace=replace,
            time_limit_ns=None if time_limit is None else ceil(min(time_limit, 10**9) * 10**9),
        )
        with self._errors():
            result = self._submit_and_watch(request, progress) if progress else None
            return wire.read_outcome(result or self._stub.Submit(request, self._timeout))

    def _submit_and_watch(
        self, request: pb.SubmitRequest, progress: Callable[[int, int], None]
    ) -> pb.SubmitResponse | None:
        """None if the controller is too old to have this call."""
        watching = pb.SubmitAndWatchRequest.FromString(request.SerializeToString())
        call = self._stub.SubmitAndWatch(watching, self._timeout)
        try:
            for message in call:
                if message.HasField("result"):
                    return message.result
                progress(message.steps_done, message.steps)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNIMPLEMENTED:
                raise
        finally:
            call.cancel()
        return None

    def release(self, ids: Iterable[str]) -> tuple[str, ...]:
        """End SLAs, and return those that had not ended already."""
        try:
            request = pb.ReleaseRequest(ids=[ids] if isinstance(ids, str) else list(ids))
        except UnicodeError:
            raise InputError("an id is not valid Unicode") from None
        with self._errors():
            return tuple(self._stub.Release(request, self._timeout).released)

    def reload(self) -> dict[str, str]:
        """Have the controller read its network again. Returns the degraded SLAs, with reasons."""
        with self._errors():
            return dict(
                sorted(self._stub.Reload(pb.ReloadRequest(), self._timeout).degraded.items())
            )

    def status(self) -> Status:
        with self._errors():
            return wire.read_status(
                self._stub.GetStatus(pb.GetStatusRequest(), self._timeout).status
            )

    def watch(self) -> Iterator[Status]:
        """The status now and after each change, for as long as the caller iterates."""
        with self._errors():
            call = self._stub.WatchStatus(pb.WatchStatusRequest())
        try:
            with self._errors():
                for message in call:
                    yield wire.read_status(message.status)
        finally:
            call.cancel()

    def network(self) -> Network:
        with self._errors():
            reply = self._stub.GetNetwork(pb.GetNetworkRequest(), self._timeout)
        return wire.read_network(reply.network)

    def history(self) -> Timeline:
        with self._errors():
            return wire.read_history(self._stub.GetHistory(pb.GetHistoryRequest(), self._timeout))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise self._explain(error) from None

    def _explain(self, error: grpc.RpcError) -> SlotwheelError:
        details = error.details() or error.code().name
        if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
            trailers: dict[str, bytes] = dict(cast(Any, error.trailing_metadata()))
            listed = pb.Problems.FromString(trailers.get(wire.PROBLEMS_TRAILER, b"")).problems
            return InputError(map(wire.read_problem, listed) if listed else details)
        if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
            details = self._security.explain(details)
            cause = details.rpartition("last error: ")[2].rpartition("remote host: ")[2]
            return Unreachable(f"cannot reach the controller at {self._address}: {cause}")
        return SlotwheelError(details)
