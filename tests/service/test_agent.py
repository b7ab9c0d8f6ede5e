"""The agent by itself: its decisions, its clock and its command line."""

import random
import subprocess
import sys

import pytest

from slotwheel_agent.addresses import AddressError
from slotwheel_agent.agent import LONGEST_BACKOFF_SECONDS, backoff_seconds
from slotwheel_agent.clock import ClockCheck, Now
from slotwheel_agent.decisions import Decider
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.main import main
from slotwheel_agent.transport import Security
from slotwheel_api.v1.agent_pb2 import Answer, NodeConfig, Order
from slotwheel_api.v1.schedule_pb2 import Entry

MS = 10**6


def order(sequence=1, action=Order.ACTION_COMMIT, by_unix_ns=0, **config):
    return Order(
        sequence=sequence,
        action=action,
        version=7,
        digest=b"digest",
        by_unix_ns=by_unix_ns,
        config=NodeConfig(**{"node": "ap", "slot_ns": MS} | config),
    )


@pytest.fixture
def decider():
    clock = ClockCheck()
    clock.measure(0, 0, Now(0, 0))
    return Decider("ap", None, clock)


def obey(decider, order, refuse=None):
    """Each step takes 10 ms. Returns the steps' names and the answer."""
    steps, names = decider.decide(order, Now(0, 0)), []
    try:
        step = next(steps)
        while True:
            names.append(type(step).__name__)
            now = Now(len(names) * 10 * MS, len(names) * 10 * MS)
            step = steps.throw(Refusal("no")) if names[-1] == refuse else steps.send(now)
    except StopIteration as end:
        return names, end.value


def test_a_commit_is_saved_before_the_radio_runs_it(decider):
    assert obey(decider, order(1, Order.ACTION_STAGE))[0] == ["Stage"]
    assert decider.digest == b""
    steps, answer = obey(decider, order(2))
    assert (steps, answer.result) == (["Save", "Commit"], Answer.RESULT_DONE)
    assert (decider.version, decider.digest) == (7, b"digest")


def test_a_refusal_is_undone_and_final(decider):
    steps, answer = obey(decider, order(5), refuse="Commit")
    assert steps == ["Stage", "Save", "Commit", "Unsave", "Abort"]
    assert (answer.result, answer.reason, decider.digest) == (Answer.RESULT_REFUSED, "no", b"")
    assert obey(decider, order(5)) == ([], answer)
    assert obey(decider, order(4)) == ([], None)


@pytest.mark.parametrize(
    ("by_ms", "expected"), [(5, ["Stage", "Abort"]), (15, ["Stage", "Save", "Unsave", "Abort"])]
)
def test_a_commit_that_runs_out_of_time_never_reaches_the_radio(decider, by_ms, expected):
    steps, answer = obey(decider, order(by_unix_ns=by_ms * MS))
    assert (steps, answer.result) == (expected, Answer.RESULT_TOO_LATE)


@pytest.mark.parametrize(
    "bad",
    [
        order(node="other"),
        order(slot_ns=0),
        order(cell=[Entry(table=[3])]),
        order(cell=[Entry()]),
        order(action=9),
    ],
)
def test_a_senseless_order_is_refused(decider, bad):
    steps, answer = obey(decider, bad)
    assert (steps, answer.result) == ([], Answer.RESULT_REFUSED)


def test_a_slow_round_trip_is_not_taken_for_a_wrong_clock():
    clock = ClockCheck(max_offset_ns=5 * MS)
    assert "not been checked" in clock.fault(Now(0, 0))
    clock.measure(sent_steady_ns=0, controller_unix_ns=1900 * MS, now=Now(2000 * MS, 1000 * MS))
    assert clock.fault(Now(2000 * MS, 1000 * MS)) == ""
    assert "6.0 ms ahead of" in clock.fault(Now(2906 * MS, 1000 * MS))
    assert "6.0 ms behind" in clock.fault(Now(1894 * MS, 1000 * MS))


def test_backoff_grows_to_a_limit_and_is_jittered():
    chance = random.Random(0)
    first, late = ({backoff_seconds(n, chance) for _ in range(50)} for n in (0, 10**6))
    assert max(first) < min(late) and max(late) <= LONGEST_BACKOFF_SECONDS
    assert len(late) == 50


@pytest.mark.parametrize("address", ["127.0.0.1:1", "127.9.9.9:1", "localhost:1", "[::1]:1"])
def test_plain_text_may_go_to_loopback(address):
    assert Security().dialling(address) == (f"dns:///{address}", None)


@pytest.mark.parametrize("address", ["192.0.2.1:1", "0.0.0.0:1", "[::]:1", "localhost.invalid:1"])
def test_plain_text_beyond_loopback_needs_insecure(address):
    with pytest.raises(AddressError, match="--insecure"):
        Security().dialling(address)
    assert Security(insecure=True).dialling(address)[1] is None


@pytest.mark.parametrize(
    "address", ["", "host", ":1", "::1:1", "a:b", "a:65536", "unix:/x", "a,b:1"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(AddressError, match="not HOST:PORT"):
        Security(insecure=True).dialling(address)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--driver", "nope"], "emulator"),
        (["--option", "colour=red"], "colour"),
        (["--controller", "nowhere"], "not HOST:PORT"),
    ],
)
def test_bad_usage_exits_2_before_dialling(tmp_path, capsys, flags, message):
    assert (
        main(["--node", "ap", "--controller", "127.0.0.1:0", "--state", str(tmp_path), *flags]) == 2
    )
    assert message in capsys.readouterr().err


def test_the_agent_loads_nothing_of_the_controller():
    code = (
        "import sys, slotwheel_agent.agent, slotwheel_agent.main, slotwheel_agent.drivers.emulator;"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"slotwheel", "numpy", "networkx", "click", "yaml"} & set(loaded.stdout.split())
