"""The handshake and the frames of a link, with both ends and no socket."""

import json

import pytest

from slotwheel_agent.emulator import wire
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

GRANTS = [Grants([1, 5], {"x": 16}), Grants([8], {"x": 8, "y": 4})]


def shake(node="ap", key="secret", nonce="1"):
    parent = LinkSession(None, {"ap": "secret", "other": "its own", "bare": ""}.get, nonce)
    child = LinkSession(node, lambda _: key, "2")
    for _ in range(2):
        parent.receive(child.to_write())
        child.receive(parent.to_write())
    return parent, child


def sealed(session, body):
    session.send(body)
    return session.to_write()


def test_messages_cross_however_the_bytes_are_split():
    parent, child = shake()
    assert (parent.child, parent.proven, child.proven) == ("ap", True, True)
    data = sealed(child, b"one") + sealed(child, b"") + sealed(child, b"two")
    assert [body for byte in data for body in parent.receive(bytes([byte]))] == [b"one", b"two"]


@pytest.mark.parametrize(
    ("node", "key"), [("ap", "wrong"), ("ap", "its own"), ("stranger", "secret"), ("bare", "")]
)
def test_only_a_child_with_its_own_key_gets_in(node, key):
    with pytest.raises(LinkError, match="key"):
        shake(node, key)


def test_a_message_that_is_changed_repeated_reflected_or_from_another_session_is_refused():
    for spoil in (
        lambda parent, data: data[:-1] + b"!",
        lambda parent, data: data + data,
        lambda parent, data: sealed(parent, b"frame"),
        lambda parent, data: sealed(shake(nonce="older")[1], b"frame"),
    ):
        parent, child = shake()
        with pytest.raises(LinkError, match="key"):
            parent.receive(spoil(parent, sealed(child, b"frame")))


@pytest.mark.parametrize(
    ("greeting", "cause"),
    [
        (b"\xff", "not an emulator"),
        (b"[" * 5000, "not an emulator"),
        (b'{"format": 1, "node": []}', "no key"),
        (b'{"format": 2, "node": "ap"}', "format 2"),
        (b" " * 10_000, "limit"),
    ],
)
def test_a_bad_greeting_is_refused_with_the_cause(greeting, cause):
    with pytest.raises(LinkError, match=cause):
        LinkSession(None, {"ap": "secret"}.get, "1").receive(len(greeting).to_bytes(4) + greeting)


def test_windows_and_answers_survive_the_wire():
    piece = Piece(99, 32, 8, 32, 10, 7, b"\0\xff\n")
    up = {"x": Haul([1, 5, 8], [5, 21, 21, 29], [piece])}
    down = {"x": up["x"]._replace(pieces=[piece._replace(to=("ap", "cam"))])}
    packets = [Packet(101, 16, "ap", "guest", "", b"\xff!")]
    grants = [GRANTS[0]._replace(rooms=[3, 4]), GRANTS[1]]
    window = Window(100, 110, grants, True, down, packets, 500)
    assert wire.decode_window(wire.encode_window(window, is_two_way=True)) == window
    answer = WindowAnswer(up, packets, BestEffortDemand(7, 8, 0.5))
    encoded = wire.encode_answer(answer, last=True, is_two_way=True)
    assert wire.decode_answer(encoded, GRANTS) == (answer, True)


def test_an_end_of_release_0_1_0_is_sent_just_what_it_reads():
    window = Window(100, 110, GRANTS[:1], paused=True, packets=[], spare_bits=5)
    old_window = b'[100,110,[[[1,5],{"x":16}]],true]'
    assert wire.encode_window(window, is_two_way=False) == old_window
    assert wire.decode_window(old_window) == window._replace(spare_bits=0)
    answer = WindowAnswer({"x": Haul([1, 5], [0, 8, 8], [Piece(99, 8, 0, 8, 10)])}, [])
    old_answer = b'[{"x":[[0,8,8],[[99,8,0,8,10,0,""]]]},false]'
    assert wire.encode_answer(answer, last=False, is_two_way=False) == old_answer
    assert wire.decode_answer(old_answer, GRANTS[:1]) == (answer, False)


@pytest.mark.parametrize(
    ("sla", "totals"),
    [("x", [0, 0, 17, 17]), ("x", [0, 0, 0, 9]), ("y", [0, 1, 1, 1]), ("z", [0, 0, 0, 1])],
)
def test_a_child_is_held_to_its_slices(sla, totals):
    hauls = {sla: Haul([1, 5, 8], totals, [Piece(0, 99, 0, totals[-1], 10)])}
    with pytest.raises(LinkError, match="than its slice"):
        wire.decode_answer(
            wire.encode_answer(WindowAnswer(hauls), last=False, is_two_way=True), GRANTS
        )


@pytest.mark.parametrize(
    "haul",
    [
        None,
        [[0, 0, 0, 0], []],
        [[0, 8, 8, 8], []],
        [[0, 8, 8, 8, 8], [[0, 8, 0, 8, 9, 0, ""]]],
        [[0, 4.0, 8, 8], [[0, 8, 0, 8, 9, 0, ""]]],
        [[0, 8, 8, 8], [[0, 0, 0, 8, 9, 0, ""]]],
        [[0, 9, 8, 8], [[0, 8, 0, 8, 9, 0, ""]]],
    ],
)
def test_a_frame_that_does_not_add_up_is_refused(haul):
    with pytest.raises(LinkError, match="malformed"):
        wire.decode_answer(json.dumps([{"x": haul}, False]).encode(), GRANTS)
