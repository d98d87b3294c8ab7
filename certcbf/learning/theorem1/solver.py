"""Running a conic solver through cvxpy, with errors that a user can act on."""

import warnings
from typing import Any

import cvxpy

from certcbf.errors import InputError
from certcbf.progress import Progress

_NO_LICENCE = (
    "MOSEK has no valid licence here. Put mosek.lic in ~/mosek or set MOSEKLM_LICENSE_FILE, "
    "or leave out --solver to use Clarabel, which needs none"
)
# A step need only be feasible and good, not optimal. One thread gives the same bytes on every run.
_CLARABEL: dict[str, Any] = {
    "tol_gap_rel": 1e-5,
    "tol_gap_abs": 1e-6,
    "tol_feas": 1e-7,
    "max_threads": 1,
}
_QUICK_THEN_CAREFUL = [{"iterative_refinement_enable": careful} for careful in (False, True)]


def require_solver(name: str) -> str:
    """The name that cvxpy knows this solver by, once it has solved a small cone program."""
    solver = name.upper()
    if solver not in cvxpy.installed_solvers():
        if solver == "MOSEK":
            raise InputError(
                "--solver mosek needs MOSEK and a licence: pip install 'certcbf[mosek]'"
            )
        installed = ", ".join(known.lower() for known in cvxpy.installed_solvers())
        raise InputError(f"there is no solver {name!r}; these are installed: {installed}")
    x = cvxpy.Variable(2)
    trial = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(x)), [cvxpy.norm(x) <= 1])
    if not solve(trial, solver, Progress()):
        raise InputError(f"the solver {name!r} cannot solve second-order cone programs")
    return solver


def solve(program: Any, solver: str, progress: Progress) -> bool:
    """Whether the solver came to an answer. It need not be accurate: every answer is re-checked."""
    attempts = (
        [_CLARABEL | extra for extra in _QUICK_THEN_CAREFUL] if solver == "CLARABEL" else [{}]
    )
    return any(
        _attempt(program, solver, options | _time_limit(solver, progress.remaining()))
        for options in attempts
    )


def _attempt(program: Any, solver: str, options: dict[str, Any]) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            program.solve(solver=solver, **options)
    except cvxpy.SolverError:
        return False
    except Exception as error:
        # MOSEK's own error is no SolverError, and its module may not be there to import.
        if solver == "MOSEK" and "licens" in str(error).lower():
            raise InputError(f"{_NO_LICENCE} ({error})") from error
        raise
    return program.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)


def _time_limit(solver: str, seconds: float | None) -> dict[str, Any]:
    if seconds is None:
        return {}
    seconds = max(seconds, 1e-3)
    limits: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
        "SCS": {"time_limit_secs": seconds},
    }
    return limits.get(solver, {})
