"""Hypothesis's profiles. `pytest --hypothesis-profile=long` tries far more, and fresh, examples."""

from hypothesis import HealthCheck, settings

# A busy machine must not fail a test, so nothing is timed.
settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "long", settings.get_profile("quick"), max_examples=3000, derandomize=False, print_blob=True
)
settings.load_profile("quick")
