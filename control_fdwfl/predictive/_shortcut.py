"""Most steps of the default form: from the memory to the input in one product and one solve.

Every numpy call on this path costs about a tenth of a step, so there are few.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from .._checks import Array
from ._memory import Reading
from ._outcome import Outcome
from ._planners import CondensedPlanner, Solution
from ._problem import Bounds, Problem
from ._qp import LARGEST


class Shortcut:
    """For one kind of step, while the planner keeps its rows. It finds only optimal plans."""

    def __init__(self, problem: Problem, planner: CondensedPlanner, reading: Reading) -> None:
        self.problem, self.planner, self.reading = problem, planner, reading
        history, m = reading.history.copy(), problem.model.sizes[0]
        history[reading.next_input] = planner.optimum[:m] @ reading.parameters
        # Its product is the next history if no bound is active, and then the rows' values.
        self._matrix = np.asfortranarray(np.vstack([history, planner.values @ reading.parameters]))
        self._history, self._values = slice(len(history)), slice(len(history), None)
        self._first = slice(m)
        self._input_norms, self._input_basis = planner.norms[:m].copy(), planner.basis[:m].copy()
        # Redundant inputs share their steady load anew before a plan with active bounds.
        self._corrects = problem.parameters.allocation is None

    def step(self, stretch: Array, bounds: Bounds, started: float, correct: bool) -> "Step | None":
        """Plan, unless that takes the general route. With `correct`, bounds may be active."""
        planner, product = self.planner, self._matrix.dot(stretch)
        history, values = product[self._history], product[self._values]
        lower, upper = planner.lower - values, planner.upper - values
        below, above = lower.item(lower.argmax()), upper.item(upper.argmin())
        u = values[self._first] * self._input_norms
        if below <= 0 <= above:
            return Step(u, history, self, stretch.copy(), bounds, perf_counter() - started)
        size = max(below, -above, planner.least_size)
        if not (correct and self._corrects and size < LARGEST):
            return None
        lower /= size
        upper /= size
        found = planner.strict.solve_warm(lower, upper)
        if found is None:
            return None
        correction = size * found.solution
        u += self._input_basis.dot(correction)
        least, most = (
            bounds.next_input_range(stretch[self.reading.last_input])
            if bounds.has_rates
            else bounds.input_pair
        )
        history[self.reading.next_input] = u = np.minimum(np.maximum(u, least), most)
        seconds = perf_counter() - started
        return Step(u, history, self, stretch.copy(), bounds, seconds, correction, found.iterations)


@dataclass(slots=True, eq=False)
class Step:
    """The input and the next history, and what it takes to make an `Outcome` later."""

    input: Array
    history: Array
    shortcut: Shortcut
    stretch: Array
    bounds: Bounds
    seconds: float
    correction: Array | None = None
    iterations: int = 0

    @property
    def status(self) -> str:
        return "optimal"

    def complete(self) -> Outcome:
        planner, reading = self.shortcut.planner, self.shortcut.reading
        parameters = reading.parameters @ self.stretch
        signals = planner.optimum @ parameters
        if self.correction is not None:
            signals += planner.basis @ self.correction
        signals[: len(self.input)] = self.history[reading.next_input]
        return Outcome(
            problem=self.shortcut.problem,
            solution=Solution(signals, iterations=self.iterations),
            parameters=parameters,
            references=reading.reference @ self.stretch,
            bounds=self.bounds,
            seconds=self.seconds,
        )
