"""A whole run under `reach`: which meshes to try, and when a finer one is not worth it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from certcbf.data.ordering import distinct_rows
from certcbf.learning.mesh_candidate import MeshOutcome
from certcbf.learning.reach.bound_choice import bounds_for
from certcbf.learning.reach.sweep import solve
from certcbf.learning.sampling import grid_mesh, sampled_inputs
from certcbf.mesh.build import kuhn
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.recorded import grid_axes, recorded_successors, usable_samples
from certcbf.samples.sampler import Sampler
from certcbf.samples.successors import Successors

# The work grows as the simplices times the simplices in a cell.
_MOST_WORK = 2_400_000
_MOST_CELLS = 200
_LEAST_GAIN = 0.003
# Under a time limit or on a larger mesh, a coarse run goes first: it leaves something to keep.
_QUICK_WORK = 400_000


def candidates(
    problem: Problem, sampler: Sampler | None, progress: Progress
) -> Iterator[MeshOutcome]:
    """An outcome for each mesh that is tried. `sampler` is None for data."""
    if sampler is None:
        yield from _from_data(problem, progress)
        return
    inputs = sampled_inputs(problem)

    def run(mesh: Mesh) -> MeshOutcome:
        bounds = bounds_for(problem, mesh)
        return solve(problem, mesh, sampler.successors(mesh.vertices, inputs), bounds, progress)

    yield from _while_gaining(problem, _meshes(problem, len(inputs), progress), run, progress)


def _from_data(problem: Problem, progress: Progress) -> Iterator[MeshOutcome]:
    from certcbf.samples.coverage import account
    from certcbf.samples.derived import Deriver

    deriver = Deriver(problem)

    def run(mesh: Mesh) -> MeshOutcome:
        return solve(problem, mesh, deriver.successors(mesh.vertices), problem.bounds, progress)

    found = False
    if problem.cells is None and (table := _own_grid(problem)):
        outcome = solve(problem, *table, problem.bounds, progress)
        found = outcome.candidate is not None
        yield outcome
    for outcome in _while_gaining(
        problem, _meshes(problem, len(deriver.inputs), progress), run, progress
    ):
        found |= outcome.candidate is not None
        yield outcome
    if not found:
        yield replace(outcome, diagnosis="\n- ".join([outcome.diagnosis, *account(problem)]))


def _own_grid(problem: Problem) -> tuple[Mesh, Successors] | None:
    """The data as they are, if they are a grid with most inputs tried at most states."""
    samples = usable_samples(problem)
    states, inputs = distinct_rows(samples.states)[0], distinct_rows(samples.inputs)[0]
    axes = grid_axes(states)
    if axes is None or len(states) * len(inputs) > 2 * len(samples.states):
        return None
    return kuhn(axes), recorded_successors(problem)[1]


def _meshes(problem: Problem, input_count: int, progress: Progress) -> Iterator[Mesh]:
    """Grids from coarse to fine, each within the next so that no sample is wasted."""
    n = len(problem.state_names)
    each = math.factorial(n) ** 2
    if problem.cells is not None:
        mesh = grid_mesh(problem.state_set, problem.cells, input_count)
        hurried = progress.remaining() is not None or math.prod(problem.cells) * each > _QUICK_WORK
        steps = [4, 1] if hurried else [1]
    else:
        cells = max(2, min(int((_MOST_WORK / each) ** (1 / n)), _MOST_CELLS))
        mesh = grid_mesh(problem.state_set, (cells,) * n, input_count)
        steps = [step for step in (8, 4, 2) if cells >= 4 * step] + [1]
    for step in steps:
        yield kuhn([np.r_[axis[:-1:step], axis[-1]] for axis in mesh.axes or ()])


def _while_gaining(
    problem: Problem, meshes: Iterator[Mesh], run: Callable[[Mesh], MeshOutcome], progress: Progress
) -> Iterator[MeshOutcome]:
    before = 0.0
    for mesh in meshes:
        outcome = run(mesh)
        volume = 0.0 if outcome.candidate is None else outcome.candidate.volume
        cells = " x ".join(str(len(axis) - 1) for axis in mesh.axes or ())
        progress.say(f"{cells} cells: " + (f"volume {volume:.6g}" if volume else "no set"))
        yield outcome
        if problem.cells is None and 0 < before <= volume < before * (1 + _LEAST_GAIN):
            return
        before = volume
