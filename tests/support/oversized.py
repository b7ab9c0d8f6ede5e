"""Files just past each stated limit, and a way to run `slotwheel` on them with little memory."""

import gzip
import io
import os
import resource
import subprocess
import sys
import zipfile

import openpyxl

MEMORY_CAP_BYTES = 2**30
NETWORK = "slot: 125us\nnodes: [{id: a, access_capacity: 1Gbps}]\n"
SLA = "node: a, rate: 1Mbps, deadline: 1ms"
SHEET = "xl/worksheets/sheet1.xml"


def sparse(size):
    def write(path):
        with path.open("wb") as file:
            file.truncate(size)

    return write


def laughs():
    levels = [f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    return "\n".join(["x-0: &a0 [x]", *levels, "slas: *a11"])


def merges():
    levels = [f"x-{n}: &a{n} {{<<: [*a{n - 1}, *a{n - 1}]}}" for n in range(1, 40)]
    return "\n".join(["x-0: &a0 {k: v}", *levels, "slas: []"])


def entities():
    levels = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 10))
    return f'<!DOCTYPE graphml [<!ENTITY e0 "x">{levels}]><graphml>&e9;</graphml>'


def defaults():
    keys = "".join(f'<key id="k{n}"><default>1</default></key>' for n in range(4000))
    nodes = "".join(f'<node id="{n}"/>' for n in range(4000))
    return f"<graphml>{keys}<graph>{nodes}</graph></graphml>"


def workbook(part, content):
    """An empty workbook with one part replaced."""
    plain, packed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, content if name == part else old.read(name))
    return packed.getvalue()


def sheet(rows):
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    xml = f'<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'
    return workbook(SHEET, xml)


def yaml_nodes(count):
    rows = (f"  - {{id: n{n}, parent: a, capacity: 1Gbps}}\n" for n in range(count))
    return f"slot: 125us\nnodes:\n{''.join(rows)}"


def json_nodes(count):
    rows = (f'{{"id": "n{n}", "parent": "a", "capacity": "1Gbps"}}' for n in range(count))
    return f'{{"slot": "125us", "nodes": [{",".join(rows)}]}}'


def chain(length):
    rows = (f"  - {{id: n{n + 1}, parent: n{n}, capacity: 1Gbps}}\n" for n in range(length))
    return f"slot: 125us\nnodes:\n  - {{id: n0}}\n{''.join(rows)}"


def csv_slas(count):
    return "id,node,rate,deadline\n" + "".join(f"{n},a,1Mbps,1ms\n" for n in range(count))


def bomb():
    """Four GiB of spaces in four MiB."""
    return gzip.compress(b" " * 2**24) * 256


def packed(text):
    return gzip.compress(text.encode(), 1)


def repeated(template, count):
    return ",".join(template.replace("#", str(n)) for n in range(count))


def libreqos(count):
    rates = '"downloadBandwidthMbps": 9, "uploadBandwidthMbps": 9'
    children = repeated(f'"#": {{{rates}}}', count)
    return f'{{"core": {{{rates}, "children": {{{children}}}}}}}'


def manual_network(count):
    rows = "".join(f"n{n},9,9,core\n" for n in range(count))
    return f"Site Name,Download Mbps,Upload Mbps,Parent Site Name\n{rows}"


def shaped_devices(count, addresses=""):
    rows = "".join(f"{n},a,{addresses},1,1\n" for n in range(count))
    return f"Circuit ID,Parent Node,IPv4,Download Min Mbps,Upload Min Mbps\n{rows}"


def uisp_links(count):
    ends = (f'"{end}":{{"site":{{"identification":{{"id":"{end}#"}}}}}}' for end in ("from", "to"))
    return "[" + repeated("{" + ",".join(ends) + "}", count) + "]"


def meshviewer(count):
    nodes = repeated('{"node_id": "#", "hostname": "n#", "is_online": true}', count)
    return f'{{"nodes": [{nodes}], "links": []}}'


def zip_of(count):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for number in range(count):
            archive.writestr(f"{number}.kml", "")
    return content.getvalue()


