import pytest

from tests.support.ops import make_authority


@pytest.fixture
def ca(tmp_path):
    return make_authority(tmp_path / "ca")
