"""For tests that use Hypothesis."""

from hypothesis import settings


def examples(count, **more):
    """So many in the quick profile, and more in proportion in the long one."""
    scale = settings().max_examples / settings.get_profile("quick").max_examples
    return settings(max_examples=round(count * scale), **more)
