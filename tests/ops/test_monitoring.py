"""Metrics as Prometheus reads them, the alert rules, and the log."""

import json
import logging
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from aiohttp import ClientSession

from slotwheel import InputError
from slotwheel.service import Access, Event, Guard, Service
from slotwheel.service.api.server import running
from slotwheel.service.monitoring.counters import EventMetrics
from slotwheel.service.monitoring.endpoint import monitoring
from slotwheel.service.monitoring.gauges import ALARM_KINDS, state_gauges
from slotwheel.service.monitoring.logs import LineFormatter, log_event
from slotwheel.service.monitoring.metrics import Exporter
from slotwheel.service.monitoring.sampler import Sampler
from slotwheel.service.monitoring.traffic import TrafficTotals
from slotwheel.service.views import Alarm
from slotwheel_agent import wire
from slotwheel_agent.drivers import Report, Traffic
from slotwheel_agent.pki.identity import Identity
from tests.support.ops import examples, page, succeed, tool
from tests.support.pages import changed, facts_of, scraped, snapshot_of
from tests.support.service import ROOT, ScriptedDriver, agents, eventually
from tests.support.simulation.scenarios import sla, tree

ALERTS = ROOT / "configs" / "alerts.yaml"
ODD_TEXT = 'a"\n2026 info release caller="noc"\r\x1b[2J\x85\u2028\u202e%s\U000e0001 é'


class MeasuringDriver(ScriptedDriver):
    def report(self):
        if self.setup.node == "core":
            return Report(traffic={"cam": Traffic(8000, 80, 8)}, best_effort=Traffic(160, 0, 16))
        down = Traffic(800, downlink_delivered_bits=800)
        return Report(traffic={"cam": down}, best_effort=down)


async def every_metric(ca):
    async with Service(tree(), ca.parent / "state") as service:
        exporter = Exporter(Sampler(service), EventMetrics(), Guard(ca / "controller.pem"))
        return (await exporter.scrape()).decode()


async def test_metrics_follow_the_controller_and_gain_no_series(tmp_path):
    events, networks = EventMetrics(), [tree()]

    def topology():
        if not networks:
            raise InputError("the inventory is down")
        return networks.pop()

    async with (
        running(topology, tmp_path / "state", "127.0.0.1:0", observers=[events]) as server,
        monitoring(server.service, "127.0.0.1:0", events, None, insecure=False) as url,
        ClientSession() as session,
    ):
        service = server.service

        before = await scraped(session, url)
        async with agents(server.address, tmp_path, ["core", "ap-3"], driver=MeasuringDriver):
            batch = [sla("cam", "ap-3", 5), sla("gone", "ap-3"), sla("huge", "ap-3", 500)]
            await service.submit(batch, dry_run=True)
            await service.submit(batch)
            await service.release(["gone"])
            with pytest.raises(InputError):
                await service.reload()
            await eventually(lambda: service.status().slas[0].delivered_bits == 8800)
            after = await scraped(session, url)
    expected = {
        ("slas_admitted_total",): 2,
        ("slas_rejected_total", "never_fits"): 1,
        ("slas_ended_total", "released"): 1,
        ("slas", "active"): 1,
        ("submit_seconds_count",): 1,
        ("agents",): 5,
        ("agents_connected",): 2,
        ("cell_load_ratio", "ap-3"): 0.25,
        ("cell_load_ratio", "relay"): 0,
        ("delivered_bytes_total",): 1100,
        ("downlink_delivered_bytes_total",): 100,
        ("best_effort_delivered_bytes_total",): 120,
        ("best_effort_downlink_delivered_bytes_total",): 100,
        ("best_effort_dropped_bytes_total",): 2,
        ("node_promised_bytes_per_second", "up", "core"): 5e6 / 8,
        ("node_agent_away", "relay"): 1,
        ("node_down", "relay"): 0,
        ("utility", "active"): 1,
        ("leader",): 1,
        ("late_bytes_total",): 10,
        ("dropped_bytes_total",): 1,
        ("last_reload_ok",): 0,
        ("failures_total", "reload"): 1,
    }
    assert {key: after[key] for key in expected} == expected
    assert after["solve_seconds_count",] >= 2 and after["rollout_seconds_sum",] > 0
    assert before["agents_in_sync",] == 0
    assert after.keys() == before.keys()


@pytest.mark.system
async def test_a_standby_says_so_and_nothing_of_the_network(postgres):
    state = postgres.new_database()
    async with (
        Service(tree(), state) as leader,
        Service(tree(), state) as standby,
        monitoring(standby, "127.0.0.1:0", EventMetrics(), None, insecure=False) as url,
        ClientSession() as session,
    ):
        before = await scraped(session, url)
        async with session.get(url) as reply:
            assert facts_of(await reply.text())["standby"] == standby.why_not_leading != ""
        await leader.__aexit__()
        await eventually(lambda: standby.is_leading)
        after = await scraped(session, url)
    assert before["leader",] == 0 and ("agents",) not in before
    assert (after["leader",], after["agents",]) == (1, 5)


