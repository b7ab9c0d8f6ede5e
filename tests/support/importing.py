"""Run `slotwheel import` on some content, and look at what it made and said."""

import json

from slotwheel.files import read_network
from tests.support.files import run, saved

GIGABIT = ("--capacity", "1Gbps")
MBPS = 10**6


class Result:
    def __init__(self, summary, network):
        self.summary, self.network = summary, network
        self.parents = {node.id: node.parent for node in network.nodes}
        self.mbps = {node.id: node.capacity_bps / MBPS for node in network.nodes if node.parent}
        self.warnings = "\n".join(summary["warnings"])

    def noted(self, section, words):
        (note,) = [note for note in self.summary[section] if words in note["text"]]
        return note["items"]


class Importer:
    def __init__(self, directory):
        self.directory = directory
        self.output = directory / "n.yaml"

    def attempt(self, content, *flags):
        content = content if isinstance(content, str | bytes) else json.dumps(content, indent=1)
        self.output.unlink(missing_ok=True)
        return run("import", saved(self.directory, "mesh", content), "-o", self.output, *flags)

    def __call__(self, content, *flags):
        result = self.attempt(content, "--json", *flags)
        assert result.exit_code == 0, result.stderr
        return Result(json.loads(result.stdout), read_network(self.output))

    def refusal(self, content, *flags):
        result = self.attempt(content, *flags)
        assert result.exit_code == 2 and not self.output.exists(), result.output
        return result.stderr
