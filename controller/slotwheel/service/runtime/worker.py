"""The solver process. It reads pickled work from its parent, and writes back what came of it."""

import os
import pickle
import sys
import threading
import time
from importlib import import_module

from slotwheel.planning import Stopwatch
from slotwheel.service.runtime.solver import LENGTH, run


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    # Whatever a library prints must not land among the replies.
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # Loaded while the process waits for its first batch, so that the batch need not.
    import_module("slotwheel.service.core.solving")
    while len(head := requests.read(LENGTH.size)) == LENGTH.size:
        work, seconds = pickle.loads(requests.read(*LENGTH.unpack(head)))
        reply = pickle.dumps(run(work, Stopwatch(seconds)))
        replies.write(LENGTH.pack(len(reply)) + reply)
        replies.flush()


if __name__ == "__main__":
    main()
