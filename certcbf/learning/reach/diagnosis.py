"""Why a mesh gave no set, found by shaping W again with the errors left out."""

from dataclasses import replace

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.learning.mesh_candidate import MeshOutcome
from certcbf.learning.reach.images import Error, Setting, constant_error
from certcbf.learning.reach.shaping import Shaper
from certcbf.problem.definition import Problem
from certcbf.progress import Progress


def explain(
    problem: Problem, setting: Setting, last: Mask, shaped: bool, progress: Progress
) -> MeshOutcome:
    """`last` (V,) is the set just before it vanished; `shaped`, whether its vertices could stay."""
    mesh = setting.mesh
    finer = "more cells" if not problem.plant.can_step else "more cells or --max-samples"
    if not (setting.floor < 0).any():
        cause = "[constraints] leave no room" if setting.usable.any() else "no successors are known"
        text = f"no vertex is inside the allowed states: {cause}, or the mesh is too coarse."
        return MeshOutcome(None, mesh.volumes, diagnosis=text)
    inside = mesh.vertices[last]
    middle = inside[np.linalg.norm((inside - inside.mean(axis=0)) / setting.cell, axis=1).argmin()]
    place = ", ".join(f"{name} = {x:.4g}" for name, x in zip(problem.state_names, middle))
    exact = replace(
        setting,
        own=constant_error(0.0, setting.own.radius.shape, mesh.dimension),
        shared=constant_error(0.0, setting.shared.radius.shape, mesh.dimension),
    )
    disturbed = replace(
        exact, shared=constant_error(problem.disturbance, setting.usable.shape, mesh.dimension)
    )
    hopeful = last
    if shaped:
        cause = f"The mesh is too coarse there: only its vertices can stay. Try {finer}"
        cause += ", or more sampled inputs." if problem.input_names else "."
    elif (staying := _staying(disturbed, progress)).any():
        hopeful, cause = staying, _too_uncertain(problem, setting, last, finer)
    elif np.any(problem.disturbance) and _staying(exact, progress).any():
        cause = "There is a set without the disturbance, but none that withstands it."
        cause += " There is too little input authority for it." if problem.input_names else ""
    elif problem.input_names:
        cause = (
            "Even with no error at all, no sampled input keeps a region there. There is too little "
            "input authority: widen [input], sample more inputs, or shift [state]. A set only a "
            f"cell or two wide would need {finer}."
        )
    else:
        cause = (
            "Even with no error at all, the plant leaves every region there, as near an unstable "
            f"point. Shift or widen [state]. A set only a cell or two wide would need {finer}."
        )
    slack = mesh.volumes * hopeful[mesh.simplices].any(axis=1)
    return MeshOutcome(
        None, slack, diagnosis=f"the set shrank to nothing, last near {place}. {cause}"
    )


def well_inside(setting: Setting, W: Floats) -> Mask:
    """The vertices of a set that is more than a sliver around a fixed point."""
    return np.asarray(W / setting.size < -0.5)


def _staying(setting: Setting, progress: Progress) -> Mask:
    # Without some defect, the last vertex of a vanishing set could linger for ever.
    W = Shaper(setting, 1e-3 * setting.grain, progress).settle(setting.floor)
    return well_inside(setting, W)


def _too_uncertain(problem: Problem, setting: Setting, last: Mask, finer: str) -> str:
    near = np.flatnonzero(last[setting.mesh.simplices].any(axis=1))
    push = constant_error(problem.disturbance, (), setting.mesh.dimension).extent()
    between = _typical(setting.shared[near]) - push
    recorded = _typical(setting.own[np.flatnonzero(last)])
    if np.linalg.norm(recorded / setting.cell) > np.linalg.norm(between / setting.cell):
        error, source = recorded, "the successors themselves are uncertain by"
        advice = "Less noise, tighter bounds or denser data would help; a finer mesh would not."
    else:
        error, source = between, "the bounds allow an error between vertices of"
        advice = f"The bounds are too loose for this mesh: try {finer}"
        if problem.plant.closed_form and problem.bounds:
            advice += ", or --derive-bounds"
        elif all(bound.kind != "hessian" for bound in problem.bounds) and problem.bounds:
            advice += ", or state a `hessian` bound"
        advice += "."
    sizes = ", ".join(f"{size:.2g} in {name}" for name, size in zip(problem.state_names, error))
    return f"The samples suggest that there is a set, but at each step {source} {sizes}. {advice}"


def _typical(error: Error) -> Floats:
    return np.asarray(np.median(error.extent().min(axis=1), axis=0))
