"""The tables that `emulate --links` reads."""

import pytest

from slotwheel.files import InputWarning, read_network
from slotwheel.files.link_changes import read_link_changes
from slotwheel.model import Backup, InputError, LinkState, Network, Node
from tests.support.emulator import CONFIGS

MBPS, SECOND = 10**6, 10**9
DOWN = LinkState(is_down=True)
NETWORK = Network(
    slot_ns=10**6,
    nodes=(
        Node("core"),
        Node("west", "core", capacity_bps=200 * MBPS, downlink_capacity_bps=800 * MBPS),
        Node("east", "core", capacity_bps=400 * MBPS, backups=(Backup("west", capacity_bps=MBPS),)),
    ),
)
STORM = CONFIGS.parents[1] / "shared/traces/storm.csv"


@pytest.fixture
def read(tmp_path):
    def changes_in(text):
        (path := tmp_path / "links.csv").write_text(text)
        return [(ns / SECOND, states) for ns, states in read_link_changes(path, NETWORK)]

    return changes_in


def test_a_list_of_changes_is_put_in_order(read):
    assert read(
        "time,node,parent,capacity,downlink_capacity,loss\n"
        "2min,east,,clear,,\n"
        "0s,east,core,150Mbps,,\n"
        "0s,west,,50%,25%,2%\n"
        "1.5s,east,west,DOWN,,\n"
        "3s,west,,,,0.1\n"
    ) == [
        (
            0,
            {
                "east": LinkState(capacity_bps=150 * MBPS),
                "west": LinkState(
                    capacity_bps=100 * MBPS, downlink_capacity_bps=200 * MBPS, loss=0.02
                ),
            },
        ),
        (1.5, {("east", "west"): DOWN}),
        (3, {"west": LinkState(loss=0.1)}),
        (120, {"east": None}),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "minute,west,east\n0,100,100\n1,17,100\n2,17,0\n3,100,0\n",
        "Time (s);EAST;West\n60;;17%\n120;down;\n180;0;clear\n",
        "Seconds,Link,Capacity (Mbit/s)\n60,west,34\n120,east,0\n180,west,clear\n",
    ],
)
def test_every_shape_gives_only_what_changes(read, text):
    faded = LinkState(capacity_bps=34 * MBPS)
    assert read(text) == [(60, {"west": faded}), (120, {"east": DOWN}), (180, {"west": None})]


def test_a_column_of_remarks_is_named_and_left_out(read):
    with pytest.warns(InputWarning, match="not used: 'Remarks'"):
        assert read("minute,east,Remarks\n1,0,hail\n") == [(60, {"east": DOWN})]


def test_numbered_links_follow_the_network_file_and_say_so(read):
    with pytest.warns(InputWarning, match="'link-2' is 'east'"):
        assert read("minute,link-2,link-1\n1,0,100\n") == [(60, {"east": DOWN})]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,node,capacity\n5,east,down", ":2: time: .*unit"),
        ("time,node,capacity\n5s,eastt,down", "did you mean 'east'"),
        ("time,node,capacity\n5s,core,down", "is a root"),
        ("time,node,capacity\n5s,east,50", "unit"),
        ("time,node,capacity\n5s,east,", "capacity: is missing"),
        ("time,node,capacty\n5s,east,down", "did you mean 'capacity'"),
        ("time,node,parent,capacity\n5s,west,east,down", "no link to 'east'"),
        ("time,node,capacity\n5s,east,down\n5s,east,1Mbps", ":3: line 2 gives this link another"),
        ("minute,west,eastt\n1,50,50", "eastt: no node with a parent has this id.*'east'"),
        ("minute,link-1,link-3\n1,50,50", "link-3: no node"),
        ("minute,west,west\n1,50,50", "repeated"),
        ("minute,west\n1,150", "from 0 to 100%"),
        ("minute,west\n1,-5", ":2: link west"),
        ("minute,west\n1,0.5\n2,1", "in percent"),
        ("west,east\n50,50", "no column for the time"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.skipif(not STORM.exists(), reason="the storm's trace is not beside this checkout")
def test_the_storm_is_read_for_the_city():
    with pytest.warns(InputWarning, match="numbered"):
        changes = read_link_changes(STORM, read_network(CONFIGS / "city-network.yaml"))
    assert changes[0].time_ns == 120 * SECOND
    assert (changes[0].states["market-5"], len(changes[0].states)) == (DOWN, 2)
