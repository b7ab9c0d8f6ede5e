"""Live drivers on loopback sockets."""

import asyncio
import json
import random
import socket
import sys
import time
from dataclasses import replace
from functools import partial

import pytest

from slotwheel_agent.config import Entry, Link, NodeConfig, Source, SpareParent
from slotwheel_agent.drivers.base import Refusal, Report, Setup
from slotwheel_agent.drivers.emulator import EmulatorDriver
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.session import LinkSession
from tests.support.emulator import eventually, free_udp_port

RATE = 2000


def entry(from_slot, *table, slas="xy"):
    """In the access cell each device is named for its SLA."""
    slices = {
        sender: {sla: RATE * len(table) for sla in slas if sender in (sla, "ap", "relay")}
        for sender in table
        if sender
    }
    return Entry(from_slot, table, slices)


def chain(slot_ns=1_000_000):
    """x's worst delay is 2 + 1 + 2 slots, and y's 2 + 2 + 2."""
    sources = tuple(Source(sla, sla, RATE, RATE, 12, 0) for sla in "xy")
    return [
        NodeConfig(node="core", slot_ns=slot_ns, cell=(entry(0, None, "relay"),)),
        NodeConfig(node="relay", slot_ns=slot_ns, parent="core", cell=(entry(0, None, "ap"),)),
        NodeConfig(
            node="ap", slot_ns=slot_ns, parent="relay", cell=(entry(0, "x", "y"),), sources=sources
        ),
    ]


def worst(air):
    return [air.traffic("core", sla).worst_delay_slots for sla in "xy"]


def is_quiet(air):
    return not any(driver.report().lag_slots for driver in air.drivers.values())


async def test_delays_are_the_tables_own_even_when_the_host_stalls(air):
    await air.start(chain(), traffic="full")
    await air.delivers("x", 50 * RATE)
    time.sleep(0.3)
    assert air.drivers["core"].report().lag_slots >= 299
    await air.delivers("x", 400 * RATE)
    assert worst(air) == [5, 6]
    assert not any(map(air.faults, air.drivers))


async def test_with_no_options_there_is_no_traffic_and_no_window(air):
    await air.start(chain(slot_ns=125_000))
    await eventually(lambda: len(air.drivers["relay"].report().links) == 2)
    await asyncio.sleep(0.1)
    assert all(replace(each.report(), links={}) == Report() for each in air.drivers.values())


async def test_a_switch_happens_in_its_slot_even_if_later_configs_leave_the_past_out(air):
    await air.start(chain(), traffic="full")
    await air.delivers("x", 20 * RATE)
    # No await below lets the drivers run, so they meet all of this as history.
    slot = air.now() // 4 * 4 + 100
    core = air.configs["core"]
    silent, resumed = Entry(slot, (None,), {}), entry(slot + 4, None, "relay")
    await air.change(core, cell=(*core.cell, silent, resumed))
    time.sleep(0.15)
    await air.change(core, cell=(resumed,))
    await air.delivers("x", 300 * RATE)
    assert worst(air) == [5 + 4, 6 + 4]


async def test_a_commit_for_a_slot_already_handed_out_is_refused_and_changes_nothing(air):
    await air.start(chain(), traffic="full")
    await air.delivers("x", RATE)
    core, slot = air.drivers["core"], air.now() + 200
    late = replace(air.configs["core"], cell=(*air.configs["core"].cell, entry(slot, None)))
    await core.stage(late)
    await eventually(lambda: air.now() - core.report().lag_slots > slot + 5)
    with pytest.raises(Refusal, match="too late"):
        await core.commit(late)
    await air.delivers("x", 100 * RATE)
    assert worst(air) == [5, 6]


async def test_every_bit_of_an_ended_sla_arrives_and_the_nodes_go_quiet(air, tmp_path):
    record = tmp_path / "record.json"
    await air.start(chain(), {"ap": {"record": str(record)}}, traffic="full")
    await air.delivers("x", RATE)
    ap, end = air.configs["ap"], air.now() + 50
    await air.change(ap, sources=[replace(each, until_slot=end) for each in ap.sources])
    await eventually(lambda: air.now() > end and is_quiet(air))
    await air.close()
    entered = json.loads(record.read_text())["slas"]["x"]["entered_bits"]
    assert air.traffic("core", "x").delivered_bits == entered
    assert not any(map(air.faults, air.drivers))


