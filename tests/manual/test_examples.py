"""The worked examples of the explanations, played on the product and held against their pages."""

import re
from dataclasses import replace
from itertools import pairwise

import pytest

import slotwheel
from slotwheel import Backup, LinkState, Network, Node, Sla
from slotwheel.admission import Request, admit
from slotwheel.calculus import to_flows
from slotwheel.model.live import Live
from slotwheel.service.core.status import status
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.ops import examples, page

MBPS = MS = 10**6


def sla(name, node, deadline_ms, mbps=1, **terms):
    return Sla(name, node, rate_bps=mbps * MBPS, deadline_ns=deadline_ms * MS, **terms)


def node(name, parent, mbps=100, **more):
    return Node(name, parent, capacity_bps=mbps * MBPS, access_capacity_bps=mbps * MBPS, **more)


def two_access_points(mbps, *others):
    nodes = Node("core"), node("east", "core", mbps), node("west", "core", mbps), *others
    return Network(slot_ns=MS, nodes=nodes)


def rows(name, first_heading):
    """The body of the page's table that has this first heading."""
    (body,) = re.findall(rf"^\| {first_heading} \|.*\n.*\n((?:\|.*\n)+)", page(name), re.M)
    lines = body.replace("`", "").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def figure(name, word):
    """The lines of the page's figure that has a line with this first word, by first word."""
    drawn = [[line.split() for line in text.splitlines()] for text in examples(name, "text")]
    figures = ({first: rest for first, *rest in filter(None, lines)} for lines in drawn)
    return next(each for each in figures if word in each)


def states(live):
    return {each.id: each.state for each in status(live.context).slas}


class TestAdmission:
    NEW = sla("d", "west", 3)

    @pytest.fixture
    def live(self):
        live = VirtualNetwork(two_access_points(10))
        live.submit([sla("a", "east", 4), sla("b", "east", 20), sla("c", "east", 20)])
        live.run_until(12)
        return live

    def test_each_step_leaves_the_tables_and_budgets_shown(self, live):
        ledger = live.context.ledger
        cells, promises = dict(ledger.cells), dict(ledger.promises)

        def row(step, wait):
            tables = (" ".join(cells[parent].table) for parent in ("core", "east"))
            budgets = (" + ".join(map(str, promises[name].uplink.budgets)) for name in "ab")
            return [step, wait, *tables, f"{cells['core'].slices['east']['a']:,}", *budgets]

        request = Request(flows=to_flows(ledger.network, [self.NEW]))
        change = admit(ledger.network, Live(dict(cells), dict(promises)), request)
        found = [row("Before", "")]
        for number, step in enumerate(change.steps, 1):
            cells |= {switch.new.parent: switch.new for switch in step.switches}
            promises |= step.promises
            found.append(row(str(number), str(step.wait_slots)))
        assert found == rows("admission.md", "Step")

    def test_the_figure_is_what_goes_on_the_air(self, live):
        assert live.submit([self.NEW]).admitted
        history, shown = live.timeline(), figure("admission.md", "step")

        def sender(parent, slot):
            entries = [e for e in history.cells if e.cell.parent == parent and e.from_slot <= slot]
            return entries[-1].cell.table[slot % len(entries[-1].cell.table)]

        slots = list(map(int, shown["slot"]))
        assert [sender("east", slot) for slot in slots] == shown["east"]
        assert [sender("core", slot)[0].upper() for slot in slots] == shown["core"]
        marked = {slot for slot, step in zip(slots, shown["step"], strict=True) if step != "."}
        assert {entry.from_slot for entry in history.cells} == {0, *marked}
        assert slotwheel.verify(history).ok

    def test_preemption_recovery_and_handover(self, live):
        live.submit([self.NEW])
        live.submit([sla("e", "west", 20, 3, preemptible=True)])
        (rejection,) = live.submit([sla("f", "west", 20, 3)]).rejected
        assert rejection.release_to_fit == ("e",)
        assert live.submit([sla("f", "west", 20, 3, utility=5)]).displaced == ("e",)
        assert states(live)["e"] == "degraded"
        live.release(["f"])
        live.run_until(None)
        assert states(live)["e"] == "active"

        assert live.submit([sla("c", "west", 20)], replace=True).admitted
        before, after = (span for span in live.timeline().flows if span.id == "c")
        assert after.from_slot == before.until_slot


