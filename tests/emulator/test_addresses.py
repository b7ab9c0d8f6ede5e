"""Which addresses a lab gives its devices, and whose packet is whose."""

from ipaddress import ip_address

from slotwheel.cli.lab.addressing import Addressing
from slotwheel.model import Network, Node, Sla
from slotwheel_agent.drivers.emulator.interfaces import Route, RouteTable

LINKS = {"capacity_bps": 10**6, "access_capacity_bps": 10**6}
NETWORK = Network(slot_ns=10**6, nodes=(Node("core"), *(Node(n, "core", **LINKS) for n in "ab")))


def sla(name, node="a", **terms):
    return Sla(name, node, rate_bps=1, deadline_ns=10**9, **terms)


def packet(source, destination):
    ends = ip_address(source).packed + ip_address(destination).packed
    return (b"\x45" + bytes(11) if len(ends) == 8 else b"\x60" + bytes(7)) + ends


def test_an_sla_keeps_its_own_addresses_or_is_given_one_that_is_free():
    lab = Addressing()
    office = sla("office", addresses=("10.0.0.0/8", "198.18.0.4", "fd00::/64"))
    phone = sla("phone", addresses=("10.0.0.1",))
    lab.update(NETWORK, [office, phone, sla("cam", device="mast"), sla("alarm", device="mast")])
    assert lab.addresses() == {
        "a-guest": ["198.18.0.2"],
        "b-guest": ["198.18.0.3"],
        "office": ["198.18.0.4", "10.0.0.2", "fd00::1"],
        "phone": ["10.0.0.1"],
        "mast": ["198.18.0.5", "198.18.0.6"],
    }
    assert lab.routes()["198.18.0.6/32"] == Route("a", "mast", "alarm")


def test_a_device_moves_with_its_sla_and_an_ended_sla_gives_up_its_prefix():
    lab = Addressing()
    lab.update(NETWORK, [sla("cam"), sla("old", addresses=("10.0.0.1",))])
    lab.update(NETWORK, [sla("cam", "b"), sla("new", "b", addresses=("10.0.0.1",))])
    assert lab.routes()["198.18.0.4/32"] == Route("b", "cam", "cam")
    assert (lab.addresses()["old"], lab.addresses()["new"]) == ([], ["10.0.0.1"])


def test_the_longest_prefix_of_the_devices_end_decides():
    names = ("10.0.0.0/8", "10.1.0.0/16", "10.1.2.3", "fd00::/16")
    table = RouteTable({prefix: Route("ap", prefix) for prefix in names})
    for address, prefix in zip(("10.2.0.1", "10.1.2.4", "10.1.2.3", "fd00::9"), names, strict=True):
        core = "fd01::1" if ":" in address else "198.18.0.1"
        assert table.find(packet(address, core), down=False).device == prefix
        assert table.find(packet(core, address), down=True).device == prefix
        assert table.find(packet(address, core), down=True) is None
    assert table.find(b"", down=True) is table.find(b"\x10", down=False) is None
