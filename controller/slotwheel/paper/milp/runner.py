"""Running CP-SAT so that it can be interrupted, and gives repeatable answers."""

from concurrent.futures import ThreadPoolExecutor, wait

from ortools.sat.python import cp_model

from slotwheel.model import Timer

# Without a time limit, work is counted in CP-SAT's deterministic seconds, each a few real ones.
_DEFAULT_WORK = 12.0
# What building a model and starting the solver cost, which it does not count itself.
_WORK_PER_PROGRAM = 0.002
_WORK_PER_VARIABLE = 0.000_01
_POLL_SECONDS = 0.1


class CpSatRunner:
    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._work_left = _DEFAULT_WORK
        self.programs = 0
        # Whether every program was solved to optimality and its answer used unchanged.
        self.complete = True
        self.progress = (0, 1)

    def left(self) -> float:
        """Seconds under a time limit, and otherwise work. Raises if the caller has cancelled."""
        self._timer.report(*self.progress)
        seconds = self._timer.seconds_left()
        return self._work_left if seconds is None else seconds

    def charge(self, work: float) -> None:
        self._work_left -= work

    def solve(
        self, model: cp_model.CpModel, allowed: float, *, large: bool = False
    ) -> cp_model.CpSolver | None:
        """The solver holding its best solution, if it found any. `allowed` is as in `left`.

        On a `large` model, CP-SAT's strategies take turns; on a small one that only wastes time.
        """
        solver = cp_model.CpSolver()
        solver.parameters.num_workers = 1  # Several would race, and the plan would vary.
        solver.parameters.interleave_search = large
        # Its own handler would end just this one program, and the run would carry on.
        solver.parameters.catch_sigint_signal = False
        allowed = max(0.0, min(allowed, self.left()))
        if self._timer.seconds_left() is None:
            solver.parameters.max_deterministic_time = allowed
        else:
            solver.parameters.max_time_in_seconds = allowed

        # Python handles Ctrl-C only in the main thread, and only between its own instructions.
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(solver.solve, model)
            try:
                while wait([running], _POLL_SECONDS).not_done:
                    self._timer.report(*self.progress)
            finally:
                while not running.done():  # A stop sent before the search starts is lost.
                    solver.stop_search()
                    wait([running], _POLL_SECONDS)
        status = running.result()
        # Admitting nothing satisfies every program here.
        assert status not in (cp_model.MODEL_INVALID, cp_model.INFEASIBLE), model.validate()
        self.programs += 1
        self.complete &= status == cp_model.OPTIMAL
        overhead = _WORK_PER_PROGRAM + _WORK_PER_VARIABLE * len(model.proto.variables)
        self.charge(solver.deterministic_time + overhead)
        return None if status == cp_model.UNKNOWN else solver
