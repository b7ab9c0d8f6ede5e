"""The commands as a user runs them, and real processes that are killed, starved and cut off."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import main
from slotwheel.model import SlotwheelError
from slotwheel.service.api.client import Client, Unreachable
from slotwheel.verify import verify_timeline
from slotwheel_agent.transport import KEEPALIVE_MS, Security
from tests.support.service import NETWORK, NODES, Processes, all_in_sync, driver_file, ran, wait_for
from tests.support.simulation.scenarios import sla, tree

OLD, NEW = sla("old"), sla("new", "ap-2")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes
        assert not processes.log.exists() or "Traceback" not in processes.log.read_text()


def run(*arguments, controller=None):
    return CliRunner().invoke(
        main, list(map(str, arguments)), env={"SLOTWHEEL_CONTROLLER": controller}
    )


def status_of(processes):
    with Client(processes.address, security=Security(insecure=True)) as client:
        return client.status()


def states(processes):
    return {item.id: item.state for item in status_of(processes).slas}


def submit(processes, *slas):
    with Client(processes.address, security=Security(insecure=True)) as client:
        return client.submit(slas)


def check_recovered(processes):
    """`OLD` was never harmed, and `NEW` can be sent again."""
    wait_for(lambda: all_in_sync(status_of(processes)))
    assert states(processes)["old"] == "active"
    assert submit(processes, NEW).admitted
    with Client(processes.address, security=Security(insecure=True)) as client:
        assert verify_timeline(tree(), [OLD, NEW], client.history()).ok
    configs = ran(processes.directory, "relay")
    assert all("old" in slas for slas in configs[configs.index(["old"]) :])
    assert configs[-1] == ["new", "old"]


def test_an_operators_session(processes, tmp_path):
    server = processes.serve()
    processes.agents(*NODES[:-1])
    agent = processes.python(
        "slotwheel_agent",
        "--node",
        "ap-3",
        "--controller",
        processes.address,
        "--state",
        tmp_path / "ap-3",
    )
    batch = tmp_path / "slas.csv"

    def slotwheel(*arguments, status=0):
        result = run(*arguments, controller=processes.address)
        assert result.exit_code == status, result.output
        return result

    batch.write_text("id,node,rate,deadline\ncam,ap-1,1Mbps,30ms\nplc,ap-9,1Mbps,30ms\n")
    assert "slas.csv:3: node: " in slotwheel("submit", batch, status=2).stderr
    batch.write_text(
        "id,node,rate,deadline\ncam,ap-1,9Mbps,30ms\n\x1b[2Jplc,ap-3,1Mbps,30ms\nx,ap-2,1Gbps,1s\n"
    )
    assert "Would admit 2 of 3 SLAs" in slotwheel("submit", batch, "--dry-run").stdout
    reply = json.loads(slotwheel("submit", batch, "--json").stdout)
    assert [set(item) for item in reply["admitted"]] == [{"id", "delay_bound_slots"}] * 2
    assert reply["rejected"][0]["id"] == "x"
    wait_for(lambda: all_in_sync(status_of(processes)))
    shown = slotwheel("status").stdout
    assert shown.startswith("2 SLAs: 2 active. 5 of 5 agents in sync.") and "\x1b" not in shown
    assert "Released 1 SLA" in slotwheel("release", "\x1b[2Jplc").stdout
    assert "did you mean 'cam'" in slotwheel("release", "camm", status=2).stderr
    assert "2 SLAs and" in slotwheel("history").stdout
    (tmp_path / "timeline.json").write_text(slotwheel("history", "--json").stdout)
    slotwheel("verify", processes.network, batch, tmp_path / "timeline.json")
    batch.write_text("id,node,rate,deadline\ncam,ap-1,8Mbps,30ms\n")
    assert "conflict" in slotwheel("submit", batch, status=2).stderr
    assert "Admitted 1 of 1" in slotwheel("submit", batch, "--replace").stdout

    watcher = processes.python(
        "slotwheel", "status", "--controller", processes.address, "--watch", "--json"
    )
    assert json.loads(watcher.stdout.readline())["slas"][0]["state"] == "active"
    processes.network.write_text(NETWORK.replace("parent: core", "parent: ap-1"))
    assert "network.yaml:" in slotwheel("reload", status=2).stderr
    processes.network.write_text(NETWORK.replace("30Mbps", "5Mbps"))
    server.send_signal(signal.SIGHUP)
    while json.loads(watcher.stdout.readline())["slas"][0]["state"] != "degraded":
        pass
    assert "relay -> core" in slotwheel("reload").stdout

    server.terminate()
    assert (server.wait(), watcher.wait()) == (0, 1)
    assert "cannot reach the controller" in slotwheel("status", status=1).stderr
    processes.network.write_text(NETWORK)
    processes.serve()
    wait_for(lambda: states(processes) == {"cam": "active"})
    agent.terminate()
    assert agent.wait() == 0


def test_watching_goes_on_when_the_controller_is_back(processes):
    server = processes.serve()
    watch = ("slotwheel", "status", "--controller", processes.address, "--watch")
    watcher = processes.python(*watch)
    assert "0 of 5 agents in sync" in watcher.stdout.readline()
    server.terminate()
    server.wait()
    assert processes.python(*watch).wait() == 1, "there was never a controller to wait for"
    processes.serve()
    processes.agents(*NODES)
    assert any("5 of 5 agents in sync" in line for line in watcher.stdout)
    assert processes.log.read_text().count("The status above is old") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["status"], "--controller"),
        (["status", "--controller", "nowhere"], "not HOST:PORT"),
        (["submit", "missing.csv", "--controller", "127.0.0.1:0"], "missing.csv"),
    ],
)
def test_bad_usage_exits_2(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_plain_text_beyond_loopback_is_refused_before_any_socket(processes, monkeypatch):
    def forbidden(*_, **__):
        raise AssertionError("a socket would have been opened")

    for name in ("grpc.insecure_channel", "grpc.aio.server"):
        monkeypatch.setattr(name, forbidden)
    serve = ["serve", processes.network, "--state", processes.state]
    for arguments in (
        ["status", "--controller", "192.0.2.1:7700"],
        [*serve, "--listen", "0.0.0.0:0"],
        [*serve, "--listen", "127.0.0.1:0", "--http", "0.0.0.0:0"],
    ):
        result = run(*arguments)
        assert result.exit_code == 2 and "--insecure" in result.stderr
    assert not processes.state.exists()


@pytest.mark.parametrize(
    ("victim", "step"),
    [
        ("controller", "commit"),
        ("agent", "commit"),
        pytest.param("controller", "stage", marks=pytest.mark.system),
        pytest.param("agent", "stage", marks=pytest.mark.system),
    ],
)
def test_kill_9_in_the_middle_of_a_rollout(processes, tmp_path, victim, step):
    server = processes.serve()
    processes.agents("core", "ap-1", "ap-2", "ap-3")
    relay = processes.agents("relay")
    wait_for(lambda: all_in_sync(status_of(processes)))
    assert submit(processes, OLD).admitted
    wait_for(lambda: all_in_sync(status_of(processes)))
    pause = driver_file(tmp_path, "relay", f"pause-{step}")
    pause.touch()
    with ThreadPoolExecutor() as threads:
        reply = threads.submit(submit, processes, NEW)
        wait_for(driver_file(tmp_path, "relay", "paused").exists)
        killed = server if victim == "controller" else relay
        killed.kill()
        killed.wait()
        pause.unlink()
        if victim == "controller":
            assert isinstance(reply.exception(), Unreachable)
            processes.serve()
        else:
            assert "'relay'" in reply.result().rejected[0].reason
            processes.agents("relay")
    assert states(processes) == {"old": "active"}
    check_recovered(processes)


def full_disk_story(processes, server, fill, free, message):
    processes.agents(*NODES)
    wait_for(lambda: all_in_sync(status_of(processes)))
    assert submit(processes, OLD).admitted
    fill()
    with pytest.raises(SlotwheelError, match=f"cannot write to the store .*{message}"):
        submit(processes, NEW)
    assert states(processes) == {"old": "active"}
    free()
    check_recovered(processes)
    server.kill()
    server.wait()
    processes.serve()
    assert states(processes) == {"old": "active", "new": "active"}


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_store_that_cannot_grow_fails_the_request_and_loses_nothing(processes):
    server = processes.serve()

    def limit(size):
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    full_disk_story(
        processes, server, lambda: limit(20_000), lambda: limit(resource.RLIM_INFINITY), "disk"
    )


def attempt(*command):
    """Run a privileged step of the set-up, or skip the test."""
    if os.geteuid() != 0 or not shutil.which(command[0]):
        pytest.skip(f"needs root and {command[0]}")
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        pytest.skip(f"`{' '.join(map(str, command))}` is not allowed here: {result.stderr.strip()}")


@pytest.mark.system
def test_a_full_disk_fails_the_request_and_loses_nothing(tmp_path):
    with ExitStack() as stack:
        disk = tmp_path / "controller"
        disk.mkdir()
        attempt("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk)
        stack.callback(subprocess.run, ["umount", disk], check=True)
        processes = stack.enter_context(Processes(tmp_path))

        def fill():
            with pytest.raises(OSError, match="No space"):
                (disk / "ballast").write_bytes(bytes(4 * 2**20))

        full_disk_story(
            processes, processes.serve(), fill, (disk / "ballast").unlink, "disk is full"
        )


@pytest.mark.system
def test_an_idle_stream_outlives_many_keepalive_pings(processes):
    processes.serve()
    processes.agents(*NODES)
    wait_for(lambda: all_in_sync(status_of(processes)))
    with Client(processes.address) as client:
        # Unlike an agent's, a watcher's stream carries nothing at all. gRPC allows two strikes.
        statuses = client.watch()
        next(statuses)
        time.sleep(4.5 * KEEPALIVE_MS / 1000)
        assert submit(processes, OLD).admitted
        assert next(statuses)
    assert "agent_lost" not in processes.log.read_text()


@pytest.mark.system
def test_a_silently_cut_link_is_noticed_at_both_ends_and_heals(tmp_path):
    inner, outer = (f"slotwheel-{side}-{os.getpid()}" for side in ("agent", "controller"))

    def ip(namespace, words):
        subprocess.run(["ip", "-n", namespace, *words.split()], check=True)

    with ExitStack() as stack:
        for namespace in (inner, outer):
            attempt("ip", "netns", "add", namespace)
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace], check=True)
        ip(outer, f"link add wire type veth peer name wire netns {inner}")
        for namespace, host in ((outer, 1), (inner, 2)):
            ip(namespace, f"address add 10.0.0.{host}/24 dev wire")
            ip(namespace, "link set wire up")
            ip(namespace, "link set lo up")
        processes = stack.enter_context(Processes(tmp_path))
        near, far = (("ip", "netns", "exec", namespace) for namespace in (outer, inner))
        processes.address = "10.0.0.1:7700"
        processes.serve("--insecure", prefix=near)
        processes.agents("core", "relay", "ap-2", "ap-3", prefix=near)
        processes.agents("ap-1", prefix=far)

        def slotwheel(*arguments):
            flags = ("--controller", processes.address, "--insecure", "--json")
            return json.loads(
                processes.python("slotwheel", *arguments, *flags, prefix=near).stdout.read()
            )

        def proposal(name, node):
            (tmp_path / "slas.csv").write_text(f"id,node,rate,deadline\n{name},{node},1Mbps,30ms\n")
            return slotwheel("submit", tmp_path / "slas.csv")

        def in_sync():
            return {agent["node"] for agent in slotwheel("status")["agents"] if agent["in_sync"]}

        wait_for(lambda: in_sync() == set(NODES))
        assert proposal("old", "ap-1")["admitted"]
        # Frames go to a station that does not exist: no reset, no error, and the link stays up.
        ends = ((outer, "10.0.0.2"), (inner, "10.0.0.1"))
        for namespace, peer in ends:
            ip(
                namespace,
                f"neighbour replace {peer} lladdr 02:00:00:00:00:99 dev wire nud permanent",
            )
        wait_for(lambda: "'ap-1' keeps its tables" in processes.log.read_text())
        wait_for(lambda: "ap-1" not in in_sync())
        assert "'ap-1'" in proposal("lost", "ap-1")["rejected"][0]["reason"]
        assert proposal("beside", "ap-2")["admitted"]
        for namespace, peer in ends:
            ip(namespace, f"neighbour delete {peer} dev wire")
        wait_for(lambda: in_sync() == set(NODES))
        assert {item["id"]: item["state"] for item in slotwheel("status")["slas"]} == {
            "old": "active",
            "beside": "active",
        }
        assert ran(tmp_path, "ap-1")[-1] == ["old"]
