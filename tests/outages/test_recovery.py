"""SLAs that only just fit are all back after their links have faded and recovered."""

from random import Random

from benchmarks.arrivals import after_fades, on_other_trees
from tests.support.cases import arrivals


def test_slas_that_no_search_fits_again_return_on_their_former_tables():
    *_, (network, batches, _) = on_other_trees(arrivals()["city"], 3)
    before, after = after_fades(network, batches, Random(2))
    assert after == before > 800
