"""A search for trajectories that leave a certificate's set. Finding none proves nothing."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from certcbf.arrays import Floats
from certcbf.audit.simulation.closed_loop import choose_starts, run_closed_loop
from certcbf.audit.simulation.escape import Confirmer, Exit
from certcbf.certificate.document import Certificate
from certcbf.errors import InputError
from certcbf.problem.definition import Problem
from certcbf.progress import Progress

_MOST_STEPS = 1_000_000
_STATES_AT_ONCE = 1_000_000
_STARTS_AT_ONCE = 2_000
_ESCAPES_KEPT = 3
_ESCAPES_TRIED = 200


@dataclass(frozen=True, eq=False)
class Escape:
    """`states` (k, n) are in the set. `inputs` (k, m) and `disturbances` (k, n) act on them."""

    states: Floats
    inputs: Floats
    disturbances: Floats
    exit: Exit


@dataclass(frozen=True)
class Findings:
    """`left` trajectories left the set in floating point; `escapes` are a few that truly do."""

    left: int
    escapes: tuple[Escape, ...]


def simulate(
    certificate: Certificate,
    problem: Problem,
    *,
    starts: int,
    steps: int,
    seed: int,
    progress: Progress,
) -> Findings:
    """Run the problem's model under its own disturbance: half at its worst, half at random."""
    _require_arguments(certificate, problem, starts, steps, seed)
    rng = np.random.default_rng(seed)
    confirmer = cache(lambda: Confirmer(certificate, problem))
    size = min(_STARTS_AT_ONCE, _STATES_AT_ONCE // steps, (starts + 1) // 2)
    escapes: list[Escape] = []
    left = 0
    for batch, done in enumerate(range(0, starts, size)):
        progress.tick(f"simulated {done:,} of {starts:,} trajectories")
        first = choose_starts(certificate, min(size, starts - done), rng)
        chance = rng if batch % 2 else None
        run = run_closed_loop(
            certificate,
            problem.plant.step,
            first,
            steps,
            disturbance=problem.disturbance,
            rng=chance,
        )
        rows = np.flatnonzero(run.escaped)
        left += len(rows)
        for row in rows[np.argsort(run.lengths[rows], kind="stable")][:_ESCAPES_TRIED]:
            if len(escapes) == _ESCAPES_KEPT:
                break
            parts = run.states, run.inputs, run.disturbances
            x, u, d = (part[: run.lengths[row], row].copy() for part in parts)
            if end := confirmer().confirm(x[-1], d[-1]):
                escapes.append(Escape(x, u, d, end))
    return Findings(left, tuple(escapes))


def _require_arguments(
    certificate: Certificate, problem: Problem, starts: int, steps: int, seed: int
) -> None:
    if starts < 1 or seed < 0 or not 1 <= steps <= _MOST_STEPS:
        raise InputError(
            f"--starts must be at least 1, --steps from 1 to {_MOST_STEPS:,} and --seed at least 0"
        )
    if not problem.plant.can_step:
        raise InputError("there is no plant to simulate: the problem has [data] but no [model]")
    ours = len(problem.state_names), len(problem.input_names)
    theirs = certificate.mesh.dimension, certificate.inputs.shape[1]
    if ours != theirs:
        raise InputError(
            f"the problem has {ours[0]} state(s) and {ours[1]} input(s), "
            f"but the certificate has {theirs[0]} and {theirs[1]}"
        )
    if any(failure.check == "mesh" for failure in certificate.report.failures):
        raise InputError(
            "the certificate's mesh is faulty, so it defines no set: see certcbf check"
        )
