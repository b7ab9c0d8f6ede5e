"""The controller over real gRPC, with real agents on the test's event loop."""

import asyncio
import math
import os
import signal
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from slotwheel.model import InputError, Network, Node, Sla, SlotwheelError
from slotwheel.service.api.client import Client, Unreachable
from slotwheel.service.api.rpc import SERVICE_NAMES
from slotwheel.service.api.server import running
from slotwheel.service.api.wire import read_outcome, read_status
from slotwheel.service.core.effects import Solve
from slotwheel.service.settings import Denied, Settings
from slotwheel.verify import verify_timeline
from slotwheel_agent.drivers.base import Refusal, Report, Traffic
from slotwheel_agent.state import SavedState
from slotwheel_agent.transport import CHANNEL_OPTIONS, MAX_MESSAGE_BYTES
from slotwheel_api.v1 import agent_pb2
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.agent_pb2_grpc import AgentServiceStub
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub
from tests.support.service import (
    NODES,
    ScriptedDriver,
    agents,
    all_in_sync,
    driver_file,
    eventually,
    ran,
)
from tests.support.simulation.scenarios import sla, tree

blocking = asyncio.to_thread


@asynccontextmanager
async def controller(directory, network=None, nodes=NODES, driver=ScriptedDriver, **settings):
    async with (
        running(network or tree(), directory / "controller", "127.0.0.1:0", **settings) as server,
        agents(server.address, directory, nodes, driver=driver),
        grpc.aio.insecure_channel(server.address, CHANNEL_OPTIONS) as channel,
    ):
        with Client(server.address) as client:
            yield server.service, client, channel


def agent_of(service, node):
    return next(agent for agent in service.status().agents if agent.node == node)


async def attach(channel, node):
    call = AgentServiceStub(channel).Attach()
    await call.write(agent_pb2.AttachRequest(hello=agent_pb2.Hello(node=node)))
    return call


def endless(pid_file, budget):
    Path(pid_file).write_text(str(os.getpid()))
    time.sleep(3600)


def endless_job(pid_file, context):
    yield Solve(partial(endless, pid_file))


async def solver_pid(pid_file):
    pid = int(await eventually(lambda: pid_file.exists() and pid_file.read_text()))
    pid_file.unlink()
    return pid


def is_gone(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


async def test_a_batch_goes_in_and_its_history_proves(tmp_path):
    class Counting(ScriptedDriver):
        def report(self):
            return Report(lag_slots=2, traffic={"a": Traffic(100, 10, 1, 7)}, faults=("warm",))

    events, network = [], replace(tree(), margin_ns=10, duplex="half")
    batch = [sla("a"), sla("b", "ap-3", burst_bits=4000, utility=0.5), sla("hasty", ms=1)]
    settings = {"driver": Counting, "observers": [events.append]}
    async with controller(tmp_path, network, **settings) as (service, client, _):
        outcome = await blocking(client.submit, batch)
        assert [item.id for item in outcome.admitted] == ["a", "b"]
        assert outcome.rejected[0].kind == "never_fits" and outcome.rejected[0].least_deadline_ns
        assert await blocking(client.release, ["b"]) == ("b",)
        await eventually(lambda: all(agent.faults for agent in service.status().agents))
        status = await blocking(client.status)
        (a,) = status.slas
        assert (a.state, a.delay_bound_slots) == ("active", outcome.admitted[0].delay_bound_slots)
        assert (a.late_bits, a.worst_delay_slots) == (10 * len(NODES), 7)
        assert (status.agents[0].lag_slots, status.agents[0].faults) == (2, ("warm",))
        assert await blocking(client.network) == network
        timeline = await blocking(client.history)
    assert [(span.id, span.until_slot is None) for span in timeline.flows] == [
        ("a", True),
        ("b", False),
    ]
    assert verify_timeline(network, batch, timeline).ok
    assert {"agent_connected", "solve", "rollout", "submit", "release"} <= {e.kind for e in events}


async def test_an_agent_runs_its_saved_config_with_no_controller(tmp_path):
    async with controller(tmp_path) as (service, _, _):
        await service.submit([sla("a")])
    driver_file(tmp_path, "relay", "ran").unlink()
    async with agents("127.0.0.1:0", tmp_path, ["relay"]):
        await eventually(driver_file(tmp_path, "relay", "ran").exists)
    assert ran(tmp_path, "relay") == [["a"]]

    class Replaced(ScriptedDriver):
        async def start(self, saved):
            if saved is not None:
                await self.stage(saved)

        async def stage(self, config):
            raise Refusal("not on this radio")

    async with controller(tmp_path, driver=Replaced) as (service, _, _):
        await eventually(lambda: "not on this radio" in agent_of(service, "relay").problem)
        assert service.status().slas[0].state == "degraded"


async def test_a_network_that_changed_meanwhile_is_in_force_for_the_first_batch(tmp_path):
    async with controller(tmp_path, replace(tree(), nodes=tree().nodes[:-1]), NODES[:-1]) as up:
        await up[0].submit([sla("old")])
    async with controller(tmp_path) as (service, _, _):
        assert (await service.submit([sla("new", "ap-3")])).admitted
    with pytest.raises(InputError, match="slot: cannot change"):
        async with controller(tmp_path, replace(tree(), slot_ns=125_000)):
            pass


async def test_health_and_reflection(tmp_path):
    async with controller(tmp_path, nodes=()) as (_, _, channel):
        for name in ("", *SERVICE_NAMES):
            reply = await health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=name)
            )
            assert reply.status == reply.SERVING
        ask = reflection_pb2.ServerReflectionRequest
        questions = [ask(list_services=""), ask(file_containing_symbol=SERVICE_NAMES[0])]
        call = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(
            iter(questions)
        )
        listed, described = [reply async for reply in call]
    assert set(SERVICE_NAMES) < {service.name for service in listed.list_services_response.service}
    assert described.file_descriptor_response.file_descriptor_proto


