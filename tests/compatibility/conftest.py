import shutil

import pytest

from tests.compatibility.stored import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    """A copy of what one release left, since opening a store may migrate it."""
    return shutil.copytree(request.param, tmp_path / "release")
