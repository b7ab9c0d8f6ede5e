"""`submit`, `status` and `release`, against a real controller and on a status made by hand."""

import asyncio
import json
from dataclasses import replace

import pytest

from slotwheel.cli.commands.history import _print as print_history
from slotwheel.cli.commands.submit import _print as print_outcome
from slotwheel.cli.output.status_view import print_status
from slotwheel.files import read_network, read_plan, read_slas, timeline_json
from slotwheel.files.sla_writer import batch_text
from slotwheel.model import Admission, InputError, LinkState, Rejection, Sla
from slotwheel.service.api.server import running
from slotwheel.service.core.status import status as status_of
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel.service.views import (
    AgentStatus,
    Alarm,
    LinkStatus,
    Outcome,
    SlaStatus,
    Status,
    StepSummary,
)
from tests.files.test_radio_fields import SLA
from tests.support.files import run, saved
from tests.support.service import NETWORK, NODES, agents, all_in_sync, eventually

BATCH = """\
slas:
  - {id: plc, node: ap-1, count: 3, rate: 100kbps, burst: 255B, deadline: 60ms, utility: 2.5}
  - {id: cam, node: ap-2, rate: 1Mbps, deadline: 50ms, preemptible: true, addresses: [192.0.2.7]}
  - {id: cam.1, node: ap-2, rate: 1Mbps, deadline: 50ms, duration: 1h}
  - {id: "no", node: ap-3, rate: 1Mbps, deadline: 50ms, error_rate: 1e-5}
"""
NOON = 1_800_014_400 * 10**9


def operate(directory, address):
    def slotwheel(*arguments, status=0, stdin=None):
        result = run(*arguments, "--controller", address, stdin=stdin)
        assert result.exit_code == status, result.output
        return result

    def live(*filters):
        return [s["id"] for s in json.loads(slotwheel("status", "--json", *filters).stdout)["slas"]]

    batch = saved(directory, "slas.yaml", BATCH)
    assert "Admitted 6 of 6" in slotwheel("submit", batch).stdout
    (row,) = [line for line in slotwheel("status").stdout.splitlines() if "  plc.2 " in line]
    assert {"100kbps", "60ms", "2.5", "100%", "255B"} <= set(row.split())
    assert live("--node", "ap-2", "--node", "ap-3", "--state", "active") == ["cam", "cam.1", "no"]
    assert live("--state", "degraded") == []
    assert "SLAs that match: 1 of 6" in slotwheel("status", "--node", "ap-3").stdout
    for name in ("live.yaml", "live.json", "live.csv"):
        slotwheel("status", "--export", directory / name)
        assert set(read_slas(directory / name)) == set(read_slas(batch))
    piped = slotwheel("status", "--export", "-", "--node", "ap-1").stdout
    assert "Admitted 3 of 3" in slotwheel("submit", "-", stdin=piped).stdout

    for command in ("status", "release"):
        assert "did you mean 'ap-1'" in slotwheel(command, "--node", "AP-1", status=2).stderr
    slotwheel("release", status=2)
    slotwheel("release", "cam", "--all", status=2)
    assert "'plk'" in slotwheel("release", "plc", "plk", status=2).stderr
    assert "Released 4 SLAs: cam, plc.1 to plc.3." in slotwheel("release", "plc", "cam").stdout
    assert slotwheel("release", "plc", "cam").stdout == "Already ended: cam, plc.1 to plc.3.\n"
    assert "No SLA attaches at relay" in slotwheel("release", "--node", "relay").stdout
    assert "Released 1 SLA: no." in slotwheel("release", "--node", "ap-3").stdout
    assert json.loads(slotwheel("release", "--all", "--json").stdout) == {"released": ["cam.1"]}


async def test_an_operators_day(tmp_path):
    network = read_network(saved(tmp_path, "network.yaml", NETWORK))
    async with (
        running(network, tmp_path / "state", "127.0.0.1:0") as server,
        agents(server.address, tmp_path, NODES),
    ):
        await eventually(lambda: all_in_sync(server.service.status()))
        await asyncio.to_thread(operate, tmp_path, server.address)


@pytest.mark.parametrize("name", ["=1+1", " padded", "two\r\nlines", "# note"])
def test_a_name_that_a_table_would_change_is_exported_only_as_yaml_or_json(tmp_path, name):
    slas = (replace(SLA, id=name),)
    for suffix in (".yaml", ".json"):
        assert read_slas(saved(tmp_path, f"s{suffix}", batch_text(slas, suffix))) == slas
    with pytest.raises(InputError, match="use YAML or JSON"):
        batch_text(slas, ".csv")