def merged_cells():
    ranges = '<mergeCell ref="A1:A1000000"/>' * 11
    return sheet(f"</sheetData><mergeCells>{ranges}</mergeCells><sheetData>")


# name: (the file's role and suffix, its content, words that the refusal must have)
CASES = {
    "file size": ("slas.csv", lambda: sparse(2**32), "size limit of 64 MiB"),
    "plan size": ("plan.json", lambda: sparse(2**32), "size limit of 256 MiB"),
    "YAML size": ("slas.yaml", lambda: "#" * (2**25 + 1), "size limit of 32 MiB"),
    "YAML entries": ("slas.yaml", lambda: f"slas: [{'a,' * 3_000_000}]", "3,000,000 entries"),
    "YAML nesting": ("slas.yaml", lambda: "slas: " + "[" * 100_000, "limit of 32 levels"),
    "YAML aliases": ("slas.yaml", laughs, "aliases expand past the limit"),
    "YAML merges": ("slas.yaml", merges, "aliases expand past the limit"),
    "JSON nesting": ("network.json", lambda: '{"a":' * 1_000_000, "limit of 32 levels"),
    "JSON lists": ("slas.json", lambda: f"[{'[],' * 2_000_001}[]]", "2,000,000 lists"),
    "JSON values": ("slas.json", lambda: f"[{'10,' * 10_000_001}1]", "10,000,000 values"),
    "count": ("slas.yaml", lambda: f"- {{id: s, {SLA}, count: 1e12}}", "limit of 1,000,000"),
    "counts together": (
        "slas.yaml",
        lambda: "".join(f"- {{id: s{n}, {SLA}, count: 999999}}\n" for n in range(100)),
        "limit of 1,000,000 SLAs",
    ),
    "nodes in YAML": ("network.yaml", lambda: yaml_nodes(200_001), "limit of 200,000 nodes"),
    "nodes in JSON": ("network.json", lambda: json_nodes(200_001), "limit of 200,000 nodes"),
    "depth": ("network.yaml", lambda: chain(201), "limit of 200 levels"),
    "rows": ("slas.csv", lambda: csv_slas(1_000_001), "limit of 1,000,000 rows"),
    "columns": ("slas.csv", lambda: f"id,node{',x' * 5000}\n", "limit of 1,000 columns"),
    "digits": ("slas.csv", lambda: f"id,node,rate\ns,a,{'9' * 100_000}bps", "64 characters"),
    "problems": ("slas.csv", lambda: csv_slas(50_000).replace("Mbps", ""), "the first 200"),
    "xlsx unpacked": ("slas.xlsx", lambda: workbook(SHEET, b" " * 2**26), "limit of 64 MiB"),
    "xlsx tags": ("slas.xlsx", lambda: sheet("<c/>" * 5_000_001), "5,000,000 XML tags"),
    "xlsx styles": ("slas.xlsx", lambda: workbook("xl/styles.xml", "<a/>" * 10**6), "200,000 XML"),
    "xlsx entities": ("slas.xlsx", lambda: workbook(SHEET, entities()), "XML entities"),
    "xlsx far row": ("slas.xlsx", lambda: sheet('<row r="4000000000"/>'), "1,048,576 rows"),
    "xlsx far columns": (
        "slas.xlsx",
        lambda: sheet("".join(f'<row><c r="XFD{n + 1}"/></row>' for n in range(5000))),
        "10,000,000 values",
    ),
    "XML entities": ("mesh.graphml", entities, "XML entities"),
    "XML nesting": ("mesh.graphml", lambda: "<graphml>" + "<a>" * 10**6, "limit of 32 levels"),
    "XML tags": ("mesh.graphml", lambda: "<graphml>" + "<a/>" * 2 * 10**6, "2,000,000 XML tags"),
    "XML defaults": ("mesh.graphml", defaults, "defaults expand past the limit"),
    "links": ("mesh.json", lambda: f"[{'[1,2],' * 1_000_000}[1,2]]", "1,000,000 links"),
    "nodes in links": ("mesh.json", lambda: f"[{repeated('[#,-1]', 999_000)}]", "200,000 nodes"),
    "keys": ("mesh.json", lambda: "[" + repeated('{"k#":1}', 900_000) + "]", "10,000 different"),
    "xlsx merged cells": ("slas.xlsx", merged_cells, "merged cells span more"),
    "zip parts": ("mesh.kmz", lambda: zip_of(10_001), "limit of 10,000 parts"),
    "gzip bomb, network": ("network.gz", bomb, "size limit of 64 MiB"),
    "gzip bomb, batch": ("slas.gz", bomb, "size limit of 64 MiB"),
    "gzip bomb, plan": ("plan.gz", bomb, "size limit of 256 MiB"),
    "gzip bomb, mesh": ("mesh.gz", bomb, "size limit of 64 MiB"),
    "gzip bomb, backup": ("backup.gz", bomb, "size limit of 256 MiB"),
    "gzip bomb, piped": ("piped.gz", bomb, "size limit of 64 MiB"),
    "gzip bomb, gaps": ("gaps.gz", bomb, "size limit of 64 MiB"),
    "gzip parts": ("mesh.gz", lambda: gzip.compress(b"") * 10**6, "limit of 10,000 parts"),
    "endless pipe": ("piped", lambda: sparse(2**32), "size limit of 64 MiB"),
    "LibreQoS nodes": ("mesh.gz", lambda: packed(libreqos(900_000)), "200,000 nodes"),
    "LibreQoS nesting": ("mesh.json", lambda: '{"uploadBandwidthMbps":' * 10**6, "128 levels"),
    "LibreQoS rows": ("mesh.gz", lambda: packed(manual_network(999_000)), "200,000 nodes"),
    "LibreQoS devices": ("devices.gz", lambda: packed(shaped_devices(1_000_001)), "1,000,000 rows"),
    "LibreQoS addresses": (
        "devices.gz",
        lambda: packed(shaped_devices(500, "10.0.0.1 " * 14_000)),
        "limit of 64 entries",
    ),
    "gzip bomb, devices": ("devices.gz", bomb, "size limit of 64 MiB"),
    "UISP sites": (
        "mesh.gz",
        lambda: packed("[" + repeated('{"identification":{"name":"#"}}', 200_001) + "]"),
        "200,000 nodes",
    ),
    "UISP data links": ("mesh.gz", lambda: packed(uisp_links(280_000)), "200,000 nodes"),
    "meshviewer nodes": ("mesh.gz", lambda: packed(meshviewer(900_000)), "200,000 nodes"),
    "planner rows": (
        "mesh.gz",
        lambda: packed("Tx Site Name,Rx Site Name,Status\n" + "a,b,PROPOSED\n" * 1_000_001),
        "1,000,000 rows",
    ),
}


