import pytest

from slotwheel.service.core.virtual import VirtualNetwork
from tests.support.outages import NETWORK, assert_history_holds


@pytest.fixture
def virtual():
    """Whatever a test does to it, its history must verify."""
    network = VirtualNetwork(NETWORK)
    yield network
    assert_history_holds(network)
