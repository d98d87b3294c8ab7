"""A whole run: which learner works on which meshes."""

from collections.abc import Iterator

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Bound
from certcbf.errors import InputError
from certcbf.learning.adaptive import Learner, refine
from certcbf.learning.candidate import Outcome
from certcbf.learning.sampling import (
    cells_within,
    grid_mesh,
    recorded_mesh,
    sampled_inputs,
    vertex_count,
)
from certcbf.learning.theorem1.methods import Theorem1Learner
from certcbf.mesh.bisect import Refinement
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.sampler import Sampler
from certcbf.samples.successors import Successors

# Of a theorem1 grid that the problem leaves open.
_SWEEP_VERTICES = 101**2
_ICO_VERTICES = 21**2
# Of --max-samples: what a first grid of the learner's own choice may spend.
_FIRST_SHARE = 1 / 8


def outcomes(
    problem: Problem,
    sampler: Sampler | None,
    rule: str,
    solver: str | None,
    max_samples: int | None,
    progress: Progress,
) -> Iterator[Outcome]:
    """Every outcome as it comes. `sampler` is None for data, and `solver` None for the sweep."""
    if rule == "reach" and max_samples is None:
        from certcbf.learning.reach.plan import candidates

        yield from candidates(problem, sampler, progress)
        return
    if rule == "reach":
        learner = _reach_learner(problem, progress)
    else:
        learner = Theorem1Learner(problem, _lipschitz(problem), solver, progress, bool(max_samples))
    if sampler is None:
        yield from learner(*recorded_mesh(problem), None)
        return
    box, inputs = problem.state_set, sampled_inputs(problem)
    # Theorem 1 pays for Euclidean lengths, so it wants square cells; reach has no units.
    proportions = box.upper - box.lower if rule == "theorem1" else np.ones(len(box.lower))
    if max_samples is not None:
        cells = _first_cells(problem, proportions, len(inputs), max_samples, progress)
        mesh = grid_mesh(box, cells, len(inputs))
        yield from refine(learner, mesh, inputs, sampler, max_samples, progress)
        return
    cells = problem.cells or cells_within(proportions, _ICO_VERTICES if solver else _SWEEP_VERTICES)
    mesh = grid_mesh(box, cells, len(inputs))
    yield from learner(mesh, sampler.successors(mesh.vertices, inputs), None)


def _first_cells(
    problem: Problem, proportions: Floats, input_count: int, max_samples: int, progress: Progress
) -> tuple[int, ...]:
    """The problem's own grid if the budget allows it, and else a coarse one."""
    vertices = max_samples // input_count
    if problem.cells is not None and vertex_count(problem.cells) <= vertices:
        return problem.cells
    cells = cells_within(proportions, int(_FIRST_SHARE * vertices))
    if vertex_count(cells) > vertices:
        raise InputError(
            f"--max-samples {max_samples} is too few: the coarsest grid takes "
            f"{vertex_count(cells) * input_count:,} samples"
        )
    if problem.cells is not None:
        progress.say(
            f"note: the grid asked for takes {vertex_count(problem.cells) * input_count:,} "
            f"samples, so the run starts from {' x '.join(map(str, cells))} cells"
        )
    return cells


def _lipschitz(problem: Problem) -> Bound:
    stated = [b for b in problem.bounds if b.kind == "lipschitz" and b.region is None]
    if stated:
        return min(stated, key=lambda bound: float(bound.value))
    if not problem.plant.closed_form:
        raise InputError("theorem1 needs `lipschitz` under [bounds], for the whole state set")

    return problem.derive_bounds("lipschitz")[0]


def _reach_learner(problem: Problem, progress: Progress) -> Learner:
    from certcbf.learning.reach.bound_choice import bounds_for
    from certcbf.learning.reach.sweep import solve

    bounds: tuple[Bound, ...] = ()
    W: Floats | None = None

    def learner(
        mesh: Mesh, successors: Successors, refinement: Refinement | None
    ) -> Iterator[Outcome]:
        nonlocal bounds, W
        bounds = bounds or bounds_for(problem, mesh)
        start = None if refinement is None or W is None else refinement.extend(W)
        outcome = solve(problem, mesh, successors, bounds, progress, start)
        W = None if outcome.candidate is None else outcome.candidate.W
        yield outcome

    return learner