async def test_bad_input_is_invalid_argument_and_applies_nothing(tmp_path):
    good = {"id": "x", "node": "ap-1", "rate_bps": 10**6, "deadline_ns": 10**8}
    cases = [
        ({"node": "ap-9"}, "node: SLA 'x' names the unknown node 'ap-9'"),
        ({"node": "relay"}, "no access_capacity"),
        ({"id": "ok"}, "id: SLA id 'ok' is repeated"),
        ({"id": ""}, "id: must be text and not empty"),
        ({"id": "é" * 50_000}, "longer than the limit"),
        ({"rate_bps": 0}, "rate: must be more than zero"),
        ({"deadline_ns": -1}, "deadline: must be more than zero"),
        ({"utility": float("nan")}, "utility: must be a number"),
        ({"utility": float("inf")}, "utility: must be a number"),
        ({"count": 0}, "count: must be more than zero"),
        ({"count": 10**15}, "limit of 1,000,000 SLAs"),
        ({"count": 5000, "node": "é" * 200}, "5,000 problems"),
        ({"class_name": "gold"}, "unknown class 'gold'"),
    ]
    async with controller(tmp_path, nodes=()) as (service, client, channel):
        stub = ControllerServiceStub(channel)
        calls = [
            (stub.Submit, pb.SubmitRequest(slas=[good | {"id": "ok"}, good | bad]), message)
            for bad, message in cases
        ]
        calls += [
            (stub.Submit, pb.SubmitRequest(), "the batch is empty"),
            (stub.Submit, pb.SubmitRequest(slas=[good], time_limit_ns=-1), "time_limit"),
            (stub.Release, pb.ReleaseRequest(), "at least one"),
            (stub.Release, pb.ReleaseRequest(ids=["x"]), "no SLA has the id 'x'"),
        ]
        for method, request, message in calls:
            with pytest.raises(grpc.aio.AioRpcError) as caught:
                await method(request)
            assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
            assert message in caught.value.details()
        with pytest.raises(InputError) as caught:
            await blocking(client.submit, [sla("x", "ap-9")])
        assert [(p.field, p.subject) for p in caught.value.problems] == [("node", "x")]
        assert service.status().slas == ()


