import asyncio
import json
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from slotwheel_agent.drivers import (
    Entry,
    Limits,
    Link,
    LinkReport,
    NodeConfig,
    Refusal,
    Setup,
    Source,
    SpareParent,
    Traffic,
)
from slotwheel_agent.drivers.plugins import load
from tests.support.emulator import eventually

CONFIG = NodeConfig(
    node="ap",
    slot_ns=125_000,
    parent="core",
    cell=(Entry(7, ("cam", None), {"cam": {"cam": 2500}}, {"cam": {"cam": 5000}}),),
    uplink=(Entry(9, ("ap",), {"ap": {"cam": 1250}}),),
    sources=(Source("cam", "cam", 1250, 1250, 20, 11),),
    uplink_key="secret",
    child_keys={"child": "secret"},
    links={"core": Link(100, 200, 0.01)},
    spare_parents={"west": SpareParent("", "secret")},
    spare_child_keys={"far": "secret"},
)
RECORD = "cat >> requests"
LINGER = "sleep 600 & echo $! $$ > started; mv started pids"


@pytest.fixture
def driver_of(tmp_path):
    def make(script, notify=lambda: None, **options):
        program = tmp_path / "vendor's radio"
        program.write_text(f"#!/bin/sh\ncd {shlex.quote(str(tmp_path))}\n{script}\n")
        program.chmod(0o755)
        options = {"program": str(program), "timeout": "60s", **options}
        return load("command")(Setup(node="ap", state_dir=tmp_path, options=options, notify=notify))

    return make


def requests(tmp_path):
    return [json.loads(line) for line in (tmp_path / "requests").read_text().splitlines()]


async def assert_all_gone(tmp_path):
    def runs(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    async with asyncio.timeout(30):
        while any(map(runs, (tmp_path / "pids").read_text().split())):
            await asyncio.sleep(0.01)


async def test_the_program_gets_each_config_whole_but_no_secret(driver_of, tmp_path):
    driver = driver_of(RECORD)
    await driver.start(CONFIG)
    await driver.abort()
    source = {"sla": "cam", "device": "cam", "rate_bits": 1250, "burst_bits": 1250}
    source |= {"addresses": [], "node": "", "capacity_bps": None, "held_until_slot": 0}
    config = {
        "slot_ns": 125_000,
        "guard_ns": 0,
        "half_duplex": False,
        "parent": "core",
        "cell": [
            {
                "from_slot": 7,
                "table": ["cam", None],
                "slices": {"cam": {"cam": 2500}},
                "downlink_slices": {"cam": {"cam": 5000}},
            }
        ],
        "uplink": [
            {
                "from_slot": 9,
                "table": ["ap"],
                "slices": {"ap": {"cam": 1250}},
                "downlink_slices": {},
            }
        ],
        "sources": [{**source, "deadline_slots": 20, "from_slot": 11, "until_slot": None}],
        "downlink_sources": [],
        "turnaround_ns": 0,
        "uplink_share": None,
        "whole_packets": False,
        "packet_size_bits": 0,
        "children": ["child"],
        "links": {"core": {"capacity_bps": 100, "downlink_capacity_bps": 200, "loss": 0.01}},
        "access": None,
        "spare_parents": ["west"],
        "spare_children": ["far"],
        "move": None,
    }
    assert requests(tmp_path) == [
        {"format": 1, "action": action, "node": "ap", "config": sent}
        for action, sent in (("stage", config), ("commit", config), ("abort", None))
    ]


async def test_no_shell_reads_the_arguments(driver_of, tmp_path):
    await driver_of('printf "%s\\n" "$@" > words', args="'two words' $HOME ; *").stage(CONFIG)
    words = (tmp_path / "words").read_text().splitlines()
    assert words == ["two words", "$HOME", ";", "*", "stage"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo noise; echo no such beam >&2; exit 3", "stage failed with status 3: no such beam$"),
        ("echo no such beam; exit 1", "status 1: no such beam$"),
        (r"printf 'a\033[2J\377\nb' >&2; exit 1", r"status 1: a \[2J\ufffd b$"),
        ("yes | head -c 5000000; echo the end; exit 1", r"status 1: [y ]{1,2000} the end$"),
        ("echo dying >&2; kill -9 $$", "ended by signal 9: dying$"),
    ],
)
async def test_a_failure_is_a_refusal_in_the_programs_words(driver_of, script, message):
    with pytest.raises(Refusal, match=message):
        await driver_of(script).stage(CONFIG)


@pytest.mark.parametrize("script", ["exit 0", "wc -c > size"])
async def test_a_large_config_passes_whether_or_not_it_is_read(driver_of, tmp_path, script):
    await driver_of(script).stage(replace(CONFIG, cell=(Entry(0, ("x" * 99,) * 60_000, {}),)))
    assert script == "exit 0" or int((tmp_path / "size").read_text()) > 6_000_000


