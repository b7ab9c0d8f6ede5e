"""The steps of a migration, as a dry run foretells them and as SubmitAndWatch reports them."""

import asyncio
from contextlib import asynccontextmanager

import grpc
import pytest

from slotwheel.model import InputError
from slotwheel.service import Client
from slotwheel.service.api import wire
from slotwheel.service.api.server import running
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub
from tests.support.migrating import RUNNING, needs_a_migration
from tests.support.service import NODES, agents, driver_file, eventually
from tests.support.simulation.scenarios import sla, tree

blocking = asyncio.to_thread


@asynccontextmanager
async def loaded(home):
    """Yields the service, a client, a stub, and an SLA that takes a migration."""
    async with (
        running(tree(), home / "state", "127.0.0.1:0") as server,
        agents(server.address, home, NODES),
        grpc.aio.insecure_channel(server.address) as channel,
    ):
        for each in RUNNING:
            await server.service.submit([each])
        with Client(server.address) as client:
            tight = await blocking(needs_a_migration, client)
            yield server.service, client, ControllerServiceStub(channel), tight


def request(*slas, **how):
    return pb.SubmitAndWatchRequest(slas=map(wire.sla_message, slas), **how)


async def test_a_dry_run_foretells_the_steps_that_are_then_reported(tmp_path):
    async with loaded(tmp_path) as (service, client, stub, tight):
        before = list(service.store.history())
        (answer,) = [each async for each in stub.SubmitAndWatch(request(tight, dry_run=True))]
        foretold = wire.read_outcome(answer.result)
        assert list(service.store.history()) == before
        assert sum(step.moved_slas for step in foretold.steps) > 0
        switched = {cell for step in foretold.steps for cell in step.new_tables + step.new_slices}
        assert switched == set(foretold.changed_cells)

        *steps, last = [each async for each in stub.SubmitAndWatch(request(tight))]
        count = len(foretold.steps)
        assert [(s.steps_done, s.steps) for s in (*steps, last)] == [
            (done, count) for done in range(count + 1)
        ]
        assert not any(each.HasField("result") for each in steps)
        assert wire.read_outcome(last.result) == foretold

        reported = []
        again = await blocking(client.submit, [tight], progress=lambda *at: reported.append(at))
        assert (again.admitted, again.steps, reported) == (foretold.admitted, (), [])
        with pytest.raises(InputError, match="nowhere"):
            await blocking(client.submit, [sla("x", "nowhere")], progress=print)


async def test_a_watcher_that_hangs_up_in_a_migration_stops_nothing(tmp_path):
    async with loaded(tmp_path) as (service, _, stub, tight):
        pauses = [driver_file(tmp_path, node, "pause-stage") for node in NODES]
        for pause in pauses:
            pause.touch()
        call = stub.SubmitAndWatch(request(tight))
        assert (await call.read()).steps_done == 0
        call.cancel()
        for pause in pauses:
            pause.unlink()
        everything = {each.id: "active" for each in (*RUNNING, tight)}
        await eventually(lambda: {s.id: s.state for s in service.status().slas} == everything)


async def test_a_client_falls_back_to_submit_on_an_older_controller():
    async def submit(data, _):
        (asked,) = pb.SubmitRequest.FromString(data).slas
        return pb.SubmitResponse(admitted=[pb.Admission(id=asked.id)]).SerializeToString()

    server = grpc.aio.server()
    methods = {"Submit": grpc.unary_unary_rpc_method_handler(submit)}
    name = "slotwheel_api.v1.ControllerService"
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    try:
        for address in (f"127.0.0.1:{port}", f"127.0.0.1:{port},localhost:{port}"):
            with Client(address) as client:
                outcome = await blocking(client.submit, [sla("a")], progress=print)
            assert [each.id for each in outcome.admitted] == ["a"]
    finally:
        await server.stop(None)
