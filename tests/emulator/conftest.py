import pytest

from tests.support.emulator import Air


@pytest.fixture
async def air(tmp_path):
    air = Air(tmp_path)
    yield air
    await air.close()
