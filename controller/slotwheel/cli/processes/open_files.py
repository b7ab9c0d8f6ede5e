"""Each agent holds a socket at the controller, and the usual limit on open files is 1,024."""

import resource
from contextlib import suppress

# Where the hard limit is infinite, the kernel still refuses an infinite soft one.
_WITH_NO_HARD_LIMIT = 10_240


def allow_many_files() -> None:
    """For this process, and those that it starts."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(soft, _WITH_NO_HARD_LIMIT) if hard == resource.RLIM_INFINITY else hard
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
