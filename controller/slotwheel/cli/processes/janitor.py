"""Cleans up after a lab or demo that is killed.

It runs as a script, in a session of its own. Its input has a line `+PID` for each process that is
started and `-PID` for each that has ended. When the input ends, it kills those that are left, and
removes the directories that are its arguments.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress

if __name__ == "__main__":
    running: set[int] = set()
    for line in sys.stdin:
        (running.add if line.startswith("+") else running.discard)(int(line[1:]))
    for process in running:
        with suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)
    if running:
        time.sleep(0.2)  # A write that was under way could make a file again.
    for directory in sys.argv[1:]:
        shutil.rmtree(directory, ignore_errors=True)