async def test_counts_classes_and_the_hosts_hooks(tmp_path):
    def authorize(call, access):
        if access.kind == "read" or access.node == "ap-2":
            raise Denied("not for you")
        return "alice"

    def policy(caller, item):
        return f"{caller} may have only two" if item.id == "plc.3" else None

    hooks = {"authorize": authorize, "policy": policy, "nodes": ("core", "ap-3")}
    async with controller(tmp_path, **hooks) as (service, client, channel):
        plc = pb.Sla(id="plc", node="ap-3", rate_bps=10**5, count=3, class_name="5QI-84")
        reply = await ControllerServiceStub(channel).Submit(pb.SubmitRequest(slas=[plc]))
        assert [item.id for item in reply.admitted] == ["plc.1", "plc.2"]
        assert reply.rejected[0].reason == "alice may have only two"
        assert {(s.deadline_ns, s.burst_bits) for s in service.snapshot().slas} == {
            (3 * 10**7, 10_832)
        }
        assert service.status().changes[-1].caller == "alice"
        with pytest.raises(SlotwheelError, match="not for you"):
            await blocking(client.status)
        for node, code in (("ap-2", "PERMISSION_DENIED"), ("stranger", "NOT_FOUND")):
            assert (await (await attach(channel, node)).code()).name == code


async def test_batch_reply_config_and_history_each_pass_4_mb(tmp_path):
    node = Node("hub", access_capacity_bps=10**11)
    network = Network(slot_ns=10**6, nodes=(node,))
    # Ids of four bytes a character make a few thousand SLAs enough.
    batch = [
        Sla(f"{n:05}" + "\U0001d54f" * 250, "hub", rate_bps=1000, deadline_ns=10**8, device="all")
        for n in range(4300)
    ]
    async with controller(tmp_path, network, nodes=["hub"]) as (_, client, _):
        outcome = await blocking(client.submit, batch)
        assert len(outcome.admitted) == len((await blocking(client.status)).slas) == len(batch)
        assert len((await blocking(client.history)).cells[0].cell.slices["all"]) == len(batch)
    state = SavedState(tmp_path / "agents" / "hub", "hub")
    assert state.load().ByteSize() > sum(len(item.id.encode()) for item in batch) > 4 * 2**20
    state.close()


async def test_a_host_and_a_client_take_the_same_arguments(tmp_path):
    async with controller(tmp_path) as (service, client, _):
        calls = {
            "host": (service.submit, service.release),
            "client": (partial(blocking, client.submit), partial(blocking, client.release)),
        }
        for name, (submit, release) in calls.items():
            for seconds in (0, math.nan):
                with pytest.raises(InputError, match="time_limit: must be more than zero seconds"):
                    await submit([sla(name)], time_limit=seconds)
            assert (await submit([sla(name)], time_limit=30)).admitted[0].id == name
            assert (await anext(service.watch())).slas[0].id == name
            assert await release(name) == (name,)
            await eventually(lambda: not service.status().slas)


def test_a_client_reads_the_values_that_a_later_controller_adds():
    outcome = read_outcome(pb.SubmitResponse(rejected=[pb.Rejection(id="a", kind=99)]))
    status = read_status(pb.Status(slas=[pb.SlaStatus(id="a", state=99)]))
    assert (outcome.rejected[0].kind, status.slas[0].state) == ("unavailable", "degraded")


async def test_a_message_past_the_limit_is_refused_by_name(tmp_path):
    async with controller(tmp_path, nodes=()) as (_, _, channel):
        submit = channel.unary_unary(f"/{SERVICE_NAMES[0]}/Submit")
        with pytest.raises(grpc.aio.AioRpcError, match=f"larger than max.*{MAX_MESSAGE_BYTES}"):
            await submit(bytes(MAX_MESSAGE_BYTES + 1))


async def test_a_malformed_or_overlong_request_is_refused_before_it_is_parsed(tmp_path):
    many = pb.SubmitRequest(slas=[pb.Sla(id="x")]).SerializeToString() * 1_100_000
    cases = {
        b"\xff" * 100: "is not a",
        b"\x0a\x05x": "is not a",
        b"\x0a": "is not a",
        many: "request has more than the limit",
    }
    async with controller(tmp_path, nodes=()) as (_, _, channel):
        for data, message in cases.items():
            with pytest.raises(grpc.aio.AioRpcError, match=message) as caught:
                await channel.unary_unary(f"/{SERVICE_NAMES[0]}/Submit")(data)
            assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


