"""When Theorem 1 is used, and on which meshes."""

from collections.abc import Iterator

import numpy as np

from certcbf.data.ordering import distinct_rows
from certcbf.dynamics import Bound
from certcbf.learning.adaptive import adaptively
from certcbf.learning.limits import fits_version_1, suits_a_version_1_mesh, too_large
from certcbf.learning.rule import Outcome, Request, Rule
from certcbf.learning.sampling import (
    cells_within,
    even_axes,
    open_samples,
    recorded_mesh,
    sampled_inputs,
)
from certcbf.learning.theorem1.input_range import useful_inputs
from certcbf.learning.theorem1.methods import Theorem1Learner
from certcbf.mesh.build import kuhn
from certcbf.problem.definition import Problem
from certcbf.samples.recorded import usable_samples

# Of a grid that the problem leaves open.
_SWEEP_VERTICES = 101**2
_ICO_VERTICES = 21**2


class Theorem1(Rule):
    name = "theorem1"
    bound_to_estimate = "lipschitz"

    def is_default(self, problem: Problem, request: Request) -> bool:
        """If `lipschitz` is the only bound, and the rule can apply."""
        if {(bound.kind, bound.region) for bound in problem.bounds} != {("lipschitz", None)}:
            return False
        if not suits_a_version_1_mesh(problem):
            return False
        if problem.plant.can_step or _states_share_an_input(problem):
            return True
        request.progress.say(
            "note: the states share too few inputs for theorem1, so the rule is reach"
        )
        return False

    def objection(self, problem: Problem, request: Request) -> str | None:
        if not fits_version_1(problem):
            return (
                "theorem1 cannot state an ODE, a jump, a ranged parameter, `periodic`, `open`, "
                "`start` or a `keep` with inputs; use --rule reach"
            )
        if not problem.plant.can_step and request.cells_given:
            return "under theorem1 the data's states are the mesh; --cells needs --rule reach"
        if not problem.plant.closed_form and not _stated_lipschitz(problem):
            return "theorem1 needs `lipschitz` under [bounds], for the whole state set"
        return too_large(problem) if problem.plant.can_step else None

    def outcomes(self, problem: Problem, request: Request) -> Iterator[Outcome]:
        sampler, solver = open_samples(problem, request), request.solver
        bounds = _stated_lipschitz(problem) or problem.derive_bounds("lipschitz")
        lipschitz = min(bounds, key=lambda bound: float(bound.value))
        adaptive = bool(request.max_samples)
        learner = Theorem1Learner(problem, lipschitz, solver, request.progress, adaptive)
        if sampler is None:
            yield from learner(*recorded_mesh(problem), None)
            return
        # Theorem 1 pays for Euclidean lengths, so it wants square cells.
        box, inputs = problem.state_set, sampled_inputs(problem)
        sides = box.upper - box.lower
        if request.max_samples:
            yield from adaptively(
                problem, learner, sides, sampler, request.max_samples, request.progress
            )
            return
        cells = problem.cells or cells_within(sides, _ICO_VERTICES if solver else _SWEEP_VERTICES)
        mesh = kuhn(even_axes(box, cells))
        yield from learner(mesh, sampler.successors(mesh.vertices, inputs), None)
        if (gentler := useful_inputs(problem, mesh.vertices)) is not None:
            request.progress.say("note: most of the inputs tried overshoot, so gentler ones follow")
            yield from learner(mesh, sampler.successors(mesh.vertices, gentler), None)


def _stated_lipschitz(problem: Problem) -> list[Bound]:
    return [b for b in problem.bounds if b.kind == "lipschitz" and b.region is None]


def _states_share_an_input(problem: Problem) -> bool:
    """Whether some input was tried at most states: a simplex needs one at all of its vertices."""
    samples = usable_samples(problem)
    vertices, vertex = distinct_rows(samples.states)
    pairs = np.unique(distinct_rows(samples.inputs)[1] * len(vertices) + vertex)
    return bool(2 * np.bincount(pairs // len(vertices)).max() > len(vertices))


RULE = Theorem1()
