"""The taprio driver on real Debian kernels. The checks are the scenes in tests/support/taprio.

Each test boots one guest, however the tests are spread over processes.
"""

import json
import pickle
import re

import pytest

from tests.support import guest
from tests.support.taprio import gate_scenes, network_scenes, service_scenes, sold_out

pytestmark = [pytest.mark.system, pytest.mark.timeout(1200)]


def play(module, inputs="-", kernel=guest.DEFAULT_KERNEL, **how):
    if missing := guest.what_is_missing(kernel):
        pytest.skip(missing)
    console = guest.run(module.__name__, 1000, kernel=kernel, arguments=[str(inputs)], **how)
    print(console)
    failures = dict(map(json.loads, re.findall(r"^SCENE (.*)$", console, re.MULTILINE)))
    assert failures.keys() == {scene.__name__ for scene in module.scene}
    assert not any(failures.values()), "\n".join(f"{k}: {v}" for k, v in failures.items() if v)


def test_the_gate_keeps_to_its_slots():
    play(gate_scenes)


@pytest.mark.parametrize("version", guest.KERNELS)
def test_slas_get_what_they_were_sold(tmp_path, version):
    (tmp_path / "cases").write_bytes(pickle.dumps(sold_out.cases()))
    play(service_scenes, tmp_path / "cases", guest.KERNELS[version])


def test_agents_need_no_second_interface():
    play(network_scenes, controller=True)
