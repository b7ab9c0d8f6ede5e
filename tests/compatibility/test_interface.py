"""A program written against any release keeps working."""

import json
import re
import shutil
import subprocess
from inspect import ismodule
from pkgutil import resolve_name

import pytest

from slotwheel.service.security.holders import Holder
from tests.compatibility import interface
from tests.compatibility.stored import RELEASES
from tests.support.ops import examples, tool
from tests.support.service import ROOT


def test_a_release_is_kept():
    assert RELEASES


def test_the_manual_lists_exactly_what_the_packages_export():
    for home, names in interface.public_names().items():
        if ismodule(module := resolve_name(home)):
            assert set(module.__all__) == set(names), home


def test_the_manuals_examples_import_only_public_names():
    pages = [path.name for path in (ROOT / "docs").glob("*.md")]
    code = "".join(text for name in pages for text in examples(name, "python"))
    imports, public = re.findall(r"from (slotwheel\S*) import (.*)", code), interface.public_names()
    assert imports
    for home, names in imports:
        assert set(names.split(", ")) <= set(public[home])


def test_nothing_that_was_released_is_gone_or_changed(release):
    released = json.loads((release / "interface.json").read_text())
    assert list(interface.breaks(released, interface.describe())) == []


def test_certificates_name_their_holders_as_they_always_have():
    assert Holder("agent", "ap 1/ö").uri == "slotwheel://agent/ap%201%2F%C3%B6"


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda path, network=None, *, strict=False: None, False),
        (lambda path=None, network=None: None, False),
        (lambda path: None, True),
        (lambda file, network=None: None, True),
        (lambda path, network: None, True),
        (lambda path, network="net": None, True),
        (lambda path, *, network=None: None, True),
        (lambda path, strict=False, network=None: None, True),
        (lambda path, network=None, *, strict: None, True),
    ],
)
def test_the_check_tells_a_break_from_an_addition(monkeypatch, later, is_break):
    monkeypatch.setattr("slotwheel.files.read_slas", lambda path, network=None: None)
    before = interface.describe()
    monkeypatch.setattr("slotwheel.files.read_slas", later)
    assert any(interface.breaks(before, interface.describe())) == is_break


def buf_breaking(proto, release):
    command = [tool("buf"), "breaking", proto, "--against", release / "api.binpb"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.system
def test_no_rpc_or_message_is_broken(release):
    result = buf_breaking(ROOT / "proto", release)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.system
def test_buf_would_notice_a_changed_field(release, tmp_path):
    proto = shutil.copytree(ROOT / "proto", tmp_path / "proto")
    source = proto / "slotwheel_api" / "v1" / "controller.proto"
    source.write_text(source.read_text().replace("int64 rate_bps", "double rate_bps"))
    result = buf_breaking(proto, release)
    assert result.returncode != 0 and "rate_bps" in result.stdout
