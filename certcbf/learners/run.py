"""A whole run: which learner works on which meshes."""

from collections.abc import Iterator

from certcbf.errors import InputError
from certcbf.learners.candidate import Outcome
from certcbf.learners.sampling import cells_within, grid_mesh, sampled_inputs
from certcbf.learners.theorem1.data import recorded_mesh
from certcbf.learners.theorem1.diagnosis import judge
from certcbf.learners.theorem1.setting import prepare
from certcbf.learners.theorem1.sweep import sweep
from certcbf.problem.definition import Problem
from certcbf.problem.facts import Bound
from certcbf.progress import Progress
from certcbf.samples.sampler import Sampler


def outcomes(problem, sampler, rule, method, solver, max_samples, progress):
    if rule == "reach":
        from certcbf.learners.reach.plan import candidates

        yield from candidates(problem, sampler, progress)
        return
    lipschitz = _lipschitz(problem)
    if sampler is None:
        mesh, successors = recorded_mesh(problem, progress)
    else:
        box, inputs = problem.state_set, sampled_inputs(problem)
        cells = problem.cells or cells_within(box.upper - box.lower, 10_201)
        mesh = grid_mesh(box, cells, len(inputs))
        successors = sampler.successors(mesh.vertices, inputs)
    setting = prepare(problem, mesh, successors, lipschitz)
    yield judge(problem, setting, sweep(setting, progress))


def _lipschitz(problem: Problem) -> Bound:
    stated = [b for b in problem.bounds if b.kind == "lipschitz" and b.region is None]
    if stated:
        return min(stated, key=lambda bound: float(bound.value))
    if problem.expressions is None:
        raise InputError("theorem1 needs `lipschitz` under [bounds], for the whole state set")
    from certcbf.problem.derivatives import derive_bounds

    return derive_bounds(problem, "lipschitz")[0]