def refuse(case, directory):
    """Run the command that reads this case's file. Returns (exit status, errors, resource use)."""
    name, make, _ = CASES[case]
    path, content = directory / name, make()
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    network, slas = directory / "sound-network.yaml", directory / "sound-slas.yaml"
    network.write_text(NETWORK)
    slas.write_text("slas: []")
    arguments = {
        "network": ["plan", path, slas],
        "slas": ["plan", network, path],
        "plan": ["verify", network, slas, path],
        "mesh": ["import", path, "-o", directory / "out.yaml"],
        "devices": ["import", path, "--deadline", "1s", "-o", directory / "out.yaml"],
        "backup": ["restore", path, "--state", directory / "state"],
        "piped": ["plan", network, "-"],
        "gaps": ["pinwheel"],
    }[path.stem]
    program = (
        f"import resource; resource.setrlimit({resource.RLIMIT_AS}, ({MEMORY_CAP_BYTES},) * 2);"
        "from slotwheel.cli.main import main; main()"
    )
    # OpenBLAS, which openpyxl loads through numpy, reserves address space for each core.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", program, *arguments]
    options = {"stderr": subprocess.PIPE, "text": True, "env": environment}
    with path.open("rb") as file, subprocess.Popen(command, stdin=file, **options) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    path.unlink()
    return process.returncode, errors, usage
