"""What an agent finds on its disk after a restart, whatever befell the last save."""

import resource
from contextlib import closing, contextmanager

import pytest

from slotwheel_agent.state import SavedState, StateError
from slotwheel_api.v1.agent_pb2 import NodeConfig, Order


def order(version, length=0):
    return Order(version=version, config=NodeConfig(node="ap", parent="x" * length))


@contextmanager
def running(directory):
    with closing(SavedState(directory, "ap")) as state:
        state.load()
        yield state


def after_restart(directory):
    with closing(SavedState(directory, "ap")) as state:
        return state.load()


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def saved(tmp_path):
    """The file that holds order 2, which has replaced order 1 for good."""
    with running(tmp_path) as state:
        for version in (1, 2):
            state.save(order(version))
            state.settle()
    return tmp_path / "config.b"


@pytest.mark.parametrize("settled", [False, True])
def test_the_last_save_is_found_whatever_the_lengths(tmp_path, settled):
    for version, length in enumerate((5000, 9000, 10, 0, 4000, 20_000)):
        with running(tmp_path) as state:
            state.save(order(version, length))
            if settled:
                state.settle()
        assert after_restart(tmp_path) == order(version, length)


def test_only_its_owner_can_read_the_link_keys(saved, tmp_path):
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


def test_a_save_can_be_undone_again_and_again(saved, tmp_path):
    with running(tmp_path) as state:
        for version in (3, 4):
            state.save(order(version))
            state.unsave()
    assert after_restart(tmp_path) == order(2)


def test_undoing_the_first_save_leaves_nothing(tmp_path):
    with running(tmp_path) as state:
        state.save(order(1))
        state.unsave()
    assert after_restart(tmp_path) is None


def test_a_save_that_does_not_fit_leaves_the_old_state_and_no_damage(saved, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with running(tmp_path) as state:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            for _ in range(2):
                with pytest.raises(OSError, match="too large"):
                    state.save(order(3, 5000))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert after_restart(tmp_path) == order(2)
    assert contents(tmp_path).keys() == {"config.a", "config.b"}


@pytest.mark.parametrize("written", [1, 30, 200, 512, 4096, 8192])
@pytest.mark.parametrize("head_first", [True, False])
def test_a_power_cut_in_a_save_leaves_the_order_before(saved, tmp_path, written, head_first):
    target = tmp_path / "config.a"
    old = target.read_bytes().ljust(12_288, b"\0")
    with running(tmp_path) as state:
        state.save(order(3, 9000))
    parts = (target.read_bytes(), old)[:: 1 if head_first else -1]
    target.write_bytes(parts[0][:written] + parts[1][written:])
    assert after_restart(tmp_path) == order(2)
    with running(tmp_path) as state:
        state.save(order(4))
    assert after_restart(tmp_path) == order(4)


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: data.rstrip(b"\0")[:-1],
        lambda data: b"[]\n",
        lambda data: data.replace(b'"number": 2', b'"number": 7'),
        lambda data: data.replace(b'"number": 2', b'"number": "2"'),
    ],
)
def test_damaged_state_is_set_aside_and_no_older_order_comes_back(saved, tmp_path, harm):
    damaged = harm(saved.read_bytes())
    saved.write_bytes(damaged)
    assert after_restart(tmp_path) is None
    assert (tmp_path / "config.b.damaged").read_bytes() == damaged


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(b'"format": 1', b'"format": 2', "has format 2"), (b'"ap"', b'"b"', "belongs to node 'b'")],
)
def test_newer_or_foreign_state_is_refused_untouched(saved, tmp_path, old, new, message):
    saved.write_bytes(saved.read_bytes().replace(old, new))
    (tmp_path / "config.a").write_bytes(b"damaged")
    before = contents(tmp_path)
    with pytest.raises(StateError, match=message):
        after_restart(tmp_path)
    assert contents(tmp_path) == before


def test_two_agents_cannot_share_a_state_directory(tmp_path):
    with running(tmp_path), pytest.raises(StateError, match="another agent"):
        SavedState(tmp_path, "ap")
