import pytest

from tests.support.importing import Importer


@pytest.fixture
def imported(tmp_path):
    return Importer(tmp_path)
