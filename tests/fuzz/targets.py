"""Each parser as a function of bytes. Any exception but `InputError` is a finding."""

import io
import json
import warnings
import zipfile
from contextlib import contextmanager, suppress
from datetime import time

import openpyxl

from slotwheel.calculus import to_flows
from slotwheel.files import plan_json, timeline_json
from slotwheel.files.importing import Choices, read_mesh, to_network
from slotwheel.files.importing.shaped_devices import read_shaped_devices
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.files.networks import parse_network
from slotwheel.files.plan_reader import parse_plan
from slotwheel.files.sla_writer import batch_text
from slotwheel.files.slas import parse_slas
from slotwheel.files.source import SourceFile
from slotwheel.model import InputError, Timeline, units
from tests.support.files import NETWORK, SLAS
from tests.support.oversized import SHEET

_NETWORK = parse_network(SourceFile("n.yaml", NETWORK.encode()))


def quantity(data):
    for kind, write in (("time", units.format_time), ("rate", units.format_rate)):
        with suppress(InputError):
            down, up = (
                units.parse(data.decode(errors="ignore"), kind, round_up=way)
                for way in (False, True)
            )
            assert 0 <= down <= up <= down + 1
            assert down > 10**30 or units.parse(write(down), kind) == down


def network(data):
    _check_written(parse_network(SourceFile("network", data)))


def slas(data):
    batch = parse_slas(SourceFile("slas", data), _NETWORK)
    with _never_refused():
        to_flows(_NETWORK, batch[:1000])
    _check_batch(batch[:1000])


def devices(data):
    _check_batch(read_shaped_devices(SourceFile("devices", data), 10**7, "min", None).slas)


def _check_batch(batch):
    with _never_refused():
        for suffix in (".yaml", ".json"):
            assert parse_slas(SourceFile(f"s{suffix}", batch_text(batch, suffix).encode())) == batch


