"""A threshold solver's answers on one instance: checked, and remembered if they are sets."""

import operator
from collections.abc import Generator
from contextlib import suppress

from policies.base import Script, resume
from policies.paper.solvers import ThresholdSolver
from probe_env import Instance, InstanceError


class Plans:
    def __init__(self, solver: ThresholdSolver, instance: Instance) -> None:
        self._solver, self._instance = solver, instance
        self._sets: dict[tuple[float, int], list[int]] = {}

    def of(self, t: float, target: int) -> list[int] | Script:
        if (t, target) not in self._sets:
            plan = self._solver(self._instance, t, target)
            if isinstance(plan, Generator):
                return plan
            self._sets[t, target] = [self._checked(element) for element in plan]
        return self._sets[t, target]

    def probe(self, t: float, target: int) -> Generator[int, float, dict[int, float]]:
        """Make the solver's probes, and return their values."""
        plan, values, value = self.of(t, target), dict[int, float](), None
        if isinstance(plan, list):
            for element in plan:
                values[element] = yield element
            return values
        while (asked := resume(plan, value)) is not None:
            element = self._checked(asked)
            value = values[element] = yield element
        return values

    def _checked(self, element: int) -> int:
        with suppress(TypeError):
            if 0 <= operator.index(element) < self._instance.n:
                return int(element)
        raise InstanceError(f"the threshold solver asked for {element!r}, which is no element")