def test_traffic_is_counted_once_across_redials_restarts_and_ended_slas():
    totals, seen = TrafficTotals(), []
    for late in ({"a": 5}, {"a": 7, "b": 1}, {}, {"a": 7, "b": 1}, {"b": 1}, {"b": 4}, {"b": 2}):
        report = Report(traffic={name: Traffic(late_bits=bits) for name, bits in late.items()})
        totals.take({"core": wire.report_message(report, "")})
        seen.append(totals.bits["late"])
    assert seen == [5, 8, 8, 8, 8, 11, 13]


async def test_the_manual_and_the_alerts_name_the_real_metrics(ca):
    exported = set(re.findall(r"# TYPE (slotwheel_\w+)", await every_metric(ca)))
    assert set(re.findall(r"slotwheel_\w+", page("monitoring.md"))) == exported
    assert set(re.findall(r"slotwheel_\w+", ALERTS.read_text())) <= exported


def test_alarms_are_counted_by_kind_and_the_manual_explains_each():
    alarms = (
        Alarm("clock", ""),
        Alarm("slots_kept", ""),
        Alarm("slots_kept", ""),
        Alarm("new", ""),
    )
    family = next(state_gauges(changed(snapshot_of(tree(), []), alarms=alarms)))
    counts = {sample.labels["kind"]: sample.value for sample in family.samples}
    assert counts == dict.fromkeys(ALARM_KINDS, 0) | {"clock": 1, "slots_kept": 2, "new": 1}
    section = page("monitoring.md").partition("## Alarms")[2].partition("## Alerts")[0]
    assert set(re.findall(r"^\| `(\w+)`", section, re.MULTILINE)) == set(ALARM_KINDS)


def test_the_first_expiry_is_that_of_the_certificate_an_agent_uses(ca):
    guard = Guard(ca / "controller.pem")

    def agent_first(days):
        succeed("certs", "issue", ca, "--agent", "ap-1", "--days", days)
        guard.check(Identity(ca / "agent-ap-1.pem").chain_pem, Access("agent", "ap-1"))
        expiries = guard.first_expiries(["ap-1"])
        return expiries["agent"] < expiries["controller"]

    assert [agent_first(1), agent_first(999)] == [True, False]
    assert "agent" not in guard.first_expiries(["core"])


def promtool(*arguments, **options):
    command = [tool("promtool"), *arguments]
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.system
async def test_promtool_accepts_the_metrics_and_the_manuals_config(ca):
    promtool("check", "metrics", input=await every_metric(ca))
    succeed("certs", "issue", ca, "--viewer", "prometheus")
    (ca / "prometheus.yaml").write_text(*examples("monitoring.md", "yaml"))
    shutil.copy(ALERTS, ca)
    promtool("check", "config", ca / "prometheus.yaml")


@pytest.mark.system
def test_each_alert_fires_when_it_should_and_not_before():
    cases = Path(__file__).with_name("alert-cases.yaml")
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", cases)
    (group,) = yaml.safe_load(ALERTS.read_text())["groups"]
    assert set(re.findall(r"Slotwheel\w+", cases.read_text())) == {
        rule["alert"] for rule in group["rules"]
    }


def logged(caplog, event, as_json):
    with caplog.at_level(logging.INFO):
        log_event(event)
    return [LineFormatter(as_json).format(record) for record in caplog.records]


@pytest.mark.parametrize("as_json", [False, True])
def test_users_text_stays_text(caplog, as_json):
    (line,) = logged(caplog, Event("release", {"caller": ODD_TEXT, "ids": (ODD_TEXT,)}), as_json)
    assert line.isprintable() and "é" in line
    ids = json.loads(line)["ids"] if as_json else json.loads(line.rpartition(" ids=")[2])
    assert ids == [ODD_TEXT]


def test_every_id_of_a_long_list_is_logged_with_its_caller(caplog):
    ids = tuple(map(str, range(250)))
    lines = logged(caplog, Event("release", {"caller": "noc", "ids": ids}), as_json=True)
    parts = list(map(json.loads, lines))
    assert [(part["caller"], part["part"]) for part in parts] == [
        ("noc", f"{number}/3") for number in (1, 2, 3)
    ]
    assert tuple(name for part in parts for name in part["ids"]) == ids


def test_a_librarys_traceback_is_one_line(caplog):
    logging.getLogger("other").error("%s", ODD_TEXT, exc_info=ValueError(ODD_TEXT))
    line = LineFormatter(as_json=True).format(*caplog.records)
    assert line.isprintable() and json.loads(line)["text"] == ODD_TEXT
    assert "ValueError" in json.loads(line)["traceback"]
