"""A config that is sent as a patch is, at the agent, the very config that was meant."""

import random

import pytest

from slotwheel.model import Cell
from slotwheel.service.core.agents.configs import Config
from slotwheel.service.core.encoding import Encodings
from slotwheel_agent.clock import ClockCheck, Now
from slotwheel_agent.decisions import Decider
from slotwheel_agent.patches import completed
from slotwheel_agent.wire import read_config
from slotwheel_api.v1.agent_pb2 import Answer, NodeConfig, Order
from tests.support.simulation import judge
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World

SENDERS = ("a", "b", "c")


def config_of(encodings, *cells):
    own = tuple((slot, encodings.of(cell)) for slot, cell in enumerate(cells))
    uplink = tuple((slot, encoded.share("a")) for slot, encoded in own)
    return Config(NodeConfig(node="n", slot_ns=1), own, uplink, {}, own[-1][1].digest)


def order_of(config, base=None):
    order = Order(sequence=1, action=Order.ACTION_COMMIT, digest=config.digest)
    order.base_digest = base.digest if base else b""
    config.fill(order.config, base)
    return order


def patches_in(order):
    return sum(sender.is_patch for entry in order.config.cell for sender in entry.senders)


def altered(cell, chance):
    """Slices come, go and change size. Senders come and go, and some keep the very same slices."""
    table = tuple(chance.sample([*SENDERS, None], chance.randint(2, 4)))
    ways = []
    for way in (cell.slices, cell.downlink_slices):
        new = {name: way[name] for name in table if name in way}
        for name in filter(None, chance.sample(table, 2)):
            bits = dict(new.get(name, {})) if chance.random() < 0.9 else {}
            for _ in range(chance.choice([0, 1, 40])):
                bits[f"sla-{chance.randrange(50)}"] = chance.choice([0, 1, 7, 2**40])
            new[name] = {key: size for key, size in bits.items() if size}
        ways.append({name: bits for name, bits in new.items() if bits})
    return Cell("n", table, *ways)


@pytest.mark.parametrize("seed", range(5))
def test_a_chain_of_patches_gives_the_same_configs_as_whole_ones(seed):
    chance, encodings, cells, patches = random.Random(seed), Encodings(), [Cell("n")], 0
    base = config_of(encodings, *cells)
    running = order_of(base).config
    for _ in range(60):
        cells = [*cells[-chance.randint(1, 3) :], altered(cells[-1], chance)]
        config = config_of(encodings, *cells)
        order = order_of(config, base)
        patches += patches_in(order)
        whole = completed(order, running)
        assert whole == order_of(config)
        read = read_config(whole.config).cell
        assert [Cell("n", e.table, e.slices, e.downlink_slices) for e in read] == cells
        assert config.digest == config_of(Encodings(), *cells).digest
        assert (config.digest == base.digest) == (cells[-1] == cells[-2])
        base, running = config, whole.config
    assert patches > 60


@pytest.fixture
def before_and_after():
    encodings, slices = Encodings(), {f"sla-{n}": 100 for n in range(5000)}
    cells = (Cell("n", ("a",), {"a": bits}) for bits in (slices, slices | {"new": 1}))
    return [config_of(encodings, cell) for cell in cells]


def test_one_more_sla_beside_thousands_takes_a_few_bytes(before_and_after):
    before, after = before_and_after
    assert order_of(after, before).ByteSize() < 200 < 100_000 < order_of(after).ByteSize()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda order: setattr(order, "base_digest", b"other"), "does not run"),
        (lambda order: setattr(order.config.cell[0].senders[0], "id", "x"), "unknown sender 'x'"),
        (lambda order: order.config.cell[0].senders[0].slice_bits.append(1), "makes no sense"),
    ],
)
def test_a_patch_that_does_not_fit_is_refused_before_any_step(before_and_after, spoil, reason):
    before, after = before_and_after
    order, clock = order_of(after, before), ClockCheck()
    spoil(order)
    clock.measure(0, 0, Now(0, 0))
    with pytest.raises(StopIteration) as end:
        next(Decider("n", order_of(before), clock).decide(order, Now(0, 0)))
    assert end.value.value.result == Answer.RESULT_REFUSED and reason in end.value.value.reason


@pytest.mark.parametrize("old_agents", [False, True], ids=["new", "0.1.0"])
def test_only_agents_that_take_patches_get_them_and_all_save_whole_configs(old_agents):
    world = World(tree(), old_agents=old_agents)
    world.submit([sla(f"s{n}", mbps=0.05, ms=90, device="shared") for n in range(20)])
    for victim in ("core", None):
        world.crash(victim)
        world.run(10)
        assert world.submit([sla(f"after-{victim}", mbps=0.05, ms=90, device="shared")]).admitted
    world.release("s3")
    world.run(10)
    core = world.agents["core"]
    assert any(map(patches_in, core.orders)) != old_agents
    assert not patches_in(core.saved) and not core.saved.base_digest
    judge.check_history(world)
    judge.check_converged(world)