def sheet(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in {**_WORKBOOK, SHEET: data}.items():
            archive.writestr(name, content)
    slas(packed.getvalue())


def plan(data):
    read = parse_plan(SourceFile("plan.json", data), _NETWORK)
    written = json.dumps(timeline_json(read) if isinstance(read, Timeline) else plan_json(read))
    with _never_refused():
        assert parse_plan(SourceFile("plan.json", written.encode())) == read


def mesh(data):
    choices = Choices(capacity_bps=10**9, use_any_link=len(data) % 2 == 1)
    _check_written(to_network(read_mesh(SourceFile("mesh", data)), choices).network)


def _check_written(written):
    with _never_refused():
        for name, text in (
            ("n.yaml", network_yaml(written, (), {})),
            ("n.json", network_json(written)),
        ):
            assert parse_network(SourceFile(name, text.encode())).by_id == written.by_id


@contextmanager
def _never_refused():
    try:
        yield
    except InputError as error:
        raise AssertionError(f"what was accepted is refused later: {error}") from error


def _workbook():
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id", "node", "rate (Mbps)", "deadline"])
    book.active.append([time(12, 34), "ap-1", 2.5, "5ms", "=1+1"])
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


_WORKBOOK = _workbook()
_CELL = '{"parent": "a", "from_slot": 0, "table": ["b", null], "slices": {"b": {"s": 1}}}'
_HISTORY = (
    '{"cells": [{"parent": "a", "from_slot": 0, "table": [], "downlink_slices": {"b": {"s": 1}}}],'
    ' "flows": [{"id": "s", "from_slot": 0, "is_cut_off": true,'
    ' "terms": {"node": "a", "downlink_rate": "1bps", "deadline": "1s", "addresses": ["::1"]}}],'
    ' "networks": [{"from_slot": 0, "down": ["a"],'
    ' "network": {"slot": "1ms", "loss": 0.1, "nodes": [{"id": "a"}]}}]}'
)

SEEDS = {
    quantity: ["2.5ms", "1 500,5 Mbit/s", "1e-3 s", "-inf", "1,500.25kB/s"],
    network: [
        NETWORK + "  - {id: b, parent: core, capacity: 1Gbps, loss: 1%, access_loss: 0.1,\n"
        "     backups: [{parent: ap-1, capacity: 1Gbps, downlink_capacity: 2Gbps}]}\n"
        "management: {rate: 1kbps, deadline: 1s}\nturnaround: 1us\nuplink_share: 0.2\n"
        "table_period: 60\nwhole_packets: true\npacket_size: 9B",
        NETWORK + "guard: 1us\nalignment: no\nx-a: &a {duplex: half}\n<<: *a",
        '{"slot": "1ms", "format": 1,\n'
        '"nodes": [{"id": 1}, {"id": "\\u00e4", "parent": 1,\n"capacity": "1bps"}]}',
    ],
    devices: [
        "Circuit ID,Device ID,Parent Node,Parent Node ID,Anchor Node ID,MAC,IPv4,IPv6,"
        "Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps\n"
        '1,1,a,x,y,m,"10.0.0.1, 10.0.1.0/24",::1,1,0.5,2,2\n,2,a,,10.0.0.2,,1,1,2,2\n'
    ],
    slas: [
        "- {id: a, node: ap-1, downlink_rate: 1Mbps, downlink_burst: 1B, deadline: 1s,\n"
        "   error_rate: 1e-5, preemptible: yes, addresses: [10.0.0.1, 10.1.0.0/16]}",
        SLAS + "classes:\n  gold: {class: 5qi-82, rate: 1Mbps, duration: 1h, capacity: 1Gbps}",
        '[{"id": 1, "node": "ap-1", "rate": "1Mbps", "class": "5qi-85", "device": null}]',
        'Title\nID;Node;Rate (Mbit/s);deadline_ms;utility;x\n"a";ap-1;2,5;5;1;y\nTotal;;2,5\n',
        "id,node,rate,deadline,burst\n,,Mbps,ms,B\na,ap-1,1,1,1\n".encode("utf-16"),
    ],
    sheet: [_WORKBOOK[SHEET]],
    plan: [
        _HISTORY,
        f'{{"slot_ns": 1, "utility": 0.5, "upper_bound": 1, "cells": [{_CELL}], '
        '"stats": {"a": 1},\n'
        '"admitted": [{"id": "s", "delay_bound_slots": 4}], "rejected": [{"id": 1, "at": "a"}]}',
        f'{{"cells": [{_CELL}], "flows": [{{"id": "s", "from_slot": 0, "until_slot": 9}}]}}',
    ],
    mesh: [
        "from,to,capacity_mbps,cost,status\na,b,10,1.5,up\nb,c,,inf,vpn\nc,a,5,2,planned\n",
        "node,parent,pathloss,distance,type\na,,,,\nb,a,-60,0,fiber\nc,b,-70,5,\n",
        '{"type": "NetworkGraph", "metric": "ETX", "nodes": [{"id": "a", "local_addresses": ["x"],'
        ' "properties": {"gateway": true, "site": "s"}}],'
        ' "links": [{"source": "x", "target": "b", "cost": 1e3}, [1, "b", 2]]}',
        '{"sites": [], "nodes": [{"name": "a", "site_name": "s", "pop_node": true}, {"name": "b",'
        ' "site_name": "s", "node_type": 1}],'
        ' "links": [{"a_node_name": "a", "z_node_name": "c", "link_type": 1}]}',
        "Tx Site Name,Rx Site Name,Status,Up (Mbps),Loss (%),tq\na,b,PROPOSED,5,1,200\n"
        "b,a,EXISTING,4,0,9\nTotal,,,9\n",
        '{"a": {"downloadBandwidthMbps": 9, "uploadBandwidthMbps": 1.5, "children": {"b": '
        '{"virtual": true, "children": {"c": {"type": "ap", "uploadBandwidthMbps": 1}}}}}}',
        '{"nodes": [{"node_id": "1", "hostname": "a", "is_gateway": true, "is_online": true}],'
        ' "links": [{"source": "1", "target": "2", "source_tq": 0.5, "type": "vpn"}]}',
        '[{"id": "s", "identification": {"name": "a", "type": "site", "parent": {"id": "t"}}},'
        ' {"state": "active", "canDelete": false,'
        ' "from": {"site": {"identification": {"id": "s"}}},'
        ' "to": {"device": {"identification": {"name": "d", "role": "gateway"},'
        ' "overview": {"wirelessMode": "sta", "uplinkCapacity": 5}}}}]',
        '<?xml version="1.0" encoding="latin-1"?><graphml>'
        '<key id="k" for="edge" attr.name="distance">'
        '<default>1</default></key><graph><node id="a"><data key="type">donor</data></node>'
        '<edge source="a" target="b"><data key="k">2</data></edge></graph></graphml>',
    ],
}
SEEDS = {
    target: [seed.encode() if isinstance(seed, str) else seed for seed in seeds]
    for target, seeds in SEEDS.items()
}


def attempt(target, data):
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        target(data)
