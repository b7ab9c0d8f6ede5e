"""Certificates that have not started, have ended or soon will. None needs a restart to mend."""

import asyncio
import re
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slotwheel.service import Access, Client, Denied, Guard, Tls, Unreachable
from slotwheel_agent.pki import files
from tests.support import pki
from tests.support.ops import ROOT
from tests.support.pki import DAY, controller_files
from tests.support.service import Processes, all_in_sync, eventually, wait_for
from tests.support.simulation.scenarios import sla
from tests.support.tls import browser, call, get, in_sync, reasons, secured


@pytest.fixture
def step_clock(monkeypatch):
    """Sets Python's clock off by some seconds. A handshake does not see it."""
    real = time.time
    return lambda seconds: monkeypatch.setattr(time, "time", lambda: real() + seconds)


@pytest.mark.system
async def test_all_wait_for_their_certificates_and_authority_to_start(tmp_path, caplog):
    root = pki.root(start=8)
    ca = controller_files(tmp_path / "ca", root)
    root.holder("agent", "core").write(ca / "agent-core.pem", root)
    root.holder("agent", "ap-1", start=8).write(ca / "agent-ap-1.pem", root)
    async with secured(ca, ["core", "ap-1"]) as server:
        await eventually(lambda: in_sync(server, "core") and in_sync(server, "ap-1"))
        assert server.guard.files_are_good()
    assert re.search(r"'core' keeps .* authority 'root' in \S+ is not valid before", caplog.text)
    assert re.search(r"'ap-1' keeps .* certificate in \S+ is not valid before", caplog.text)
    assert "is not valid before" in reasons(caplog, "tls_reload_failed")[0]


def test_processes_outlast_bad_dates_and_files_and_keep_their_tables(tmp_path):
    root = pki.root()
    ca = controller_files(tmp_path / "ca", root, root.controller(start=DAY))
    own, good = ca / "agent.pem", root.holder("agent", "ap-1")
    good.write(own, root)
    noc = Tls(root.holder("operator", "noc").write(ca / "noc.pem", root))
    # The driver's command is run with each config that goes on the air.
    (program := tmp_path / "radio").write_text(f'#!/bin/sh\necho "$(cat)" >> {tmp_path}/air\n')
    program.chmod(0o755)
    with Processes(tmp_path, "slot: 1ms\nnodes: [{id: ap-1, access_capacity: 20Mbps}]") as run:
        server = run.serve("--tls", ca / "controller.pem")
        flags = ["--node", "ap-1", "--controller", run.address, "--state", tmp_path / "agent"]
        flags += ["--tls", own, "--driver", "command", "--option", f"program={program}"]
        agent = run.python("slotwheel_agent", *flags)
        wait_for(lambda: "is not valid yet, by this host's clock" in run.log.read_text())
        root.controller().write(ca / "controller.pem", root)
        with Client(run.address, security=noc) as client:
            wait_for(lambda: all_in_sync(client.status()))
            assert client.submit([sla("cam")]).admitted
            agent.terminate()
            agent.wait()
            (tmp_path / "air").unlink()

            own.write_bytes(own.read_bytes()[:-50])
            agent = run.python("slotwheel_agent", *flags)
            wait_for(lambda: "agent.pem: is damaged or cut short" in run.log.read_text())
            assert "cam" in (tmp_path / "air").read_text()
            root.holder("agent", "ap-1", end=-1).write(own, root)
            wait_for(lambda: "agent.pem expired on" in run.log.read_text())
            assert not all_in_sync(client.status())
            good.write(own, root)
            wait_for(lambda: all_in_sync(client.status()))
        assert agent.poll() is None and server.poll() is None


async def test_a_controller_and_a_client_that_expired_work_once_renewed(tmp_path):
    root = pki.root()
    ca = controller_files(tmp_path / "ca", root, root.controller(end=-1))
    eye = root.holder("viewer", "eye").write(ca / "eye.pem", root)
    async with secured(ca) as server:
        assert not server.guard.files_are_good()
        with pytest.raises(Unreachable, match="has expired, by this host's clock"):
            await call(server, eye)
        root.controller().write(ca / "controller.pem", root)
        root.holder("viewer", "eye", end=-1).write(eye, root)
        with Client(server.address, security=Tls(eye)) as client:
            root.holder("viewer", "eye").write(eye, root)
            assert (await asyncio.to_thread(client.status)).agents
        assert server.guard.files_are_good()


