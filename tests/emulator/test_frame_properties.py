"""The frame parser reads what was written, and meets anything else with a `LinkError`."""

import json
from contextlib import suppress
from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from slotwheel_agent.emulator import sink, wire
from slotwheel_agent.emulator.frames import (
    BestEffortDemand,
    Grants,
    Haul,
    Packet,
    Piece,
    Window,
    WindowAnswer,
)
from slotwheel_agent.emulator.session import LinkError, LinkSession
from slotwheel_agent.emulator.tally import Tally
from tests.support.properties import examples

GRANTS = [Grants([0, 2], {"x": 64}), Grants([5], {"x": 64}, [100])]
PACKET = Packet(3, 16, "ap", "phone", "", b"hi")
PIECES = [Piece(0, 16, 0, 16, 9, 1, b"hi"), Piece(1, 8, 4, 28, 2)]
HAULS = {"x": Haul([0, 2, 5], [7, 17, 17, 47], PIECES)}
WINDOW = Window(10, 16, GRANTS, False, HAULS, [PACKET], 5)
ANSWER = WindowAnswer(HAULS, [PACKET], BestEffortDemand(1, 2, 0.5))

ODD = st.sampled_from([0, -1, 1, 2**63, 10**400, 0.5, float("inf"), float("nan"), "é", "=", [], {}])
VALUES = st.recursive(
    ODD | st.none() | st.booleans() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


def places(value):
    """Each list or object in a JSON value, with each of its keys."""
    if isinstance(value, list | dict):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@st.composite
def spoiled(draw, message):
    """The message with a few of its values replaced or left out, and perhaps cut short."""
    holder = [json.loads(message)]
    for _ in range(draw(st.integers(1, 3))):
        found = list(places(holder))
        parent, key = found[draw(st.integers(0, len(found) - 1))]
        if parent is not holder and draw(st.integers(0, 3)) == 3:
            del parent[key]
        else:
            parent[key] = json.loads(json.dumps(draw(VALUES)))
    text = json.dumps(holder[0]).encode()
    return text[: draw(st.integers(0, len(text)))] if draw(st.integers(0, 9)) == 9 else text


def assert_all_is_counted(hauls):
    for haul in hauls.values():
        sink.measure(haul, 10, tally := Tally())
        assert 0 <= tally.late_bits <= tally.delivered_bits == sum(p.bits for p in haul.pieces)


@examples(25)
@given(st.lists(st.integers(0, 64), min_size=3, max_size=3).filter(any), st.text(), st.binary())
def test_what_is_written_is_read_back(moved, name, payload):
    piece = Piece(0, 8, 0, sum(moved), 9, 1, payload)
    totals, packets = list(accumulate(moved, initial=0)), [Packet(1, 8, name, name, name, payload)]
    answer = WindowAnswer({"x": Haul([0, 2, 5], totals, [piece])}, packets)
    written = wire.encode_answer(answer, last=True, is_two_way=True)
    assert wire.decode_answer(written, GRANTS) == (answer, True)
    hauls = {name: Haul([0, 2, 5], totals, [piece._replace(to=(name, name))])}
    window = WINDOW._replace(hauls=hauls, packets=packets)
    assert wire.decode_window(wire.encode_window(window, is_two_way=True)) == window


@examples(60)
@given(spoiled(wire.encode_window(WINDOW, is_two_way=True)))
def test_a_spoiled_window_is_refused_or_can_be_used(message):
    with suppress(LinkError):
        window = wire.decode_window(message)
        assert window.start < window.stop
        assert_all_is_counted(window.hauls)


@examples(60)
@given(spoiled(wire.encode_answer(ANSWER, last=False, is_two_way=True)))
def test_a_spoiled_answer_is_refused_or_can_be_used(message):
    with suppress(LinkError):
        answer, _ = wire.decode_answer(message, GRANTS)
        assert all(haul.totals[-1] - haul.totals[0] <= 3 * 64 for haul in answer.hauls.values())
        assert_all_is_counted(answer.hauls)


@examples(20)
@given(spoiled(wire.encode_note(wire.LinkNote(True, ["ap"]))))
def test_a_spoiled_note_is_refused_or_names_nodes(message):
    with suppress(LinkError):
        assert all(isinstance(node, str) for node in wire.decode_note(message).reaches or ())


@examples(30)
@given(
    spoiled(LinkSession("ap", lambda _: "key", "nonce", 1000).to_write()[4:]),
    st.lists(st.binary(max_size=40), max_size=3),
)
def test_nothing_is_passed_on_from_an_end_without_the_key(greeting, messages):
    parent = LinkSession(None, {"ap": "key"}.get, "other nonce")
    with suppress(LinkError):
        for message in (greeting, *messages):
            assert parent.receive(len(message).to_bytes(4) + message) == []
    assert not parent.proven