class TestPlanning:
    TREE = Network(
        slot_ns=MS,
        nodes=(
            Node("core"),
            *(node(name, "core") for name in ("east", "west")),
            *(node(f"ap-{n}", "east" if n < 3 else "west") for n in (1, 2, 3, 4)),
        ),
    )

    def plan(self, deadline_ms=6, mbps=1, method="auto", **settings):
        slas = [
            sla(f"{letter}{number}", f"ap-{at}", deadline_ms, mbps)
            for at, letter in enumerate("abcd", 1)
            for number in (1, 2, 3, 4)
        ]
        return slotwheel.plan(replace(self.TREE, **settings), slas, method=method)

    def test_the_figure_shows_the_plans_tables(self):
        plan, shown = self.plan(), figure("planning.md", "slot")
        tables = {cell.parent: list(cell.table) for cell in plan.cells}
        for parent in shown.keys() - {"slot"}:
            assert (tables[parent] * 6)[:6] == shown[parent]
        assert plan.utility == plan.upper_bound == 10

    @pytest.mark.parametrize(
        ("how", "admitted"),
        [
            ({"method": "dsum"}, 8),
            ({"alignment": False}, 8),
            ({"table_period_slots": 12}, 10),
            ({"table_period_slots": 8}, 8),
        ],
    )
    def test_other_ways_admit_what_the_page_says(self, how, admitted):
        assert self.plan(**how).utility == admitted

    def test_airtime_bounds_it_under_loose_deadlines(self):
        plan = self.plan(100, 8)
        assert plan.utility == plan.upper_bound == 12

    def test_each_setting_gives_the_slices_and_delay_shown(self):
        def row(down_bps=None, **settings):
            slas = [sla(at[0], at, 20, downlink_rate_bps=down_bps) for at in ("east", "west")]
            plan = slotwheel.plan(replace(two_access_points(100), **settings), slas)
            ways = plan.cells[0].slices, plan.cells[0].downlink_slices
            slices = (f"{way['east']['e']:,}" if way else "" for way in ways)
            return [*slices, str(plan.admitted[0].delay_bound_slots)]

        assert [shown[1:] for shown in rows("planning.md", "Setting")] == [
            row(),
            row(4 * MBPS),
            row(packet_size_bits=12_000),
            row(packet_size_bits=12_000, whole_packets=True),
            row(loss=0.01),
        ]


class TestFailover:
    NAMES = "camera", "shop", "kiosk", "school"

    @pytest.fixture
    def live(self):
        backups = (Backup("west", capacity_bps=12 * MBPS),)
        live = VirtualNetwork(two_access_points(100, node("ap", "east", backups=backups)))
        at_ap = sla("camera", "ap", 20, 5, utility=5), sla("shop", "ap", 20, 10)
        live.submit([*at_ap, sla("kiosk", "east", 20), sla("school", "west", 20, 5)])
        live.run_until(1000)
        return live

    def runs(self, live, name):
        return [span for span in live.timeline().flows if span.id == name]

    def test_a_dead_relay_leads_through_the_states_shown(self, live):
        def row(after_slots):
            live.run_until(live.slot + after_slots)
            parent = live.context.ledger.network.by_id["ap"].parent
            return [parent, *map(states(live).get, self.NAMES)]

        def neighbours_report(**report):
            for end in ("core", "ap"):
                live.report_links(end, {"east": LinkReport(**report)})

        found = [row(0)]
        neighbours_report(is_silent=True)
        found.append(row(1000))
        neighbours_report()
        found += [row(1000), row(2000)]
        assert not status(live.context).alarms and self.runs(live, "camera")[-1].held_until_slot
        assert found == [shown[1:] for shown in rows("failover.md", "Event")]
        assert len(self.runs(live, "school")) == 1
        assert slotwheel.verify(live.timeline()).ok

    @pytest.mark.parametrize(("teller", "breaks"), [("operator", 0), ("driver", 1)])
    def test_only_an_unannounced_fade_breaks_what_still_fits(self, live, teller, breaks):
        if teller == "operator":
            live.set_links({"ap": LinkState(capacity_bps=12 * MBPS)})
        else:
            live.report_links("ap", {"east": LinkReport(capacity_bps=12 * MBPS)})
        live.run_until(2000)
        assert [name for name, state in states(live).items() if state != "active"] == ["shop"]
        assert len(self.runs(live, "camera")) == 1 + breaks


def test_the_switches_of_the_guarantee():
    def drawn(label):
        (line,) = re.findall(rf"^    {label} +((?:[w-z] {{1,2}})+)", page("guarantee.md"), re.M)
        return line.split()

    def waits(slots):
        places = {name: [t for t, each in enumerate(slots) if each == name] for name in slots}
        return {name: max(b - a for a, b in pairwise(own)) for name, own in places.items()}

    def switched(old, new, slot, bridge="", length=12):
        after = (new[t % len(new)] for t in range(slot + len(bridge), length))
        return [*(old[t % len(old)] for t in range(slot)), *bridge, *after]

    for slot, longest in ((3, {"x": 5, "y": 3, "z": 3}), (4, {"x": 3, "y": 3, "z": 4})):
        assert drawn(f"switch in slot {slot}") == switched("xyz", "zyx", slot, length=9)
        assert waits(drawn(f"switch in slot {slot}")) == longest
    assert drawn("no bridge") == switched("wxyz", "yzwx", 4)
    for slot in range(4, 8):
        assert max(waits(switched("wxyz", "yzwx", slot, length=16)).values()) == 6
    assert drawn("bridge in 4 to 7") == switched("wxyz", "yzwx", 4, "zwxy")
    assert max(waits(drawn("bridge in 4 to 7")).values()) == 5
