"""The generated pages, and the manual's pointers into the code."""

import re
from pathlib import Path

import pytest

from docs.generate.__main__ import main
from slotwheel_api.v1 import agent_pb2, controller_pb2
from tests.compatibility import interface
from tests.support.ops import page

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    assert main([], folder) == 0
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def test_every_flag_is_under_its_command(written):
    sections = dict(re.findall(r"^#+ `(.*)`\n((?:(?!#).*\n)*)", written["cli.md"], re.M))
    flags = re.findall(r"^(slotwheel[ -].*)/(--[\w-]+)$", "\n".join(interface.describe()), re.M)
    assert len(flags) > 50
    for command, flag in flags:
        assert flag in sections[command] or flag == "--help", (command, flag)


def test_every_call_and_field_is_listed_with_its_comment(written):
    for file in (agent_pb2.DESCRIPTOR, controller_pb2.DESCRIPTOR):
        calls = [call for each in file.services_by_name.values() for call in each.methods]
        fields = [field for each in file.message_types_by_name.values() for field in each.fields]
        for each in (*calls, *fields):
            assert f"| `{each.name}` |" in written["api.md"]
    assert re.search(r"\| `utility` \| 6 \| optional `double` \| What the op", written["api.md"])


def test_every_public_name_is_described(written):
    for home, names in interface.public_names().items():
        owner = home.rpartition(".")[2]
        for name in names:
            forms = f"### `{name}`", f"{owner}.{name}", f"| `{name}` |"
            assert any(form in written["python.md"] for form in forms), (home, name)
    assert "`timing`" not in written["python.md"]


def test_the_check_names_a_stale_page_and_writes_nothing(written, tmp_path, capsys):
    for name, text in written.items():
        (tmp_path / name).write_text(text + "edited" * (name == "api.md"), encoding="utf-8")
    assert main(["--check"], tmp_path) == 1
    assert re.findall(r"\w+\.md", capsys.readouterr().err) == ["api.md"]
    assert (tmp_path / "api.md").read_text(encoding="utf-8").endswith("edited")


def test_the_architecture_page_names_only_files_that_exist():
    homes = ROOT, ROOT / "controller/slotwheel", ROOT / "agents/slotwheel_agent"
    paths = re.findall(r"`(\w[\w/]*(?:\.py|\.proto|/))`", page("architecture.md"))
    assert len(paths) > 40
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