@pytest.mark.parametrize("node", ["core", "relay", "ap"])
async def test_traffic_resumes_after_a_restart_with_no_controller(air, node):
    await air.start(chain(), traffic="full")
    await air.delivers("x", RATE)
    endpoint = air.drivers[node].endpoint
    await air.drivers[node].close()
    if node == "core":
        await eventually(lambda: "no link to parent 'core'" in air.faults("relay"))
    else:
        parent = air.configs[node].parent
        await eventually(lambda: f"gave up child '{node}'" in air.faults(parent))
    await air.boot(node, {"traffic": "full"})
    assert air.drivers[node].endpoint == endpoint
    await air.delivers("x", 100 * RATE)
    assert not any(map(air.faults, air.drivers))


async def test_a_silent_child_is_given_up_by_its_own_parent_and_makes_no_one_late(air):
    await air.start(chain(), {"relay": {"patience": "1s"}}, traffic="full")
    await air.change(air.configs["relay"], child_keys={"ap": "key of ap", "mute": "key"})
    await air.delivers("x", RATE)
    host, port = air.drivers["relay"].endpoint.split(":")
    reader, writer = await asyncio.open_connection(host, port)
    session = LinkSession("mute", lambda _: "key", "nonce", 1000)
    while not session.proven:
        writer.write(session.to_write())
        session.receive(await reader.read(4096))
    session.send(wire.encode_note(wire.LinkNote(wants_windows=True)))
    writer.write(session.to_write())
    await eventually(lambda: "gave up child 'mute'" in air.faults("relay"))
    writer.close()
    assert "silent for 1 s" in air.faults("relay")
    await air.delivers("x", 1500 * RATE)
    assert worst(air) == [5, 6]
    assert "gave up" not in air.faults("core")


async def test_a_child_with_the_wrong_key_sends_nothing_until_it_has_the_right_one(air):
    core, relay, ap = chain()
    await air.start([core, relay, replace(ap, sources=())], traffic="full")
    await air.change(air.configs["ap"], uplink_key="key of relay", sources=ap.sources)
    await eventually(lambda: "key" in air.faults("ap"))
    assert not air.drivers["core"].report().traffic
    await air.change(air.configs["ap"], uplink_key="key of ap")
    await air.delivers("x", RATE)


async def test_a_node_follows_a_new_parent(air):
    await air.start(chain(), traffic="full")
    await air.delivers("x", RATE)
    await air.change(air.configs["core"], cell=(entry(0, "ap"),), child_keys={"ap": "key of ap"})
    await air.change(air.configs["ap"], parent="core", parent_endpoint=air.drivers["core"].endpoint)
    await air.drivers["relay"].close()
    await air.delivers("x", 100 * RATE)


def two_way(sla, node, until_slot=None):
    return Source(sla, sla, RATE, RATE, 12, 0, until_slot, node=node)


def both_ways(*table):
    """`table` names each peer with its SLAs."""
    slices = {peer: dict.fromkeys(slas, RATE * len(table)) for peer, slas in table}
    return (Entry(0, tuple(peer for peer, _ in table), slices, slices),)


async def start_mesh(air):
    """x is at ap, behind the relay, and y is at west, which is also ap's backup."""
    x, y = two_way("x", "ap"), two_way("y", "west")
    node = partial(NodeConfig, slot_ns=1_000_000)
    configs = [
        node(node="core", cell=both_ways(("relay", "x"), ("west", "y")), downlink_sources=(x, y)),
        node(node="relay", parent="core", cell=both_ways(("ap", "x"))),
        node(node="west", parent="core", cell=both_ways(("y", "y")), sources=(y,)),
        node(node="ap", parent="relay", cell=both_ways(("x", "x")), sources=(x,)),
    ]
    await air.start(configs, traffic="full", patience="400ms")
    await air.change(air.configs["west"], spare_child_keys={"ap": "spare key"})
    spare = SpareParent(air.drivers["west"].endpoint, "spare key")
    await air.change(air.configs["ap"], spare_parents={"west": spare})
    await eventually(lambda: air.hears("ap") == {"relay": True, "west": True})


