"""A typed, blocking client of the controller."""

from collections.abc import Callable, Iterable, Iterator
from math import ceil
from typing import Self, TypeVar

import grpc

from slotwheel.model import InputError, Network, Sla, Timeline
from slotwheel.model.checks import check_time_limit
from slotwheel.model.sla import sla_problems
from slotwheel.service.api import link_settings, wire
from slotwheel.service.api.dialling import Controllers, Unreachable
from slotwheel.service.views import Outcome, ReloadPreview, Status
from slotwheel_agent.transport import PLAIN_TEXT, Security
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub

__all__ = ["Client", "Unreachable"]
T = TypeVar("T")


class Client:
    """Every call raises `InputError` if its input is at fault, and else `SlotwheelError`.

    `address` is HOST:PORT, or several joined by commas, of which each call goes to the leader.
    `timeout` is in seconds, for each call. Threads may share a client.
    """

    def __init__(
        self, address: str, *, security: Security = PLAIN_TEXT, timeout: float | None = None
    ) -> None:
        self._controllers = Controllers(address, security)
        self._timeout = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Also cancels the calls under way."""
        self._controllers.close()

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

        def send(stub: ControllerServiceStub, seconds: float | None) -> pb.SubmitResponse:
            result = _submit_and_watch(stub, request, seconds, progress) if progress else None
            return result or stub.Submit(request, seconds)

        return wire.read_outcome(self._call(send))

    def release(self, ids: Iterable[str]) -> tuple[str, ...]:
        """End SLAs, and return those that had not ended already."""
        try:
            request = pb.ReleaseRequest(ids=[ids] if isinstance(ids, str) else list(ids))
        except UnicodeError:
            raise InputError("an id is not valid Unicode") from None
        return tuple(self._call(lambda stub, seconds: stub.Release(request, seconds)).released)

    def reload(self, *, dry_run: bool = False, force: bool = False) -> dict[str, str]:
        """Have the controller read its network again. Returns the degraded SLAs, with reasons.

        `force` goes ahead past the controller's limit on the loss.
        """
        if dry_run:
            return dict(self.preview_reload().degraded)
        reply = self._call(lambda stub, left: stub.Reload(pb.ReloadRequest(force=force), left))
        return dict(sorted(reply.degraded.items()))

    def preview_reload(self) -> ReloadPreview:
        """All that a dry run of a reload shows."""
        request = pb.PreviewReloadRequest()
        return wire.read_preview(self._call(lambda stub, left: stub.PreviewReload(request, left)))

    def set_links(self, states: link_settings.States) -> dict[str, str]:
        """Say what links carry now. Once the tables fit, returns the degraded SLAs, with reasons.

        A key is a node's id, for its link to its parent in the file, or else a node and a parent.
        None clears a link's state.
        """
        request = link_settings.request(states)
        reply = self._call(lambda stub, seconds: stub.SetLinks(request, seconds))
        return dict(sorted(reply.degraded.items()))

    def status(self) -> Status:
        reply = self._call(lambda stub, seconds: stub.GetStatus(pb.GetStatusRequest(), seconds))
        return wire.read_status(reply.status)

    def watch(self) -> Iterator[Status]:
        """The status now and after each change, for as long as the caller iterates."""
        for message in self._controllers.follow(
            lambda stub: stub.WatchStatus(pb.WatchStatusRequest())
        ):
            yield wire.read_status(message.status)

    def network(self) -> Network:
        reply = self._call(lambda stub, seconds: stub.GetNetwork(pb.GetNetworkRequest(), seconds))
        return wire.read_network_message(reply.network)

    def history(self) -> Timeline:
        request = pb.GetHistoryRequest()
        return self._call(lambda stub, left: wire.read_history(stub.GetHistory(request, left)))

    def _call(self, send: Callable[[ControllerServiceStub, float | None], T]) -> T:
        return self._controllers.call(send, self._timeout)


def _submit_and_watch(
    stub: ControllerServiceStub,
    request: pb.SubmitRequest,
    seconds: float | None,
    progress: Callable[[int, int], None],
) -> pb.SubmitResponse | None:
    """None if the controller is too old to have this call."""
    watching = pb.SubmitAndWatchRequest.FromString(request.SerializeToString())
    call = stub.SubmitAndWatch(watching, seconds)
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
