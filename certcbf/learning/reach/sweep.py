"""The sweep: shape W at the vertices, prove each simplex, raise W where one fails, and repeat."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Bound
from certcbf.learning.mesh_candidate import MeshCandidate, MeshOutcome
from certcbf.learning.reach.diagnosis import explain, well_inside
from certcbf.learning.reach.images import Setting, prepare
from certcbf.learning.reach.proof import ReachProof
from certcbf.learning.reach.prover import Prover
from certcbf.learning.reach.shaping import Shaper
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.successors import Successors

# In grains. A vertex that has to be raised gets some room to spare, more each time, so that the
# rounds end.
_HEADROOM = 1e-3
_FIRST_ROOM = 2e-3
_MOST_ROOM = 0.05
_ROOM_GROWTH = 1.5
# A larger rise comes of a passing shape of the set, and is not kept as the edge moves on.
_LASTING_RISE = 0.1
_STEPS_PER_CELL = 1e7


def solve(
    problem: Problem,
    mesh: Mesh,
    successors: Successors,
    bounds: tuple[Bound, ...],
    progress: Progress,
    start: Floats | None = None,
) -> MeshOutcome:
    """Learn on a mesh that fills a box, from the constraints or from an earlier mesh's `start`."""
    setting = prepare(problem, mesh, successors, bounds)
    grain = setting.grain
    headroom, room = _HEADROOM * grain, _FIRST_ROOM * grain
    shaper, prover = Shaper(setting, room, progress), Prover(setting, headroom, progress)
    W = shaper.settle(setting.floor if start is None else np.maximum(setting.floor, start))
    shaped = bool(well_inside(setting, W).any())
    while (W := _short(shaper.lift(W, headroom / 2))).min() < 0:
        rise = prover.demand(W, shaper.outlook(W)) - W
        if not rise.any():
            planes = prover.planes
            proof = ReachProof(bounds, setting.bound, planes.owner, planes.gamma, planes.slopes)
            found = MeshCandidate(
                mesh, successors, W, prover.policy, proof, mesh.sublevel_volume(W)
            )
            return MeshOutcome(found, _gain(setting, W))
        failed = rise > 0
        rise = rise + failed * room
        room = np.where(failed, np.minimum(room * _ROOM_GROWTH, _MOST_ROOM * grain), room)
        shaper.insist(np.minimum(rise, _LASTING_RISE * setting.size))
        W = W + rise
    return explain(problem, setting, shaper.last_inside, shaped, progress)


def _short(W: Floats) -> Floats:
    """Round up to short decimals. One that is short already stays as it is."""
    return np.asarray(np.ceil(W * _STEPS_PER_CELL - 1e-4) / _STEPS_PER_CELL) + 0.0


def _gain(setting: Setting, W: Floats) -> Floats:
    """About the volume that halving each simplex would win: those at the set's free edge."""
    mesh = setting.mesh
    depth = (W / setting.size)[mesh.simplices]
    at_edge = (depth.min(axis=1) <= 0) & (depth.max(axis=1) > -0.25)
    lifted = (setting.floor + _MOST_ROOM * setting.size < W) | ~mesh.boundary_vertices & (W > 0)
    return np.asarray(mesh.volumes * (at_edge & lifted[mesh.simplices].any(axis=1)))