async def test_closing_an_old_stream_does_not_unregister_the_new_one(tmp_path):
    async with controller(tmp_path, nodes=()) as (service, _, channel):
        old = await attach(channel, "core")
        assert (await old.read()).HasField("pong")
        new = await attach(channel, "core")
        assert (await new.read()).HasField("pong")
        order = (await new.read()).order
        with pytest.raises(grpc.aio.AioRpcError, match="newer stream"):
            while True:
                await old.read()
        answer = agent_pb2.Answer(sequence=order.sequence, result="RESULT_DONE")
        await new.write(agent_pb2.AttachRequest(answer=answer))
        await eventually(lambda: agent_of(service, "core").in_sync)


async def test_an_agent_that_stops_reading_delays_no_other(tmp_path):
    patient = Settings(timing=replace(Settings().timing, answer_ns=3600 * 10**9))
    others = [node for node in NODES if node != "ap-2"]
    async with controller(tmp_path, nodes=others, settings=patient) as (service, client, channel):
        deaf = await attach(channel, "ap-2")
        for _ in range(300):
            await deaf.write(agent_pb2.AttachRequest(ping=agent_pb2.Ping()))
        assert (await blocking(client.submit, [sla("a", "ap-1")])).admitted
        stuck = agent_of(service, "ap-2")
        assert (stuck.connected, stuck.in_sync) == (True, False)


async def test_a_second_controller_on_the_same_port_fails_to_start(tmp_path):
    async with running(tree(), tmp_path / "one", "127.0.0.1:0") as first:
        with pytest.raises(SlotwheelError, match=r"cannot listen on .*already in use"):
            async with running(tree(), tmp_path / "two", first.address):
                pass


async def test_solvers_start_and_stop_beside_live_streams(tmp_path):
    pid_file, events = tmp_path / "pid", []
    settings = Settings(most_waiting=1)
    async with controller(tmp_path, observers=[events.append], settings=settings) as (
        service,
        client,
        _,
    ):
        ask = partial(service.engine.ask, partial(endless_job, pid_file), cancellable=True)
        cancelled = asyncio.create_task(ask())
        pid = await solver_pid(pid_file)
        # The streams and the API go on during a solve, and the queue behind it is bounded.
        await eventually(lambda: all_in_sync(service.status()))
        waiting = [asyncio.create_task(service.submit([sla(name)])) for name in "ab"]
        with pytest.raises(SlotwheelError, match="limit of 1 waiting batches"):
            await blocking(client.submit, [sla("c")])
        cancelled.cancel()
        await eventually(lambda: is_gone(pid))
        assert all(outcome.admitted for outcome in await asyncio.gather(*waiting))

        killed = asyncio.create_task(ask())
        os.kill(await solver_pid(pid_file), signal.SIGKILL)
        with pytest.raises(SlotwheelError, match="solver process was killed") as failure:
            await killed
        assert str(failure.value) in [e.facts.get("reason") for e in events if e.kind == "solve"]
        assert "agent_lost" not in {event.kind for event in events}


async def test_a_cancelled_submit_stops_its_solve(tmp_path):
    async with controller(tmp_path) as (service, _, channel):
        await eventually(lambda: all_in_sync(service.status()))
        solver = await service.engine._solver.start()
        solver.send_signal(signal.SIGSTOP)
        request = pb.SubmitRequest(
            slas=[pb.Sla(id="a", node="ap-1", rate_bps=1, deadline_ns=10**9)]
        )
        call = ControllerServiceStub(channel).Submit(request)
        await eventually(lambda: service.engine._solving)
        call.cancel()
        await eventually(lambda: is_gone(solver.pid))
        assert service.status().slas == ()


async def test_a_solve_past_the_limit_is_refused_by_name(tmp_path):
    async with controller(tmp_path, nodes=(), settings=Settings(solve_limit_seconds=0.1)) as (
        service,
        _,
        _,
    ):
        with pytest.raises(SlotwheelError, match=r"limit on solve time, 0\.1 s"):
            await service.engine.ask(partial(endless_job, tmp_path / "pid"))


async def test_watch_follows_changes_until_the_controller_stops(tmp_path):
    async with controller(tmp_path) as (service, client, _):
        statuses = client.watch()
        assert (await blocking(next, statuses)).slas == ()
        await service.submit([sla("a")])
        while [s.state for s in (await blocking(next, statuses)).slas] != ["active"]:
            pass
        await service.stop()
        with pytest.raises(Unreachable, match="stopping"):
            await blocking(list, statuses)
