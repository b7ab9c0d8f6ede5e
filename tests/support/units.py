"""The commands of the shipped systemd units, to run without systemd."""

import re
import shlex
from string import Template

from tests.support.service import ROOT

UNITS = ROOT / "configs" / "systemd"


def variables_in(text):
    return dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))


def command_of(unit, home, **settings):
    """Its arguments with `home` as the root directory, and `settings` over its file's."""
    text = (UNITS / f"slotwheel-{unit}.service").read_text().replace("\\\n", "")
    for name in re.findall(r"^EnvironmentFile=/etc/slotwheel/(.*)", text, re.MULTILINE):
        assert settings.keys() >= variables_in((UNITS / name).read_text()).keys()
    defaults = dict(re.findall(r"^Environment=(\w+)=(.*)", text, re.MULTILINE))
    line = re.search(r"^ExecStart=/opt/slotwheel/bin/(.*)", text, re.MULTILINE)[1]
    program, *words = shlex.split(Template(line).substitute(defaults | settings))
    return [program.replace("-", "_"), *(f"{home}{w}" if w[0] == "/" else w for w in words)]
