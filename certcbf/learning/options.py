"""The arguments of `learn`: which are wrong, and what they do to the problem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from certcbf.errors import InputError
from certcbf.learning.rule import Rule
from certcbf.learning.rules import METHODS, RULES
from certcbf.problem.definition import Problem


def require_options(
    rule: str | None,
    method: str,
    solver: str | None,
    max_samples: int | None,
    time_limit: float | None,
    parts: int,
) -> None:
    """Refuse what is wrong whatever the problem."""
    if rule is not None and rule not in RULES:
        raise InputError(f"the rule must be {' or '.join(RULES)}, not {rule!r}")
    if method not in tuple(METHODS):
        raise InputError(f"the method must be {' or '.join(METHODS)}, not {method!r}")
    if rule is not None and (only := METHODS[method]) not in (None, rule):
        raise InputError(
            f"--method {method} learns only the rule {only}; use --method sweep for {rule}"
        )
    if solver is not None and method != "ico":
        raise InputError("--solver is for --method ico; the sweep needs no solver")
    if max_samples is not None:
        _require_count("--max-samples", max_samples)
    _require_count("parts", parts)
    if time_limit is not None and not (isinstance(time_limit, Real) and 0 < time_limit < math.inf):
        raise InputError(f"--time-limit must be a positive number of seconds, not {time_limit!r}")


def adjust(
    problem: Problem,
    cells: int | Sequence[int] | None,
    derive: bool,
    estimate: bool,
    rule: Rule | None,
) -> Problem:
    """The problem with the grid and the bounds that the arguments ask for."""
    plant = problem.plant.with_period(problem.state_set, problem.input_set)
    problem = replace(problem, plant=plant)
    if cells is not None:
        problem = replace(problem, cells=_cells(cells, len(problem.state_names)))
    if derive and estimate:
        raise InputError("choose one of --derive-bounds and --estimate-bounds")
    if derive:
        if not problem.plant.closed_form:
            raise InputError("--derive-bounds needs a model given by `ode` or `next` expressions")
        return replace(problem, bounds=(), estimated=False)
    if estimate:
        if problem.plant.can_step:
            raise InputError("--estimate-bounds needs a problem with [data]")
        from certcbf.identify.estimate import with_estimated_bounds

        return with_estimated_bounds(problem, rule.bound_to_estimate if rule else None)
    if not problem.bounds and not problem.plant.closed_form:
        stated = "`lipschitz`, `jacobian` or `hessian` under [bounds]"
        routes = (
            "For a measured log, `certcbf fit PROBLEM -o MODEL.toml` fits a model and bounds what "
            f"it leaves; then learn from MODEL.toml. Or state {stated}: `certcbf inspect` shows "
            "the least that the data allow, and --estimate-bounds guesses."
        )
        advice = f"State {stated}." if problem.plant.can_step else routes
        raise InputError(f"samples alone prove nothing between them. {advice}")
    return problem


def choose_solver(method: str, solver: str | None) -> str | None:
    """The name of a solver that works, or None for the sweep."""
    if method == "sweep":
        return None
    from certcbf.learning.theorem1.solver import require_solver

    return require_solver("clarabel" if solver is None else str(solver))


def _cells(cells: int | Sequence[int], n: int) -> tuple[int, ...]:
    counts = np.ravel(np.array(cells, dtype=object)).tolist()
    for count in counts:
        _require_count("--cells", count)
    if len(counts) not in (1, n):
        raise InputError(f"--cells needs one count, or one for each of the {n} states")
    return tuple(map(int, counts * (n // len(counts))))


def _require_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
