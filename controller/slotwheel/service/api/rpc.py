"""The gRPC face of a `Service`."""

# ruff: noqa: N802 - gRPC names the methods

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc
from google.protobuf.message import Message

from slotwheel.model import SlotwheelError
from slotwheel.planning.stopwatch import Progress
from slotwheel.service.api import link_settings, wire
from slotwheel.service.api.batches import read_batch
from slotwheel.service.api.parsing import parse_request
from slotwheel.service.api.rpc_errors import cut, status_of
from slotwheel.service.runtime.engine import AgentStream, Engine
from slotwheel.service.runtime.leadership import NotLeading
from slotwheel.service.service import Service
from slotwheel.service.settings import Access, Authorizer, Denied, allow_anyone
from slotwheel_api.v1 import agent_pb2, agent_pb2_grpc
from slotwheel_api.v1 import controller_pb2 as pb

_OPERATOR_SERVICE = pb.DESCRIPTOR.services_by_name["ControllerService"]
SERVICE_NAMES = (
    _OPERATOR_SERVICE.full_name,
    agent_pb2.DESCRIPTOR.services_by_name["AgentService"].full_name,
)
_Call = grpc.aio.ServicerContext[Any, Any]
_HELLO_SECONDS = 10
_READ, _OPERATE = Access("read"), Access("operate")


def add_to_server(
    service: Service, server: grpc.aio.Server, *, authorize: Authorizer = allow_anyone
) -> None:
    """Serve operators and agents on `server`, which should be made with `SERVER_OPTIONS`."""
    operators = _Operators(service, authorize)
    # Requests come as bytes, to be parsed off the event loop once their caller is known.
    methods: dict[str, grpc.RpcMethodHandler[bytes, Message]] = {}
    for method in _OPERATOR_SERVICE.methods:
        streams = method.server_streaming
        make = (
            grpc.unary_stream_rpc_method_handler if streams else grpc.unary_unary_rpc_method_handler
        )
        methods[method.name] = make(getattr(operators, method.name), response_serializer=_serialize)
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(SERVICE_NAMES[0], methods)]
    )
    agent_pb2_grpc.add_AgentServiceServicer_to_server(_Agents(service, authorize), server)


def _serialize(message: Message) -> bytes:
    return message.SerializeToString()


class _Servicer:
    def __init__(self, service: Service, authorize: Authorizer) -> None:
        self._service = service
        self._authorize = authorize

    @asynccontextmanager
    async def _serving(self, call: _Call, access: Access) -> AsyncIterator[str]:
        """Yields the caller's name, and turns our errors into statuses."""
        try:
            yield self._authorize(call, access)
        except SlotwheelError as error:
            await call.abort(*status_of(error))


