"""COCO's mixed-integer and constrained suites, from the package coco-experiment."""

from typing import NamedTuple

from nrsa_cli.problems.goal import standard_outputs
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Outputs


class Suite(NamedTuple):
    functions: int
    dimensions: tuple[int, ...]


SUITES = {
    "bbob-mixint": Suite(24, (5, 10, 20, 40, 80, 160)),
    "bbob-constrained": Suite(54, (2, 3, 5, 10, 20, 40)),
}


class CocoProblem:
    """One problem of a suite. Its variables are x1, x2, …, and the first of them may be integers."""

    def __init__(self, suite: str, number: int, dimension: int, instance: int) -> None:
        import cocoex

        self._suite = cocoex.Suite(
            suite, f"instances: {instance}", f"function_indices: {number} dimensions: {dimension}"
        )
        self._problem = self._suite.get_problem(0)
        self.constraint_count = self._problem.number_of_constraints

    @property
    def space(self) -> Space:
        problem, variables = self._problem, {}
        for i, (low, high) in enumerate(zip(problem.lower_bounds, problem.upper_bounds, strict=True)):
            kind = "int" if i < problem.number_of_integer_variables else "float"
            variables[f"x{i + 1}"] = {"low": low, "high": high, "type": kind}
        return Space.from_variables(variables)

    def __call__(self, **point: float) -> Outputs | float:
        x = list(point.values())
        return standard_outputs(
            self._problem(x), self._problem.constraint(x) if self.constraint_count else ()
        )
