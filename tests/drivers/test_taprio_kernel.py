"""The taprio driver on a real Debian kernel. The checks are in tests/support/taprio_scenes.py."""

import json
import re

import pytest

from tests.support import guest
from tests.support.taprio_scenes import SCENES

pytestmark = [pytest.mark.system, pytest.mark.timeout(1200)]


def test_every_scene_passes_on_a_real_kernel():
    # One test, so that the guest boots once however the tests are spread over processes.
    if missing := guest.what_is_missing():
        pytest.skip(missing)
    console = guest.run("tests.support.taprio_scenes", timeout=1000)
    failures = dict(map(json.loads, re.findall(r"^SCENE (.*)$", console, re.MULTILINE)))
    assert failures.keys() == SCENES.keys(), console
    assert not any(failures.values()), "\n".join(f"{k}: {v}" for k, v in failures.items() if v)