class _Operators(_Servicer):
    async def Submit(self, data: bytes, context: _Call) -> pb.SubmitResponse:
        async with self._serving(context, _OPERATE) as caller:
            return await self._submit(data, caller)

    async def SubmitAndWatch(
        self, data: bytes, context: _Call
    ) -> AsyncIterator[pb.SubmitAndWatchResponse]:
        news: asyncio.Queue[tuple[int, int] | None] = asyncio.Queue()
        async with self._serving(context, _OPERATE) as caller:
            task = asyncio.create_task(
                self._submit(data, caller, lambda *step: news.put_nowait(step))
            )
            task.add_done_callback(lambda _: news.put_nowait(None))
            steps = 0
            try:
                while (step := await news.get()) is not None:
                    done, steps = step
                    yield pb.SubmitAndWatchResponse(steps_done=done, steps=steps)
            finally:
                task.cancel()
            yield pb.SubmitAndWatchResponse(steps_done=steps, steps=steps, result=await task)

    async def _submit(
        self, data: bytes, caller: str, progress: Progress | None = None
    ) -> pb.SubmitResponse:
        request = await asyncio.to_thread(parse_request, pb.SubmitRequest, data)
        is_limited = request.HasField("time_limit_ns")
        outcome = await self._service.submit(
            await asyncio.to_thread(read_batch, request.slas),
            dry_run=request.dry_run,
            replace=request.replace,
            time_limit=request.time_limit_ns / 10**9 if is_limited else None,
            caller=caller,
            progress=progress,
        )
        return await asyncio.to_thread(wire.outcome_message, outcome)

    async def Release(self, data: bytes, context: _Call) -> pb.ReleaseResponse:
        async with self._serving(context, _OPERATE) as caller:
            request = await asyncio.to_thread(parse_request, pb.ReleaseRequest, data)
            released = await self._service.release(list(request.ids), caller=caller)
            return pb.ReleaseResponse(released=released)

    async def Reload(self, data: bytes, context: _Call) -> pb.ReloadResponse:
        async with self._serving(context, _OPERATE) as caller:
            request = await asyncio.to_thread(parse_request, pb.ReloadRequest, data)
            degraded = await self._service.reload(force=request.force, caller=caller)
            return pb.ReloadResponse(degraded=degraded)

    async def PreviewReload(self, data: bytes, context: _Call) -> pb.PreviewReloadResponse:
        async with self._serving(context, _OPERATE):
            preview = await self._service.preview_reload()
            return await asyncio.to_thread(wire.preview_message, preview)

    async def SetLinks(self, data: bytes, context: _Call) -> pb.SetLinksResponse:
        async with self._serving(context, _OPERATE) as caller:
            request = await asyncio.to_thread(parse_request, pb.SetLinksRequest, data)
            states = await asyncio.to_thread(link_settings.read_request, request)
            degraded = await self._service.set_links(states, caller=caller)
            return pb.SetLinksResponse(degraded=degraded)

    async def CheckLead(self, data: bytes, context: _Call) -> pb.CheckLeadResponse:
        async with self._serving(context, _READ):
            head = self._service.engine.context.ledger.head
            return pb.CheckLeadResponse(identity=head.identity, term=head.term)

    async def GetStatus(self, data: bytes, context: _Call) -> pb.GetStatusResponse:
        async with self._serving(context, _READ):
            status = await asyncio.to_thread(wire.status_message, self._service.status())
            return pb.GetStatusResponse(status=status)

    async def WatchStatus(
        self, data: bytes, context: _Call
    ) -> AsyncIterator[pb.WatchStatusResponse]:
        async with self._serving(context, _READ):
            async for status in self._service.watch_checked(
                lambda: self._authorize(context, _READ)
            ):
                message = await asyncio.to_thread(wire.status_message, status)
                yield pb.WatchStatusResponse(status=message)

    async def GetNetwork(self, data: bytes, context: _Call) -> pb.GetNetworkResponse:
        async with self._serving(context, _READ):
            network = await asyncio.to_thread(wire.network_message, self._service.network)
            return pb.GetNetworkResponse(network=network)

    async def GetHistory(self, data: bytes, context: _Call) -> AsyncIterator[pb.GetHistoryResponse]:
        async with self._serving(context, _READ):
            parts = wire.history_messages(
                self._service.network.slot_ns, self._service.store.history()
            )
            while (part := await asyncio.to_thread(next, parts, None)) is not None:
                yield part


class _Agents(_Servicer, agent_pb2_grpc.AgentServiceServicer):
    async def Attach(self, request_iterator: object, context: _Call) -> None:  # type: ignore[override]
        try:
            first = await asyncio.wait_for(context.read(), _HELLO_SECONDS)
        except TimeoutError:
            first = None
        if not isinstance(first, agent_pb2.AttachRequest) or not first.HasField("hello"):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "an agent must say hello first")
        node = first.hello.node
        access = Access("agent", node)
        async with self._serving(context, access):
            engine = self._service.engine
            ledger = engine.context.ledger
            if node not in ledger.network.by_id and node not in ledger.departures:
                await context.abort(
                    grpc.StatusCode.NOT_FOUND, cut(f"node {node!r} is not in the network")
                )
            stream = engine.open_stream()
            engine.agent_said(stream, first)
            tasks = (
                asyncio.create_task(self._read(context, engine, stream, access)),
                asyncio.create_task(self._write(context, stream, access)),
            )
            try:
                ends: list[asyncio.Future[Any]] = [stream.ended, *tasks]
                await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            finally:
                engine.close_stream(stream)
                errors = [
                    task.exception() for task in tasks if task.done() and not task.cancelled()
                ]
                for task in tasks:
                    task.cancel()
            for error in errors:
                if isinstance(error, Denied | NotLeading):
                    raise error
            if stream.ended.done():
                await context.abort(grpc.StatusCode.ABORTED, cut(stream.ended.result()))

    async def _read(self, call: _Call, engine: Engine, stream: AgentStream, access: Access) -> None:
        while isinstance(message := await call.read(), agent_pb2.AttachRequest):
            self._authorize(call, access)
            if not message.HasField("hello"):
                engine.agent_said(stream, message)

    async def _write(self, call: _Call, stream: AgentStream, access: Access) -> None:
        while True:
            message = await stream.outbox.get()
            self._authorize(call, access)
            self._service.leadership.lead()  # One that wakes from a freeze commands nobody.
            await call.write(message)
