"""Adaptive sampling: solve, bisect where the slack is largest, sample the new vertices, repeat."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from certcbf.arrays import Floats
from certcbf.learning.candidate import Candidate, Outcome
from certcbf.mesh.bisect import Refinement, bisect
from certcbf.mesh.triangulation import Mesh
from certcbf.progress import Progress
from certcbf.samples.sampler import Sampler
from certcbf.samples.successors import Successors

# Gives at least one outcome. The `Refinement` leads from the mesh of its last call to this one.
Learner = Callable[[Mesh, Successors, Refinement | None], Iterator[Outcome]]

# Each round adds at most this share to the vertices, and halves only the simplices whose slack
# is within this share of the largest.
_GROWTH = 0.25
_WORTH = 0.3
# Of the whole mesh, along a side: a smaller simplex would drown in the learners' rounding.
_FINEST = 1e-5


def refine(
    learner: Learner,
    mesh: Mesh,
    inputs: Floats,
    sampler: Sampler,
    max_samples: int,
    progress: Progress,
) -> Iterator[Outcome]:
    """The learner's outcomes on ever finer meshes, each with the best candidate so far.

    So the volume never falls, though a new sample can undo the proof that it was meant to improve.
    """
    most_vertices = max_samples // len(inputs)
    best: Candidate | None = None
    refinement = None
    while True:
        for outcome in learner(mesh, sampler.successors(mesh.vertices, inputs), refinement):
            found = outcome.candidate
            if found is not None and (best is None or found.volume > best.volume):
                best = found
            yield replace(outcome, candidate=best)
        state = "no set yet" if best is None else f"volume {best.volume:.6g}"
        progress.say(f"{len(mesh.vertices) * len(inputs):,} samples: {state}")
        refinement = _next_mesh(mesh, outcome.slack, most_vertices)
        if refinement is None:
            return
        mesh = refinement.mesh


def _next_mesh(mesh: Mesh, slack: Floats, most_vertices: int) -> Refinement | None:
    """Halve as many of the neediest simplices as fit; None if that is not worth another round."""
    count = len(mesh.vertices)
    slack = np.where(mesh.volumes > _FINEST**mesh.dimension * mesh.volumes.sum(), slack, 0)
    if slack.max() <= 0 or most_vertices - count < 1 + count // 100:
        return None
    neediest = np.argsort(-slack, kind="stable")[: np.count_nonzero(slack >= _WORTH * slack.max())]
    limit = min(most_vertices, count + max(8, int(_GROWTH * count)))
    whole = bisect(mesh, neediest)
    if len(whole.mesh.vertices) <= limit:
        return whole
    fits, too_many, found = 0, len(neediest), None
    while too_many - fits > 1 + fits // 100:
        middle = (fits + too_many) // 2
        trial = bisect(mesh, neediest[:middle])
        if len(trial.mesh.vertices) <= (limit if middle > 1 else most_vertices):
            fits, found = middle, trial
        else:
            too_many = middle
    return found