async def reparent(air, parent, spare):
    ap = air.configs["ap"]
    link, left = ap.spare_parents[parent], SpareParent(ap.parent_endpoint, ap.uplink_key)
    fields = {"parent_endpoint": link.endpoint, "uplink_key": link.key}
    await air.change(ap, parent=parent, spare_parents={spare: left}, **fields)


async def test_both_directions_arrive_and_are_counted_where_they_end(air):
    await start_mesh(air)
    await air.delivers("x", 100 * RATE)
    await air.delivers("x", 100 * RATE, "ap")
    up, down = air.traffic("core", "x"), air.traffic("ap", "x")
    assert (up.worst_delay_slots, up.downlink_delivered_bits) == (4, 0)
    assert (down.worst_delay_slots, down.downlink_delivered_bits) == (4, down.delivered_bits)
    assert air.hears("west") == {"core": True, "ap": True}


async def test_a_dead_relay_is_reported_its_child_fails_over_and_goes_home(air):
    await start_mesh(air)
    await air.delivers("x", RATE, "ap")
    dropped, notified = air.traffic("core", "y").dropped_bits, air.notified.copy()
    await air.drivers["relay"].close()
    await eventually(lambda: not air.hears("core")["relay"] and not air.hears("ap")["relay"])
    assert air.notified - notified == {"core": 1, "ap": 1}
    assert air.traffic("core", "x").downlink_dropped_bits > 0
    assert not air.drivers["ap"].report().lag_slots

    # As the controller does, it starts the SLA again once its whole route has switched.
    async def move_x(tables, parent, spare):
        for node, field in (("core", "downlink_sources"), ("ap", "sources")):
            others = [each for each in getattr(air.configs[node], field) if each.sla != "x"]
            await air.change(air.configs[node], **{field: others})
        await asyncio.sleep(0.1)
        for node, fields in tables.items():
            await air.change(air.configs[node], **fields)
        await reparent(air, parent, spare)
        x, core = two_way("x", "ap"), air.configs["core"]
        await air.change(air.configs["ap"], sources=(x,))
        await air.change(core, downlink_sources=(*core.downlink_sources, x))
        await air.delivers("x", 100 * RATE)
        await air.delivers("x", 100 * RATE, "ap")

    home = {"core": {"cell": air.configs["core"].cell}}
    home["west"] = {"child_keys": {}, "spare_child_keys": {"ap": "spare key"}}
    away = {"core": {"cell": both_ways(("west", "xy"))}}
    away["west"] = {"cell": both_ways(("y", "y"), ("ap", "x")), "child_keys": {"ap": "spare key"}}
    await move_x(away, "west", "relay")
    await air.boot("relay", {})
    await eventually(lambda: air.hears("core")["relay"] and air.hears("ap")["relay"])
    await move_x(home, "relay", "west")
    assert not any(air.traffic(node, sla).late_bits for node in air.drivers for sla in "xy")
    assert air.traffic("core", "y").dropped_bits == dropped


async def test_no_one_is_called_silent_for_a_stall_of_this_host_or_for_starting_late(air):
    await start_mesh(air)
    await air.change(air.configs["core"], spare_child_keys={"not up yet": "key"})
    await air.delivers("x", RATE)
    notified = air.notified.copy()
    time.sleep(0.9)
    await air.delivers("x", 1200 * RATE)
    assert air.notified == notified
    assert air.hears("core") == {"relay": True, "west": True}


async def test_a_spare_parent_that_never_answers_is_silent_in_the_end(air):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        spare = SpareParent(str(closed.getsockname()[1]), "key")
        config = replace(chain()[0], spare_parents={"west": spare})
        await air.start([config], patience="100ms")
        await asyncio.sleep(0.3)
        assert air.hears("core") == {}
        await eventually(lambda: air.hears("core") == {"west": False})


