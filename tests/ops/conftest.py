import pytest

from tests.support.ops import make_authority
from tests.support.postgres import postgres, state  # noqa: F401


@pytest.fixture
def ca(tmp_path):
    return make_authority(tmp_path / "ca")
