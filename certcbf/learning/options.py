"""The arguments of `learn`: which are wrong, and what they do to the problem and the rule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from certcbf.data.ordering import distinct_rows
from certcbf.errors import InputError
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.recorded import usable_samples

RULES = ("theorem1", "reach")
METHODS = ("sweep", "ico")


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
    if method not in METHODS:
        raise InputError(f"the method must be {' or '.join(METHODS)}, not {method!r}")
    if method == "ico" and rule == "reach":
        raise InputError("--method ico learns only the rule theorem1; use --method sweep for reach")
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
    rule: str | None,
) -> Problem:
    """The problem with the grid and the bounds that the arguments ask for."""
    if cells is not None:
        problem = replace(problem, cells=_cells(cells, len(problem.state_names)))
    if derive and estimate:
        raise InputError("choose one of --derive-bounds and --estimate-bounds")
    if derive:
        if not problem.plant.closed_form:
            raise InputError("--derive-bounds needs a model given by `next` expressions")
        return replace(problem, bounds=(), estimated=False)
    if estimate:
        if problem.plant.can_step:
            raise InputError("--estimate-bounds needs a problem with [data]")
        from certcbf.identify.estimate import with_estimated_bounds

        return with_estimated_bounds(problem, "lipschitz" if rule == "theorem1" else None)
    if not problem.bounds and not problem.plant.closed_form:
        hint = " `certcbf inspect` shows the least that the data allow; --estimate-bounds guesses."
        raise InputError(
            "samples alone prove nothing between them: state `lipschitz`, `jacobian` or `hessian` "
            f"under [bounds].{'' if problem.plant.can_step else hint}"
        )
    return problem


def default_rule(problem: Problem, progress: Progress) -> str:
    """`theorem1` if `lipschitz` is the only bound and the rule can apply, and else `reach`."""
    if {(bound.kind, bound.region) for bound in problem.bounds} != {("lipschitz", None)}:
        return "reach"
    if not problem.plant.can_step and not _states_share_an_input(problem):
        progress.say("note: the states share too few inputs for theorem1, so the rule is reach")
        return "reach"
    return "theorem1"


def choose_solver(method: str, solver: str | None) -> str | None:
    """The name of a solver that works, or None for the sweep."""
    if method == "sweep":
        return None
    from certcbf.learning.theorem1.solver import require_solver

    return require_solver("clarabel" if solver is None else str(solver))


def require_sampling_fits(problem: Problem, rule: str, cells: object, max_samples: object) -> None:
    """Refuse the arguments that data cannot honour."""
    if not problem.plant.can_step and max_samples is not None:
        raise InputError(
            "--max-samples needs a [model] to sample; `certcbf suggest` says what to measure next"
        )
    if not problem.plant.can_step and rule == "theorem1" and cells is not None:
        raise InputError(
            "under theorem1 the data's states are the mesh; --cells needs --rule reach"
        )


def _states_share_an_input(problem: Problem) -> bool:
    """Whether some input was tried at most states: a simplex needs one at all of its vertices."""
    samples = usable_samples(problem)
    vertices, vertex = distinct_rows(samples.states)
    pairs = np.unique(distinct_rows(samples.inputs)[1] * len(vertices) + vertex)
    return bool(2 * np.bincount(pairs // len(vertices)).max() > len(vertices))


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
