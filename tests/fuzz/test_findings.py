"""Inputs that once crashed a parser or were misread."""

import pytest

from slotwheel.files import InputWarning
from slotwheel.files.importing import read_mesh
from slotwheel.files.slas import parse_slas
from slotwheel.files.source import SourceFile
from tests.support.oversized import sheet


def test_a_cell_past_a_sheets_header_is_a_note():
    def row(*cells):
        texts = (f'<c t="inlineStr"><is><t>{cell}</t></is></c>' for cell in cells)
        return f"<row>{''.join(texts)}</row>"

    content = sheet(row("id", "node", "rate", "deadline") + row("a", "n", "1bps", "1s", "ask"))
    with pytest.warns(InputWarning, match="column 5 has no heading"):
        assert [sla.id for sla in parse_slas(SourceFile("s.xlsx", content))] == ["a"]


def test_xml_cannot_declare_a_codec_that_makes_lone_surrogates():
    content = (
        rb'<?xml version="1.0" encoding="unicode_escape"?><graphml><node id="\ud800"/></graphml>'
    )
    assert list(read_mesh(SourceFile("mesh", content)).radios) == [r"\ud800"]
