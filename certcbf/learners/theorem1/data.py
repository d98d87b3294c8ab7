"""Recorded samples under Theorem 1, which makes their own states the mesh."""

import numpy as np

from certcbf.errors import InputError
from certcbf.mesh.build import delaunay, kuhn
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.data.ordering import distinct_rows
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.recorded import grid_axes, recorded_successors, usable_samples
from certcbf.samples.successors import Successors


def states_can_be_vertices(problem: Problem) -> bool:
    """Whether some input was tried at most states: a simplex needs one at all of its vertices."""
    samples = usable_samples(problem)
    vertices, vertex = distinct_rows(samples.states)
    choice = distinct_rows(samples.inputs)[1]
    pairs = np.unique(choice * len(vertices) + vertex)
    return bool(2 * np.bincount(pairs // len(vertices)).max() > len(vertices))


def recorded_mesh(problem: Problem, progress: Progress) -> tuple[Mesh, Successors]:
    """A Kuhn mesh if the states are a grid, else a Delaunay one, less the simplices with no input."""
    vertices, successors = recorded_successors(problem)
    axes = grid_axes(vertices)
    mesh = delaunay(vertices) if axes is None else kuhn(axes)
    known = np.isfinite(successors.points).all(axis=2)
    usable = np.zeros(len(mesh.simplices), dtype=bool)
    for tried in known.T:
        usable |= tried[mesh.simplices].all(axis=1)
    if usable.all():
        return mesh, successors
    if not usable.any():
        raise InputError(
            "theorem1 needs neighbouring states to have been tried with the same input, and these "
            "were not; use --rule reach, which derives successors"
        )
    progress.say(
        f"note: left out {np.count_nonzero(~usable):,} of {len(usable):,} simplices, whose "
        "vertices share no recorded input; --rule reach may be able to use them"
    )
    return Mesh(vertices, mesh.simplices[usable]), successors
