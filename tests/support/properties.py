"""For tests that use Hypothesis."""

from hypothesis import HealthCheck, settings


def examples(count, **more):
    """So many in the quick profile, and more in proportion in the long one."""
    scale = settings().max_examples / settings.get_profile("quick").max_examples
    return settings(max_examples=round(count * scale), **more)


def examples_in_one_directory(count):
    """For a test whose fixture is a directory, in which each example replaces the last's files."""
    allowed = [*settings().suppress_health_check, HealthCheck.function_scoped_fixture]
    return examples(count, suppress_health_check=allowed)
