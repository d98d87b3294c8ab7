"""The closed loop on a picture: where it starts, what moves it, and how it is drawn."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from certcbf.arrays import Floats
from certcbf.audit.simulation.closed_loop import run_closed_loop
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.errors import InputError
from certcbf.mesh.locate import locate
from certcbf.problem.definition import Problem
from certcbf.visuals.layers import INK, RED
from certcbf.visuals.plane import Plane, drawable

_MOST_TRAJECTORIES = 1000
_MOST_STEPS = 10_000


def draw_trajectories(
    ax: Axes, plane: Plane, wanted: int | ArrayLike, steps: int, problem: Problem | None
) -> bool:
    """Run the policy without disturbance, from `wanted` states on the rim or from those given.

    Returns whether there was anything to draw.
    """
    certificate = plane.certificate
    _require_count("steps", steps, 1, _MOST_STEPS)
    if problem is not None and not same_sizes(certificate, problem):
        raise InputError(
            f"the problem is of another plant: it has {len(problem.state_names)} state(s) and "
            f"{len(problem.input_names)} input(s), and the certificate has "
            f"{len(certificate.state_names)} and {len(certificate.input_names)}"
        )
    if not plane.set.defined:
        return False
    if isinstance(wanted, int | np.integer):
        starts = _spread(plane, _require_count("trajectories", wanted, 0, _MOST_TRAJECTORIES))
    else:
        starts = _given(plane, wanted)
    if not len(starts):
        return False
    model = problem.plant.step if problem is not None and problem.plant.can_step else None
    run = run_closed_loop(certificate, model or partial(_interpolated, certificate), starts, steps)
    paths = drawable(run.states[:, :, plane.shown]).transpose(1, 0, 2)
    if len(plane.shown) == 1:
        paths = np.stack(np.broadcast_arrays(paths[:, :, 0], np.arange(steps + 1.0)), axis=2)
        ax.set_ylim(-0.03 * steps, 1.03 * steps)
        ax.set_ylabel("step")
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    known = np.asarray(np.isfinite(paths).all(axis=2))
    # Where no successor is listed an interpolated path just ends; a model's NaN is an escape.
    escaped = run.escaped & (known[np.arange(len(paths)), run.lengths] | (model is not None))
    source = "trajectory of the model" if model else "trajectory of interpolated samples"
    if plane.hidden:
        source += ", projected"
    for rows, colour, text in (
        (~escaped, INK, source),
        (escaped, RED, f"{source}: LEAVES the set"),
    ):
        if rows.any():
            _draw(ax, [path[ok] for path, ok in zip(paths[rows], known[rows])], colour, text)
    return True


def same_sizes(certificate: Certificate, problem: Problem) -> bool:
    """Whether the problem's model can take the certificate's states and inputs."""
    states, inputs = len(certificate.state_names), len(certificate.input_names)
    return (states, inputs) == (len(problem.state_names), len(problem.input_names))


def _draw(ax: Axes, paths: list[Floats], colour: str, text: str) -> None:
    """The dots are the states; the lines between them only guide the eye."""
    points = np.vstack(paths)
    shared = {"rasterized": len(points) > 5000, "zorder": 6}
    lines = LineCollection(paths, color=colour, linewidth=0.7, alpha=0.65, label=text)
    lines.update(shared)
    ax.add_collection(lines, autolim=False)
    (dots,) = ax.plot(*points.T, ".", color=colour, markersize=3, markeredgewidth=0)
    dots.update(shared)
    starts = np.array([path[0] for path in paths])
    ax.plot(*starts.T, "o", color=colour, markerfacecolor="white", markersize=4.5, zorder=7)


def _interpolated(certificate: Certificate, states: Floats, _inputs: Floats) -> Floats:
    """The blend of the successors that the policy chooses at each simplex's vertices."""
    view = mesh_view(certificate)
    simplex, weights = locate(view.mesh, states)
    chosen = view.mesh.simplices[simplex], view.policy[simplex]
    return np.asarray(np.einsum("pj,pja->pa", weights, view.successors.at(*chosen)))


def _spread(plane: Plane, count: int) -> Floats:
    """Lattice points of the set, each the farthest from those before; on a plane, of its rim."""
    inside = plane.slice.W <= 0
    if len(plane.shown) == 2:
        # Points on the very edge of the mesh are left out: rounding could put them off it.
        grid = np.pad(inside.reshape(len(plane.ticks[1]), -1)[1:-1, 1:-1], 2)
        enclosed = grid[:-2, 1:-1] & grid[2:, 1:-1] & grid[1:-1, :-2] & grid[1:-1, 2:]
        inside = (grid[1:-1, 1:-1] & ~enclosed).ravel()
    states = plane.slice.states(plane.ticks)[inside]
    if not len(states):
        return states
    points = states[:, plane.shown] / (plane.window.upper - plane.window.lower)
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())]
    distances = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return states[chosen[:count]]


def _given(plane: Plane, wanted: ArrayLike) -> Floats:
    n = len(plane.origin)
    expected = f"trajectories must be a count, or starting states of shape (count, {n})"
    try:
        starts = np.asarray(wanted, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(expected) from error
    if starts.ndim not in (1, 2) or starts.shape[-1] != n:
        raise InputError(f"{expected}, not of shape {starts.shape}")
    starts = np.atleast_2d(starts)
    _require_count("the number of starts", len(starts), 0, _MOST_TRAJECTORIES)
    outside = ~plane.set.steer(starts).inside
    if outside.any():
        start = starts[outside][0].tolist()
        raise InputError(f"the start {start} is outside the set, where the policy promises nothing")
    return starts


def _require_count(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not least <= value <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
