"""The manual's examples, tools that may be missing, and certificates for tests."""

import re
import shutil
from datetime import UTC, datetime

import pytest

from slotwheel.service.security.authority import authority_in
from slotwheel.service.security.holders import Holder
from tests.support.files import run
from tests.support.service import NODES, ROOT

NODE_MODULES = ROOT / ".ci" / "node_modules"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def tool(name):
    found = shutil.which(name, path=NODE_MODULES / ".bin") or shutil.which(name)
    return found or pytest.skip(f"{name} is not installed; .ci/run installs it")


def succeed(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def make_authority(directory):
    """For a controller on 127.0.0.1, the agents of `NODES`, the operator noc and the viewer eye."""
    agents = [word for node in NODES for word in ("--agent", node)]
    people = ("--operator", "noc", "--viewer", "eye")
    succeed("certs", "issue", directory, "--controller", "127.0.0.1", *agents, *people)
    return directory


def issue_shifted(directory, role, name, shift):
    """A certificate for one day, issued as if it were now + `shift`."""
    with authority_in(directory, datetime.now(UTC) + shift) as authority:
        (path,) = authority.issue([Holder(role, name)], ["127.0.0.1"], days=1)
    return path