async def test_a_client_keeps_a_working_certificate_when_its_file_is_reused(ca):
    async with secured(ca) as server:
        with Client(server.address, security=Tls(ca / "viewer-eye.pem")) as client:
            (ca / "agent-ap-1.pem").replace(ca / "viewer-eye.pem")
            assert (await asyncio.to_thread(client.status)).agents


def test_a_renewal_that_comes_early_takes_over_when_it_starts(tmp_path, step_clock):
    root = pki.root()
    old, new = root.controller(end=100 * DAY), root.controller(start=3600)
    path = controller_files(tmp_path / "ca", root, old) / "controller.pem"
    guard = Guard(path)
    new.write(path, root)
    for seconds, serving in ((0, old), (3601, new), (0, new)):
        step_clock(seconds)
        end = serving.certificate.not_valid_after_utc.timestamp()
        assert guard.first_expiries([])["controller"] == end
        assert guard.files_are_good() == bool(seconds)


@pytest.mark.parametrize("order", [1, -1])
async def test_an_authority_that_expired_does_no_harm_beside_its_renewal(tmp_path, order):
    root = pki.root()
    both = [root, pki.root(key=root.key, end=-1)][::order]
    ca = controller_files(tmp_path / "ca", root)
    root.controller().write(ca / "controller.pem", *both)
    async with secured(ca) as server:
        await call(server, root.holder("viewer", "eye").write(ca / "eye.pem", *both))


async def test_the_ends_of_authorities_and_lists_are_in_logs_and_metrics(tmp_path, caplog):
    root = pki.root(end=80 * DAY)
    ours, theirs = root.intermediate("ours"), root.intermediate("theirs", end=40 * DAY)
    lists = root.revoking(next_update=-DAY) + ours.revoking()
    ca = controller_files(tmp_path / "ca", root, ours.controller(), ours, revoked=lists)
    theirs.holder("agent", "ap-1").write(ca / "agent-ap-1.pem", theirs, root, ours)
    eye = root.holder("viewer", "eye").write(ca / "eye.pem", root)
    async with secured(ca, ["ap-1"]) as server, browser(ca, eye) as session:
        await eventually(lambda: in_sync(server, "ap-1"))
        _, text = await get(session, f"{server.url}/metrics")
    days = {
        sample.labels.get("role", "list"): round((sample.value - time.time()) / DAY)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name.endswith("timestamp_seconds")
    }
    assert days == {
        "controller": 999,
        "agent": 999,
        "authority": 80,
        "intermediate": 40,
        "list": -1,
    }
    ending, stale = reasons(caplog, "tls_warning")
    assert re.match(r"the authority 'root' in \S+controller.pem expires on", ending)
    assert re.match(r"the list of 'root' in \S+ was due for an update", stale)
    assert re.search(r"intermediate authority 'theirs' in \S+ap-1.pem expires on", caplog.text)


def test_a_warning_starts_with_no_change_of_file_and_comes_daily(tmp_path, caplog, step_clock):
    root = pki.root(end=100 * DAY)
    ca = controller_files(tmp_path / "ca", root, revoked=root.revoking(next_update=99 * DAY))
    guard, counts = Guard(ca / "controller.pem"), []
    for days in (9.9, 10.1, 10.5, 11.2):
        step_clock(days * DAY)
        assert guard.files_are_good()
        counts.append(len(reasons(caplog, "tls_warning")))
    assert counts == [0, 1, 1, 2]


def test_the_log_and_the_alert_give_an_authority_the_same_notice():
    alerts = (ROOT / "configs" / "alerts.yaml").read_text()
    (days,) = re.findall(r'"authority\|intermediate"} - time\(\)\s+< (\d+) \* 86400', alerts)
    assert int(days) * DAY == files.AUTHORITY_NOTICE


def test_a_caller_is_cut_off_when_its_intermediate_ends(tmp_path, step_clock):
    root = pki.root()
    middle = root.intermediate(end=3600)
    guard = Guard(controller_files(tmp_path / "ca", root) / "controller.pem")
    shown = middle.holder("viewer", "eye").pem + middle.pem
    assert guard.check(shown, Access("read")) == "eye"
    step_clock(3601)
    with pytest.raises(Denied, match="authority 'intermediate' of viewer 'eye' expired on"):
        guard.check(shown, Access("read"))
