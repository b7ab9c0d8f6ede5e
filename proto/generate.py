"""Regenerate the Python stubs from the .proto files, or check that they are current."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def generate() -> dict[Path, bytes]:
    """Every generated file, by its path under `proto/`."""
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as out:
        command = [
            *(sys.executable, "-m", "grpc_tools.protoc", "--proto_path=."),
            f"--plugin=protoc-gen-mypy={plugins / 'protoc-gen-mypy'}",
            f"--plugin=protoc-gen-mypy_grpc={plugins / 'protoc-gen-mypy_grpc'}",
            *(f"--python_out={out}", f"--mypy_out=quiet:{out}"),
        ]
        sources = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.proto"))
        services = [path for path in sources if "\nservice " in (ROOT / path).read_text()]
        subprocess.run([*command, *sources], cwd=ROOT, check=True)
        command += [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"]
        subprocess.run([*command, *services], cwd=ROOT, check=True)
        return {path.relative_to(out): path.read_bytes() for path in Path(out).rglob("*.py*")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if stale")
    check = parser.parse_args().check
    wanted = generate()
    present = {
        path.relative_to(ROOT): path.read_bytes()
        for pattern in ("*_pb2*.py", "*_pb2*.pyi")
        for path in ROOT.rglob(pattern)
    }
    stale = sorted(path for path in {*wanted, *present} if wanted.get(path) != present.get(path))
    for path in stale:
        if check:
            print(f"proto/{path} is stale: run proto/generate.py", file=sys.stderr)
        elif path in wanted:
            (ROOT / path).write_bytes(wanted[path])
        else:
            (ROOT / path).unlink()
    return 1 if check and stale else 0


if __name__ == "__main__":
    sys.exit(main())