async def test_datagrams_come_out_whole_and_in_order_beside_a_flood(air):
    loop, chance = asyncio.get_running_loop(), random.Random(1)
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", 0))
        program.setblocking(False)
        ports = {"x": free_udp_port(), "y": free_udp_port()}
        options = {
            "ap": {f"udp-in.{sla}": str(port) for sla, port in ports.items()},
            "core": {"udp-out.x": str(program.getsockname()[1])},
        }
        await air.start(chain(), options)
        sent = [b"", b"!", *(chance.randbytes(chance.randint(2, 4000)) for _ in range(30))]
        for datagram in sent:
            program.sendto(datagram, ("127.0.0.1", ports["x"]))
            program.sendto(bytes(60_000), ("127.0.0.1", ports["y"]))
            await asyncio.sleep(0)
        assert [await loop.sock_recv(program, 65_536) for _ in sent] == sent
    await eventually(lambda: air.traffic("ap", "y").dropped_bits)
    assert air.traffic("ap", "x").dropped_bits == air.traffic("core", "x").late_bits == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's time stamps are used")
async def test_datagrams_that_come_during_a_stall_keep_their_own_slots(air):
    port, datagram = free_udp_port(), bytes(RATE // 8)
    await air.start(chain(slot_ns=125_000), {"ap": {"udp-in.x": str(port)}})
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.sendto(datagram, ("127.0.0.1", port))
        await air.delivers("x", RATE)
        # Each is within the SLA, but together they are more than the shaper would hold.
        for _ in range(20):
            program.sendto(datagram * 150, ("127.0.0.1", port))
            time.sleep(150 * 125e-6)
    await eventually(
        lambda: (
            air.traffic("core", "x").delivered_bits == 3001 * RATE
            or air.traffic("ap", "x").dropped_bits
        )
    )
    assert not air.traffic("ap", "x").dropped_bits


async def test_datagrams_of_an_sla_that_is_not_active_travel_as_best_effort(air):
    link, port = Link(10**7, 10**7), free_udp_port()
    links = dict.fromkeys(["core", "relay", "ap"], link)
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", 0))
        program.setblocking(False)
        options = {
            "ap": {"udp-in.degraded": f"localhost:{port}"},
            "core": {"udp-out.degraded": str(program.getsockname()[1])},
        }
        await air.start([replace(each, links=links, access=link) for each in chain()], options)

        def arrives():
            program.sendto(b"abc", ("127.0.0.1", port))
            return air.drivers["core"].report().best_effort.delivered_bits

        await eventually(arrives)
        assert await asyncio.get_running_loop().sock_recv(program, 99) == b"abc"
    assert not air.drivers["core"].report().traffic


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("lissen", "1", "unknown option 'lissen'"),
        ("listen", "192.0.2.1:7000", "--insecure"),
        ("udp-in.x", "0.0.0.0:7000", "--insecure"),
        ("udp-out.x", "[2001:db8::1]:7000", "--insecure"),
        ("udp-out.x", "example.invalid:7000", "not an IP address"),
        ("udp-in.x", "70000", "from 1 to 65535"),
        ("traffic", "yes", "'none' or 'full'"),
        ("patience", "3", "with its unit"),
        ("seed", "-1", "a whole number"),
        ("record", "/no/such/directory/file", "directory that exists"),
    ],
)
def test_a_bad_option_is_refused_with_the_cause(tmp_path, key, value, cause):
    with pytest.raises(Refusal, match=cause):
        EmulatorDriver(Setup(node="ap", state_dir=tmp_path, options={key: value}))


async def test_a_parent_beyond_loopback_needs_insecure(tmp_path):
    config = replace(chain()[2], parent_endpoint="192.0.2.1:7000")
    with pytest.raises(Refusal, match="--insecure"):
        await EmulatorDriver(Setup(node="ap", state_dir=tmp_path)).stage(config)
    await EmulatorDriver(Setup(node="ap", state_dir=tmp_path, insecure=True)).stage(config)


async def test_a_port_that_was_taken_meanwhile_is_replaced_and_a_newer_file_is_refused(air):
    await air.boot("core", {})
    host, port = air.drivers["core"].endpoint.split(":")
    await air.close()
    with socket.create_server((host, int(port))):
        await air.boot("core", {})
        assert air.drivers["core"].endpoint != f"{host}:{port}"
        await air.close()
        with pytest.raises(Refusal, match="cannot listen"):
            await air.boot("core", {"listen": port})
    saved = air.directory / "core" / "port.json"
    saved.write_text('{"format": 2}')
    with pytest.raises(Refusal, match="newer"):
        await air.boot("core", {})
    assert saved.read_text() == '{"format": 2}'
