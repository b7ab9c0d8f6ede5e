"""What the demo says of its scenario is true, and a broken promise fails it."""

import json
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

import slotwheel
from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import fit
from slotwheel.calculus import to_flows
from slotwheel.cli.commands import demo
from slotwheel.cli.demo.measuring import measure
from slotwheel.cli.demo.scenario import FIRST_BATCH, NETWORK, URGENT_BATCH
from slotwheel.cli.main import main
from slotwheel.model import UNLIMITED
from slotwheel.model.live import Live
from slotwheel.service.core.virtual import VirtualNetwork


@pytest.fixture
def virtual():
    virtual = VirtualNetwork(NETWORK)
    assert not virtual.submit(FIRST_BATCH).rejected
    virtual.run_until(virtual.slot + 1500)
    return virtual


def test_the_urgent_batch_gets_in_only_because_live_slas_move(virtual):
    ledger = virtual.context.ledger
    draft = Draft(NETWORK, Live(ledger.cells, ledger.promises), UNLIMITED)
    assert fit(draft, to_flows(NETWORK, URGENT_BATCH)).keys() == {"robot"}

    outcome = virtual.submit(URGENT_BATCH)
    assert not outcome.rejected
    assert len(outcome.steps) > 1
    assert any(step.moved_slas for step in outcome.steps)
    assert slotwheel.verify(virtual.timeline()).ok


@pytest.fixture
def ending(tmp_path, monkeypatch):
    """Runs the command on records and a history that the test supplies."""

    def run(history, way="slas", cut_off=(), **arrived):
        entered = {"slas": {"camera": {"entered_bits": 9}}}
        entered["downlink"] = entered["slas"]
        delivered = {key: {"camera": {"delivered_bits": 9}} for key in entered}
        delivered[way]["camera"] |= arrived
        records = [tmp_path / "one", tmp_path / "other"]
        for path, record in zip(records, (entered, delivered), strict=True):
            path.write_text(json.dumps(record))
        slas = measure(to_flows(NETWORK, FIRST_BATCH[:1]), records, dict(cut_off))
        finished = Mock(finish=lambda: (slas, history))
        monkeypatch.setattr(demo, "running_demo", lambda: nullcontext(finished))
        for part in ("_admit_first_batch", "_migrate", "_kill_relay"):
            monkeypatch.setattr(demo, part, lambda _: None)
        result = CliRunner().invoke(main, ["demo"], catch_exceptions=False)
        return result.exit_code, result.stdout

    return run


@pytest.mark.parametrize("way", ["slas", "downlink"])
@pytest.mark.parametrize(
    ("harm", "status", "said"),
    [
        ({}, 0, "on time\n"),
        ({"late_bits": 5}, 1, "5 bits LATE"),
        ({"delivered_bits": 8}, 1, "1 bit LOST"),
        ({"delivered_bits": 6, "cut_off": {"camera": (0, 0)}}, 0, "3 bits cut off"),
        ({"delivered_bits": 6, "cut_off": {"camera": (1, 1)}}, 1, "2 bits LOST"),
        ({"late_bits": 5, "cut_off": {"camera": (0, 0)}}, 1, "5 bits LATE"),
    ],
)
def test_only_what_an_outage_takes_is_excused(virtual, ending, way, harm, status, said):
    exit_code, output = ending(virtual.timeline(), way, **harm)
    assert (exit_code, said in output) == (status, True), output


def test_a_history_that_fails_its_proof_fails_the_demo(virtual, ending):
    history = virtual.timeline()
    cells = tuple(entry for entry in history.cells if entry.cell.parent != "west")
    exit_code, output = ending(replace(history, cells=cells))
    assert exit_code == 1
    assert "fails its proof" in output
    assert "is proven" not in output
