"""What a node's driver cannot do is refused, or said plainly."""

from dataclasses import replace

from tests.support.outages import MBPS, NETWORK, active, declare, sla, slas

DOWN = {"downlink_rate_bps": MBPS}


def test_a_downlink_through_a_driver_that_cannot_send_down_is_rejected_by_name(virtual):
    declare(virtual, "east")
    batch = [sla("down", "ap-1", **DOWN), sla("up", "ap-1"), sla("far", "ap-3", **DOWN)]
    (rejected,) = virtual.submit(batch).rejected
    assert (rejected.id, rejected.at) == ("down", "east")
    assert "'east' cannot carry downlink traffic" in rejected.reason


def test_a_driver_that_stops_sending_down_degrades_its_downlinks(virtual):
    virtual.submit([sla("down", "ap-1", **DOWN), sla("up", "ap-1")])
    declare(virtual, "east")
    assert active(virtual) == {"up"}


def test_a_parent_sends_down_to_no_more_children_than_its_driver_can(virtual):
    declare(virtual, "east", sends_down=True, most_children=1)
    batch = [sla("a", "ap-1", **DOWN), sla("b", "ap-2", **DOWN), sla("c", "ap-1", **DOWN)]
    assert [each.id for each in virtual.submit(batch).rejected] == ["b"]
    assert virtual.submit([sla("d", "ap-2", **DOWN)]).rejected


def test_a_radio_that_does_not_cut_packets_is_named_until_the_network_says_so(virtual):
    declare(virtual, "east", cuts_packets=False)
    (warning,) = virtual.submit([sla("near", "ap-1"), sla("far", "ap-3")]).warnings
    assert all(words in warning for words in ("not assured", "east", "whole_packets"))
    assert (slas(virtual)["near"].warning, slas(virtual)["far"].warning) == (warning, "")
    virtual.reload(replace(NETWORK, whole_packets=True, packet_size_bits=12_000))
    assert (slas(virtual)["near"].warning, active(virtual)) == ("", {"near", "far"})
