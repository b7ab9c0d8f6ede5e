"""A client's way to the controller that leads.

With one address there is nothing to choose, and a failure is reported at once. With several, all
are asked together whether they lead, so that one that hangs delays nothing. A call whose controller
goes away is sent again to the next leader, which every call of the API allows.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import grpc

from slotwheel.model import InputError, SlotwheelError
from slotwheel.service.api import wire
from slotwheel.service.security.channel import open_channel
from slotwheel_agent.addresses import AddressError, split_addresses
from slotwheel_agent.transport import CHANNEL_OPTIONS, DIAL_SECONDS, QUICK_KEEPALIVE, Security
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub

T = TypeVar("T")
# gRPC otherwise gives a host that never answers 20 s, and waits up to two minutes to dial again.
_DIALLING = {"grpc.min_reconnect_backoff_ms": 5_000, "grpc.max_reconnect_backoff_ms": 5_000}
_WITH_A_STANDBY = {**QUICK_KEEPALIVE, "grpc.max_reconnect_backoff_ms": 1_000}
_NO_ANSWER = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
# How long to look for a leader: if some controller answers that it does not lead, and if none does.
ELECTION_SECONDS = 15.0
_SILENCE_SECONDS = 2.0
_ASK_AGAIN_SECONDS = 0.1
_MOST_RESENDS = 3


class Unreachable(SlotwheelError):
    """No answer came. A submit or release may or may not have happened, and is safe to repeat."""


@dataclass(frozen=True)
class _ControllerChannel:
    address: str
    channel: grpc.Channel
    stub: ControllerServiceStub


class Controllers:
    def __init__(self, addresses: str, security: Security) -> None:
        self._security = security
        self._all: list[_ControllerChannel] = []
        try:
            listed = split_addresses(addresses)
            options = dict(CHANNEL_OPTIONS) | _DIALLING | (_WITH_A_STANDBY if listed[1:] else {})
            for address in listed:
                channel = open_channel(security, address, tuple(options.items()))
                self._all.append(
                    _ControllerChannel(address, channel, ControllerServiceStub(channel))
                )
        except AddressError as error:
            self.close()
            raise InputError(str(error)) from None
        self._leader: _ControllerChannel | None = None

    @property
    def has_standby(self) -> bool:
        return len(self._all) > 1

    def close(self) -> None:
        for each in self._all:
            each.channel.close()

    def call(
        self, send: Callable[[ControllerServiceStub, float | None], T], timeout: float | None
    ) -> T:
        """What `send` returns. It is given the leader's stub, and the seconds that are left."""
        deadline = None if timeout is None else time.monotonic() + timeout
        resends = _MOST_RESENDS if self.has_standby else 0
        while True:
            leader = self._leader or self._find_leader(deadline)
            try:
                return send(leader.stub, deadline and deadline - time.monotonic())
            except grpc.RpcError as error:
                failure = self._explain(error, leader.address)
                if error.code() != grpc.StatusCode.UNAVAILABLE or not resends:
                    raise failure from None
                resends -= 1

    def follow(self, start: Callable[[ControllerServiceStub], Iterator[T]]) -> Iterator[T]:
        """The messages of a stream that has no end, from each leader in turn."""
        while True:
            leader, call = self._leader or self._find_leader(None), None
            try:
                yield from (call := start(leader.stub))
                return
            except grpc.RpcError as error:
                failure = self._explain(error, leader.address)
                if error.code() != grpc.StatusCode.UNAVAILABLE or not self.has_standby:
                    raise failure from None
            finally:
                if call is not None:
                    cast(grpc.RpcContext, call).cancel()
            time.sleep(_ASK_AGAIN_SECONDS)

    def _explain(self, error: grpc.RpcError, address: str) -> SlotwheelError:
        details = error.details() or error.code().name
        if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
            listed = pb.Problems.FromString(_trailers(error).get(wire.PROBLEMS_TRAILER, b""))
            return InputError(
                map(wire.read_problem, listed.problems) if listed.problems else details
            )
        if error.code() == grpc.StatusCode.UNIMPLEMENTED:
            return SlotwheelError(f"{address} does not offer this call; is it an older release?")
        if error.code() not in _NO_ANSWER:
            return SlotwheelError(details)
        self._leader = None
        if _is_not_leading(error):
            return Unreachable(f"the controller at {address} does not lead: {details}")
        return Unreachable(f"cannot reach the controller at {address}: {self._cause(error)}")

    def _cause(self, error: grpc.RpcError) -> str:
        details = self._security.explain(error.details() or error.code().name)
        return details.rpartition("last error: ")[2].rpartition("remote host: ")[2]

    def _find_leader(self, deadline: float | None) -> _ControllerChannel:
        if not self.has_standby:
            return self._all[0]
        answers: queue.Queue[tuple[_ControllerChannel, grpc.RpcError | None]] = queue.Queue()
        found, began = threading.Event(), time.monotonic()
        causes, patience = dict[str, str](), _SILENCE_SECONDS
        for each in self._all:
            threading.Thread(target=_keep_asking, args=(each, answers, found), daemon=True).start()
        try:
            while len(causes) < len(self._all) or time.monotonic() < began + patience:
                each, error = answers.get(timeout=deadline and max(0, deadline - time.monotonic()))
                if error is None:
                    self._leader = each
                    return each
                causes[each.address] = self._cause(error)
                patience = ELECTION_SECONDS if _is_not_leading(error) else patience
        except queue.Empty:
            pass
        finally:
            found.set()
        lines = (f"  {c.address}: {causes.get(c.address, 'no answer in time')}" for c in self._all)
        raise Unreachable("\n".join(["cannot reach a controller that leads:", *lines]))


def _keep_asking(
    controller: _ControllerChannel,
    answers: "queue.Queue[tuple[_ControllerChannel, grpc.RpcError | None]]",
    found: threading.Event,
) -> None:
    """Any other failure is left for the call itself to meet. Release 0.1.0 lacks this one."""
    while True:
        error = None
        try:
            controller.stub.CheckLead(pb.CheckLeadRequest(), DIAL_SECONDS)
        except grpc.RpcError as failure:
            error = failure if failure.code() in _NO_ANSWER else None
        except ValueError:  # The client was closed.
            pass
        answers.put((controller, error))
        if error is None or found.wait(_ASK_AGAIN_SECONDS):
            return


def _trailers(error: grpc.RpcError) -> dict[str, Any]:
    # A failure that we found ourselves has none.
    has_any = hasattr(error, "trailing_metadata")
    return dict(cast(Any, error.trailing_metadata()) or ()) if has_any else {}


def _is_not_leading(error: grpc.RpcError) -> bool:
    return wire.NOT_LEADING_TRAILER in _trailers(error)
