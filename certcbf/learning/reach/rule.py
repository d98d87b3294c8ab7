"""The rule `reach`, which takes any problem that no other rule does."""

from collections.abc import Iterator

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Bound
from certcbf.learning.adaptive import Learner, adaptively
from certcbf.learning.limits import fits_version_1, too_large
from certcbf.learning.mesh_candidate import MeshOutcome
from certcbf.learning.reach.bound_choice import bounds_for
from certcbf.learning.reach.plan import candidates
from certcbf.learning.reach.sweep import solve
from certcbf.learning.rule import Outcome, Request, Rule
from certcbf.learning.sampling import open_samples
from certcbf.mesh.bisect import Refinement
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.successors import Successors


class Reach(Rule):
    name = "reach"

    def is_default(self, problem: Problem, request: Request) -> bool:
        return True

    def objection(self, problem: Problem, request: Request) -> str | None:
        if not fits_version_1(problem):
            return "reach does not yet learn what only version 2 of the format can state"
        return too_large(problem)

    def outcomes(self, problem: Problem, request: Request) -> Iterator[Outcome]:
        sampler, progress = open_samples(problem, request), request.progress
        if sampler is None or request.max_samples is None:
            return candidates(problem, sampler, progress)
        learner, sides = _learner(problem, progress), np.ones(len(problem.state_names))
        return adaptively(problem, learner, sides, sampler, request.max_samples, progress)


def _learner(problem: Problem, progress: Progress) -> Learner:
    bounds: tuple[Bound, ...] = ()
    W: Floats | None = None

    def learner(
        mesh: Mesh, successors: Successors, refinement: Refinement | None
    ) -> Iterator[MeshOutcome]:
        nonlocal bounds, W
        bounds = bounds or bounds_for(problem, mesh)
        start = None if refinement is None or W is None else refinement.extend(W)
        outcome = solve(problem, mesh, successors, bounds, progress, start)
        W = None if outcome.candidate is None else outcome.candidate.W
        yield outcome

    return learner


RULE = Reach()