async def test_a_time_out_is_a_refusal_and_ends_every_process(driver_of, tmp_path):
    driver = driver_of(f"trap '' TERM; {LINGER}; echo tuning >&2; wait", timeout="2s")
    with pytest.raises(Refusal, match=r"timed out after 2 s: tuning$"):
        await driver.stage(CONFIG)
    await assert_all_gone(tmp_path)


async def test_a_child_that_holds_the_pipes_neither_delays_success_nor_stays(driver_of, tmp_path):
    await driver_of(LINGER, timeout="900s").stage(CONFIG)
    await assert_all_gone(tmp_path)


async def test_stopping_the_agent_ends_the_program(driver_of, tmp_path):
    staging = asyncio.create_task(driver_of(f"{LINGER}; wait").stage(CONFIG))
    while not (tmp_path / "pids").exists():
        await asyncio.sleep(0.01)
    staging.cancel()
    await asyncio.wait([staging])
    await assert_all_gone(tmp_path)


async def test_a_commit_cut_short_is_undone_or_else_reported(driver_of, tmp_path):
    driver = driver_of(f"{RECORD}; if rm once || [ -e always ]; then kill -9 $$; fi")
    await driver.commit(CONFIG)
    for crash, faults in (("once", 0), ("always", 1)):
        (tmp_path / crash).touch()
        with pytest.raises(Refusal, match="signal 9"):
            await driver.commit(replace(CONFIG, guard_ns=5))
        assert len(driver.report().faults) == faults
    seen = [(request["action"], request["config"]["guard_ns"]) for request in requests(tmp_path)]
    assert seen[1:4] == [("commit", 5), ("stage", 0), ("commit", 0)]
    (tmp_path / "always").unlink()
    await driver.commit(CONFIG)
    assert not driver.report().faults


async def test_a_program_that_has_vanished_is_a_refusal(driver_of, tmp_path):
    driver = driver_of("")
    (tmp_path / "vendor's radio").unlink()
    with pytest.raises(Refusal, match="cannot run: No such file"):
        await driver.stage(CONFIG)


def test_options_declare_the_limits(driver_of):
    driver = driver_of(
        "", longest_table_slots="64", shortest_slot="62.5us", notice="0.1s", enforces_slices="Yes"
    )
    assert driver.limits == Limits(
        longest_table_slots=64,
        shortest_slot_ns=62_500,
        notice_ns=10**8,
        grants_devices=False,
        cuts_packets=False,
    )
    limits = driver_of("", sends_down="true", cuts_packets="true", most_children="7").limits
    assert (limits.sends_down, limits.cuts_packets, limits.most_children) == (True, True, 7)


async def test_the_programs_reports_reach_the_agent_and_a_bad_one_is_a_fault(driver_of, tmp_path):
    async def after(report):
        (tmp_path / "draft").write_text(report if isinstance(report, str) else json.dumps(report))
        before = driver.report()
        (tmp_path / "draft").replace(tmp_path / "report")
        await eventually(lambda: driver.report() != before)
        return driver.report()

    (tmp_path / "report").write_text("{}")
    notified = []
    script = 'if [ "$1" = report ]; then cat report; fi'
    driver = driver_of(script, lambda: notified.append(True), report_every="50ms")
    await driver.start(CONFIG)
    faded = {"core": LinkReport(capacity_bps=50_000_000, loss=0.02)}
    report = await after({"links": {"core": {"capacity_bps": 5e7, "loss": 0.02, "snr": 9}}})
    assert (report.links, len(notified)) == (faded, 1)
    report = await after(
        {"links": {"west": {"is_silent": True}}, "traffic": {"x": {"sent_bits": 8}}}
    )
    links = faded | {"west": LinkReport(is_silent=True)}
    assert (report.links, report.traffic, len(notified)) == (links, {"x": Traffic(sent_bits=8)}, 2)
    for bad, cause in (
        ("all is well", "not JSON"),
        ({"links": {"core": {"loss": 2}}}, "loss of link 'core' must be from 0 to 1"),
        ({"links": {"core": {"capacity_bps": "1Gbps"}}}, "capacity_bps of link 'core'"),
        ({"links": [1]}, "links must be a JSON object"),
        (" " * 2**20 + "{}", "over the limit"),
    ):
        report = await after(bad)
        assert (report.links, cause in report.faults[0]) == (links, True)
    assert (await after({"faults": ["beam 3 is stuck"]})).faults == ("beam 3 is stuck",)
    await driver.close()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"program": ""}, "needs --option program=PATH"),
        ({"program": "true --verbose"}, "put arguments in `args`"),
        ({"args": "'open"}, "cannot be split"),
        ({"timeout": "5"}, "timeout must be a time with its unit"),
        ({"timeout": "0s"}, "above 0"),
        ({"longest_table_slots": "-1"}, "whole number above 0"),
        ({"report_every": "1ms"}, "at least 50ms"),
        ({"gates_itself": "maybe"}, "true or false"),
        ({"timeuot": "1s"}, "unknown option 'timeuot'; this driver takes program, args, timeout"),
    ],
)
def test_bad_options_are_refused_with_the_cause(driver_of, options, cause):
    with pytest.raises(Refusal, match=cause):
        driver_of("", **options)