def test_status_opens_with_what_is_wrong_whatever_the_filter(capsys):
    shop = SlaStatus(id="shop", node="ap-1", state="active", terms=SLA)
    down = {"capacity_bps": 1, "downlink_capacity_bps": 1, "loss": 0, "set_by": "driver"}
    status = Status(
        slot_ns=10**6,
        version=1,
        slas=(
            replace(shop, id="till", warning="the agent of 'east' is away"),
            replace(
                shop,
                state="degraded",
                reason="no route",
                link="ap-1",
                since_unix_ns=NOON,
                availability=0.9999999,
            ),
        ),
        agents=(
            AgentStatus(node="east", connected=False, in_sync=False, away_since_unix_ns=NOON),
            AgentStatus(node="ap-1", connected=True, in_sync=True, parent="east", is_cut_off=True),
        ),
        links=(
            LinkStatus(
                node="ap-1", parent="east", is_down=True, since_unix_ns=NOON, in_use=True, **down
            ),
        ),
        alarms=(Alarm("clock", "the clock jumped"),),
    )
    print_status(status, replace(status, slas=status.slas[1:]), show_all=False)
    lines = capsys.readouterr().out.splitlines()
    assert lines[:6] == [
        "2 SLAs: 1 active, 1 degraded. 1 of 2 agents in sync.",
        "Alarm: the clock jumped",
        "Link ap-1 -> east is down since 2027-01-15 12:00:00 UTC (set by the driver)."
        " 1 SLA degraded: shop.",
        "1 node cut off from every root: ap-1.",
        "1 agent away since 2027-01-15 12:00:00 UTC: east.",
        "Warning for till: the agent of 'east' is away",
    ]
    assert " ".join(lines[9].split()).startswith("shop ap-1 degraded 2Mbps 8Mbps 40ms - 1 99.999%")
    assert lines[9].endswith("since 2027-01-15 12:00:00 UTC: no route (the link of ap-1)")


def test_submit_shows_warnings_what_gave_way_and_what_would_fit(capsys):
    offers = {"largest_downlink_rate_bps": 5 * 10**6, "least_error_rate": 0.01}
    outcome = Outcome(
        slot_ns=10**6,
        admitted=(Admission("tv", 7),),
        rejected=(
            Rejection("a", "too fast", "never_fits", **offers),
            Rejection("b", "full", release_to_fit=("cam.1", "cam.2")),
        ),
        changed_cells=(),
        steps=(StepSummary((), ("core",), 0, 0), StepSummary(("ap-1", "ap-2"), (), 7, 21)),
        displaced=("bulk",),
        warnings=("the deadline is not assured",),
    )
    television = Sla("tv", "ap-1", downlink_rate_bps=10**6, deadline_ns=10**7)
    print_outcome(outcome, [television], dry_run=True, show_all=False)
    shown = " ".join(capsys.readouterr().out.split())
    for words in (
        "new slices only 1 - 0 - core 2 7ms 21 ap-1, ap-2 -",
        "Warning: the deadline is not assured",
        "1 preemptible SLA would be displaced, and degraded until there is room: bulk.",
        "rate up rate down deadline delay at most tv ap-1 - 1Mbps 10ms 7ms",
        "with a downlink_rate of 5Mbps, or with an error_rate of 0.01.",
        "To make room for it, release cam.1, cam.2.",
    ):
        assert words in shown


def test_a_real_outage_shows_in_status_and_history(tmp_path, capsys):
    text = NETWORK.replace("{id: ap-1,", "{id: ap-1, backups: [{parent: core, capacity: 9Mbps}],")
    world = VirtualNetwork(read_network(saved(tmp_path, "n.yaml", text)))
    world.submit(read_slas(saved(tmp_path, "s.yaml", BATCH.replace(", duration: 1h", ""))))
    world.run_until(1000)
    down, faded = LinkState(is_down=True), LinkState(capacity_bps=10**7, loss=0.01)
    world.set_links({"ap-1": down, "ap-2": down, "ap-3": faded})
    world.run_until(2000)
    status, history = status_of(world.context), world.timeline()
    print_status(status, status, show_all=False)
    print_history(history, show_all=False)
    shown = capsys.readouterr().out
    for words in (
        "ap-1 uses its link to core.",
        "2 SLAs degraded: cam, cam.1.",
        "Link ap-3 -> core carries 10Mbps up and 10Mbps down with 1% loss",
        "ap-1 moved to core",
        "the link of ap-2 went down",
        "the uplink of ap-3 went to 10Mbps",
    ):
        assert words in shown
    listed = {tuple(line.split()[:2]) for line in shown.partition("Times are UTC")[2].splitlines()}
    assert {(span.id, span.sla.node) for span in history.flows} <= listed
    assert read_plan(saved(tmp_path, "h.json", json.dumps(timeline_json(history)))) == history
