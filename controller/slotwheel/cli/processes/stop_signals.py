"""Ending on Ctrl-C or SIGTERM with nothing left behind."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Stopped(BaseException):
    """A signal asked this process to end."""

    def __init__(self, number: int) -> None:
        self.exit_status = 128 + number


class StopSignals:
    """Turns the first signal into `Stopped`, but never between starting a thing and noting it."""

    def __init__(self) -> None:
        self._holding = False
        self._held: int | None = None

    @contextmanager
    def caught(self) -> Iterator[None]:
        # Under nohup, SIGHUP stays ignored.
        numbers = [
            number
            for number in _STOP_SIGNALS
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
        ]
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        if self._held is not None:
            self._stop(self._held)

    def ignore(self) -> None:
        self._holding = True

    def _handle(self, number: int, _frame: object) -> None:
        if self._holding:
            self._held = number
        else:
            self._stop(number)

    def _stop(self, number: int) -> NoReturn:
        self.ignore()
        raise Stopped(number)
