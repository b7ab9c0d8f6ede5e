import pytest

from tests.support import oversized

QUICK = ("file size", "YAML aliases", "JSON nesting", "count", "XML entities", "gzip bomb, mesh")


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[] if c in QUICK else [pytest.mark.system]) for c in oversized.CASES],
)
def test_past_a_limit_the_refusal_names_it_under_a_memory_cap(case, tmp_path):
    status, errors, _ = oversized.refuse(case, tmp_path)
    assert status == 2, errors[-2000:]
    assert oversized.CASES[case][2] in errors
    assert "Traceback" not in errors
