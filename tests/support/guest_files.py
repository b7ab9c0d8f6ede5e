"""Copies what a guest needs of this machine: Python, some packages, the source and a few tools."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

REPOSITORY = Path(__file__).parents[2]
TOOLS = ("ip", "tc", "sysctl")
_SOURCE = ("agents", "controller", "proto", "tests/__init__.py", "tests/support")
_UNUSED = re.compile(r"site-packages|tests?|idlelib|lib2to3|tkinter|ensurepip|config-.*|.*\.opt-.*")
# Only the paper's integer programs use it, and it would double the size.
_LEFT_OUT = {"ortools"}


def copy_into(root, arguments, *, controller):
    """Each file keeps its path. Without `controller`, only the agent can be imported."""
    packages = {"slotwheel", *(_needed_by("slotwheel") if controller else ("grpcio", "protobuf"))}
    files = {
        *(Path(sys.executable), Path(sys.prefix, "pyvenv.cfg")),
        *(Path(shutil.which(tool)) for tool in TOOLS),
        *_files_under(Path(sysconfig.get_path("stdlib"))),
        *(file for part in _SOURCE for file in _files_under(REPOSITORY / part)),
        *(file for name in packages for file in _files_of(name)),
        *(Path(argument) for argument in arguments if argument.startswith("/")),
    }
    programs = [sys.executable, *map(shutil.which, TOOLS), *(f for f in files if f.suffix == ".so")]
    linked = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    for file in files | set(map(Path, re.findall(r"\s(/\S+) \(0x", linked))):
        if file.exists():
            _copy(file, root)


def _needed_by(name):
    for needed in map(Requirement, distribution(name).requires or ()):
        is_wanted = not needed.marker or needed.marker.evaluate({"extra": ""})
        if is_wanted and needed.name not in _LEFT_OUT:
            yield needed.name
            yield from _needed_by(needed.name)


def _files_of(package):
    return (Path(f.locate()) for f in distribution(package).files if "tests" not in f.parts)


def _files_under(path):
    if not path.is_dir():
        yield path
        return
    for child in path.iterdir():
        if not _UNUSED.fullmatch(child.name):
            yield from _files_under(child)


def _copy(path, root):
    """With the directories and symbolic links that lead to it."""
    path = Path(os.path.normpath(path))
    copy = root / path.parent.resolve().relative_to("/") / path.name
    if path != path.parent and not (root / path.parent.relative_to("/")).is_dir():
        _copy(path.parent, root)
    if os.path.lexists(copy):
        return
    if path.is_symlink():
        _copy(path.resolve(), root)
        copy.symlink_to(os.path.relpath(path.resolve(), path.parent.resolve()))
    elif path.is_dir():
        copy.mkdir()
    else:
        shutil.copy2(path, copy)
