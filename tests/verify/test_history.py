"""A history is judged alone, by the library and by the command, even when it is pruned."""

import json
from dataclasses import replace

import pytest

import slotwheel
from slotwheel import files
from slotwheel.model import (
    Cell,
    CellEntry,
    FlowSpan,
    InputError,
    Management,
    NetworkEntry,
)
from tests.support.files import run, saved
from tests.support.timelines import (
    BACKUP,
    FADED,
    MOVED,
    NETWORK,
    SECOND,
    SLA,
    but,
    entry,
    faults,
    history,
    idle,
    kinds,
    route,
    span,
)


def test_a_history_needs_nothing_else():
    proof = slotwheel.verify(history(route(), [span()]))
    assert (proof.ok, proof.delays["x"].slots, proof.deadlines) == (True, 4, {"x": 6})
    assert proof.delays["x"].exact
    assert kinds(route(), [span(deadline_ns=3 * SECOND)]) == ["late"]
    assert kinds(route(), [FlowSpan("x", 0)]) == ["claim"]
    assert kinds(route(), [span(node="nowhere")]) == ["claim"]
    assert "claim" in kinds([], [], (9, replace(NETWORK, slot_ns=5)))
    with pytest.raises(InputError, match="does not hold its network"):
        slotwheel.verify(replace(history(route(), [span()]), networks=()))


def test_given_files_are_judged_by_only_where_the_record_does_not_explain_them():
    record = history(route(), [span()])
    rejected = replace(SLA, rate_bps=900)
    assert slotwheel.verify(NETWORK, [SLA, rejected], record).ok
    assert not slotwheel.verify(NETWORK, [rejected], record).ok
    assert not slotwheel.verify(FADED, [SLA], record).ok
    reloaded = history([*route(), *idle(100, "east")], [span(0, 100, True)], (100, FADED))
    assert slotwheel.verify(FADED, [SLA], reloaded).ok
    upgraded = history(route(), [FlowSpan("x", 0, 50), span(50)])
    assert slotwheel.verify(NETWORK, [SLA], upgraded).ok
    slower = replace(SLA, rate_bps=5)
    assert slotwheel.verify(NETWORK, [slower, SLA], upgraded).ok
    hurried = history(route(), [span(0, 50, deadline_ns=3 * SECOND), span(50)])
    assert not slotwheel.verify(NETWORK, [SLA], hurried).ok
    (violation,) = slotwheel.verify(NETWORK, [rejected, slower, SLA], upgraded).violations
    assert "3 sets of terms, but 2 spans" in violation.message


def test_a_history_may_be_pruned_in_the_middle_of_a_fade_or_a_reload():
    def pruned(*spans):
        return replace(history(route(), spans), networks=(NetworkEntry(100, FADED),))

    assert slotwheel.verify(pruned()).ok
    assert slotwheel.verify(pruned(span(103, 110))).ok
    assert not slotwheel.verify(pruned(span(103, 111))).ok
    assert not slotwheel.verify(pruned(span(20, 90))).ok


def test_a_history_may_be_pruned_just_after_a_node_became_half_duplex():
    def pruned(mended):
        cells = [*route(), entry(50, "ap", None, "x"), entry(mended, "ap", "x", None)]
        return replace(history(cells, []), networks=(NetworkEntry(100, but("ap", duplex="half")),))

    assert slotwheel.verify(pruned(110)).ok
    assert not slotwheel.verify(pruned(112)).ok


def test_a_management_channel_is_a_span_like_any_other():
    network = replace(NETWORK, management=Management(rate_bps=10, deadline_ns=SECOND))
    slices = {"west": {"management:west": 10}}
    cells = [CellEntry(0, Cell("core", ("west",), slices, slices))]
    spans = [FlowSpan("management:west", 0)]
    assert faults(cells, spans, first=network) == []
    for weaker in ({"downlink_capacity_bps": 11}, {"parent": "east"}):
        assert faults(cells, spans, (100, but("west", network, **weaker)), first=network) != []


def test_the_command_reads_a_history_from_a_file_or_a_pipe(tmp_path):
    def text(*parts, **more):
        return json.dumps(files.timeline_json(history(*parts, **more)))

    failover = text([*route(), *BACKUP], [span(0, 100, True), span(112)], (105, MOVED))
    for result in (
        run("verify", "-", stdin=failover),
        run("verify", saved(tmp_path, "h", failover)),
    ):
        assert result.exit_code == 0
        assert result.stdout.startswith("Proven: the timeline carries 1 SLA on time")
    late = run("verify", "-", "--json", stdin=text(route(), [span()], (100, FADED)))
    assert (late.exit_code, json.loads(late.stdout)["violations"][0]["sla"]) == (1, "x")
    lossy = text(route(bits=60), [span(deadline_ns=12 * SECOND)], first=but("ap", loss=0.01))
    assert "late share" in run("verify", "-", stdin=lossy).stdout
    (sla,) = json.loads(run("verify", "-", "--json", stdin=lossy).stdout)["slas"]
    assert 0 < sla["late_share"] < 1e-4


@pytest.mark.parametrize("rest", ['"flows": []', '"admitted": []'])
def test_the_command_says_what_else_it_needs(rest):
    result = run("verify", "-", stdin=f'{{"slot_ns": 1000, "cells": [], {rest}}}')
    assert result.exit_code == 2
    assert "give the network and the SLAs before it" in result.stderr
    assert "give a history alone" in run("verify", "network.yaml", "plan.json").stderr
