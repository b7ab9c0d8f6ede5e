"""Gzip, other archives and standard streams, for every reader."""

import bz2
import gzip
import io
import json
import lzma
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from slotwheel.files import read_network, read_plan, read_slas
from slotwheel.files.source import SourceFile
from tests.support.files import COMMAND, NETWORK, SLAS, problems, run, saved
from tests.support.oversized import sheet

ROOT = Path(__file__).parents[2]
TABLE = "id,node,rate,deadline\ncam,ap-1,1Mbps,5ms\n"
LINKS = "node,parent,capacity\ncore,,\nap-1,core,1Gbps\n"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"n.yaml": NETWORK, "s.yaml": SLAS, "s.csv": TABLE, "l.csv": LINKS}.items():
        saved(tmp_path, name, text)
    assert run("plan", "n.yaml", "s.yaml", "-o", "p.json").exit_code == 0


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, TABLE)
    return content.getvalue()


def untimed(output):
    return re.sub(r" in [0-9.]+ s\.", "", output)


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("s.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("read", "name"),
    [(read_network, "n.yaml"), (read_slas, "s.yaml"), (read_slas, "s.csv"), (read_plan, "p.json")],
)
def test_gzip_is_read(tmp_path, read, name):
    data = Path(name).read_bytes()
    joined = gzip.compress(data[:9]) + gzip.compress(data[9:]) + b"\0" * 100
    for content in (gzip.compress(data), joined):
        assert read(saved(tmp_path, f"{name}.gz", content)) == read(name)


def test_gzip_that_unpacks_to_many_chunks_is_whole(tmp_path):
    data = b"\n" * (3 * 2**20) + bytes(range(256)) * 999
    assert SourceFile.open(saved(tmp_path, "big", gzip.compress(data))).data == data


def test_gaps_may_be_packed():
    packed = run("pinwheel", "--json", stdin=gzip.compress(b"2 4 4\n3 3\n"))
    assert packed.exit_code == 0
    assert packed.stdout == run("pinwheel", "--json", stdin="2 4 4\n3 3\n").stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TABLE.encode())[:-5], "ends too early"),
        (gzip.compress(TABLE.encode())[:-8] + b"12345678", "damaged"),
        (gzip.compress(TABLE.encode()) + b"more rows", "damaged"),
        (gzip.compress(gzip.compress(b"a")), "gzip twice"),
        (bz2.compress(b"a"), "bzip2"),
        (lzma.compress(b"a"), "xz"),
        (b"\x28\xb5\x2f\xfd\0\0", "Zstandard"),
        (b"7z\xbc\xaf\x27\x1c\0", "7z archive"),
        (tarred(), "tar archive"),
        (gzip.compress(tarred()), "tar archive"),
        (zipped("files/a.png", "doc.kml"), "KMZ archive"),
        (zipped("s.csv"), "zip archive of 's.csv'"),
        (zipped(), "empty zip archive"),
        (zipped("mimetype", "content.xml"), "OpenDocument"),
        (zipped("xl/styles.bin", "xl/workbook.bin"), "xlsb"),
        (zipped("word/document.xml"), "Word"),
        (b"%PDF-1.7\n", "PDF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_reader_names_a_container_for_what_it_is(tmp_path, content, cause):
    path = saved(tmp_path, "input.xlsx", content)
    for read in (read_network, read_slas, read_plan):
        (problem,) = problems(read, path)
        assert cause in problem.message and problem.file == str(path)
    result = run("import", path, "-o", "out.yaml")
    assert result.exit_code == 2 and cause in result.stderr


def test_a_workbook_is_no_network(tmp_path):
    (problem,) = problems(read_network, saved(tmp_path, "n.xlsx", sheet("")))
    assert "xlsx workbook" in problem.message and "slotwheel import" in problem.message


@pytest.mark.parametrize(
    "command",
    [
        "plan n.yaml s.csv",
        "verify n.yaml s.yaml p.json --json",
        "export n.yaml s.yaml p.json --format csv -o -",
        "import l.csv -o -",
    ],
)
def test_each_file_may_be_standard_input(command):
    words = command.split()
    expected = untimed(run(*words).stdout)
    for name in (word for word in words if "." in word):
        data = Path(name).read_bytes()
        for piped in (data, gzip.compress(data)):
            result = run(*("-" if word == name else word for word in words), stdin=piped)
            assert result.exit_code == 0, result.stderr
            assert untimed(result.stdout).replace("standard input", name) == expected


@pytest.mark.parametrize(
    "command",
    ["report - s.csv --no-upgrades -o r.html", "emulate - s.csv", "certs issue ca --network -"],
)
def test_the_other_commands_read_standard_input(command):
    assert run(*command.split(), stdin=NETWORK).exit_code == 0
    result = run(*command.split(), stdin=NETWORK.replace("4Gbps", "4"))
    assert result.exit_code == 2 and "standard input:4: capacity" in result.stderr


def test_standard_output_holds_the_file_alone():
    imported = run("import", "l.csv", "-o", "-")
    assert "Wrote standard output" in imported.stderr
    planned = run("plan", "-", "s.csv", "-o", "-", stdin=imported.stdout)
    assert [each["id"] for each in json.loads(planned.stdout)["admitted"]] == ["cam"]
    assert not Path("-").exists() and not Path("standard output").exists()


def test_a_stream_is_used_once_and_a_file_may_have_any_name(tmp_path):
    assert "only one file can be standard input" in run("plan", "-", "-").stderr
    assert "give one" in run("import", "l.csv", "-o", "-", "--json").stderr
    assert "standard input: the file is empty" in run("plan", "-", "s.csv").stderr
    saved(tmp_path, "-", NETWORK), saved(tmp_path, "standard input", TABLE)
    assert run("plan", "./-", "standard input").exit_code == 0
    assert read_network("-") == read_network("n.yaml")


@pytest.mark.parametrize("start", [("serve", "-", "--state", "state"), ("lab", "-")])
def test_a_controller_takes_its_network_and_a_batch_from_pipes(start):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    command = [*COMMAND, *start, "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            process.stdin.write(NETWORK)
            process.stdin.close()
            at = ("--controller", re.search(r"listening on (\S+)", process.stdout.readline())[1])
            refused = run("submit", "-", *at, stdin=TABLE.replace("ap-1", "ap1"))
            assert "standard input:2: node" in refused.stderr
            if "serve" in start:
                assert "came from standard input" in run("reload", *at).stderr
            else:
                assert "Admitted 1 of 1" in run("submit", "-", *at, stdin=TABLE).stdout
        finally:
            process.terminate()


def test_without_the_controllers_packages_the_command_says_what_to_install():
    paths = [str(ROOT / part) for part in ("controller", "agents", "proto")]
    program = f"import sys; sys.path += {paths}; from slotwheel.__main__ import main; main()"
    bare = [sys.executable, "-I", "-S", "-c", program, "status"]
    result = subprocess.run(bare, capture_output=True, text=True, check=False)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "pip install slotwheel-*.whl" in result.stderr
