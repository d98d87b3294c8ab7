"""The closed loop on a picture: where it starts, what moves it, and how it is drawn."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from certcbf.arrays import Floats, Mask
from certcbf.certificate.document import Certificate
from certcbf.errors import InputError
from certcbf.problem.definition import Problem
from certcbf.visuals.closed_loop import follow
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
    plant = problem.plant if problem is not None and problem.plant.can_step else None
    plant = plant and plant.with_period(certificate.state_set, certificate.input_set)
    run = follow(plane.set, plant, starts, steps)
    states = plane.set.wrap(run.points.reshape(-1, starts.shape[1])).reshape(run.points.shape)
    turns = np.nan_to_num(run.points - states)[:, :, plane.shown]
    # A line is broken where it crosses a seam.
    seams = (np.abs(np.diff(turns, axis=1)) > np.ptp(plane.ticks, axis=1) / 1000).any(axis=2)
    paths = drawable(states[:, :, plane.shown])
    if len(plane.shown) == 1:
        times = np.arange(paths.shape[1]) / run.stride
        paths = np.stack(np.broadcast_arrays(paths[:, :, 0], times), axis=2)
        ax.set_ylim(-0.03 * steps, 1.03 * steps)
        ax.set_ylabel("step")
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    source = "trajectory of the model" if plant else f"trajectory of {plane.set.expectation}"
    if plane.hidden:
        source += ", projected"
    for rows, colour, text in (
        (~run.escaped, INK, source),
        (run.escaped, RED, f"{source}: LEAVES the set"),
    ):
        if rows.any():
            _draw(ax, paths[rows], seams[rows], run.stride, colour, text)
    return True


def same_sizes(certificate: Certificate, problem: Problem) -> bool:
    """Whether the problem's model can take the certificate's states and inputs."""
    states, inputs = len(certificate.state_names), len(certificate.input_names)
    return (states, inputs) == (len(problem.state_names), len(problem.input_names))


def _draw(ax: Axes, paths: Floats, seams: Mask, stride: int, colour: str, text: str) -> None:
    """The dots are the samples. Unless the plant is an ODE, the lines only guide the eye."""
    parts = [
        part[np.isfinite(part).all(axis=1)]
        for path, crossed in zip(paths, seams)
        for part in np.split(path, np.flatnonzero(crossed) + 1)
    ]
    samples = paths[:, ::stride].reshape(-1, 2)
    samples = samples[np.isfinite(samples).all(axis=1)]
    shared = {"rasterized": len(samples) > 5000, "zorder": 6}
    lines = LineCollection(
        [part for part in parts if len(part)], color=colour, linewidth=0.7, alpha=0.65, label=text
    )
    lines.update(shared)
    ax.add_collection(lines, autolim=False)
    (dots,) = ax.plot(*samples.T, ".", color=colour, markersize=3, markeredgewidth=0)
    dots.update(shared)
    ax.plot(*paths[:, 0].T, "o", color=colour, markerfacecolor="white", markersize=4.5, zorder=7)


def _spread(plane: Plane, count: int) -> Floats:
    """Lattice points of the set, each the farthest from those before; on a plane, of its rim."""
    inside = -plane.slice.doubt >= plane.slice.W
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
    starts = states[chosen[:count]]
    return np.asarray(starts[plane.set.steer(starts).inside])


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
