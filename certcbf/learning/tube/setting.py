"""What stays fixed during a search: the equilibrium, the coordinates y = (x, F u), the limits."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import block_diag, qr

from certcbf.arrays import Floats
from certcbf.decimals import exact, round_outward
from certcbf.geometry import Box
from certcbf.learning.tube.equilibrium import find_equilibrium
from certcbf.learning.tube.start import Start
from certcbf.learning.tube.walls import inscribed_limits
from certcbf.plants.plant import Plant
from certcbf.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class Setting:
    """`plant`, `outer`, `centre` and `slopes`, the Jacobian (n, n + m), are in y = `mixing`·z."""

    problem: Problem
    inputs: Box
    start: Start | None
    mixing: Floats
    plant: Plant
    outer: Box
    centre: Floats
    slopes: Floats
    bends: bool

    @property
    def n(self) -> int:
        return len(self.problem.state_names)

    @property
    def mixed(self) -> bool:
        return not np.array_equal(self.mixing, np.eye(len(self.mixing)))

    def reach(self, region: Box) -> Floats:
        """How far each entry can be from the centre."""
        return np.maximum(region.upper - self.centre, self.centre - region.lower)

    def within(self, widths: Floats) -> Floats:
        """The nearest widths that are no wider than `outer`, and hold `start` with room."""
        widest = self.reach(self.outer)
        least = 1e-6 * widest
        if self.start:
            ends = np.array([self.start.box.lower, self.start.box.upper]) - self.centre[: self.n]
            least[: self.n] += 1.1 * np.abs(ends).max(axis=0)
        return np.minimum(np.maximum(widths, least), widest)

    def region(self, widths: Floats) -> Box:
        """The part of `outer` that is within about `widths` of the centre."""
        lower, upper = round_outward(self.centre - widths, self.centre + widths, widths / 100)
        return Box(np.maximum(lower, self.outer.lower), np.minimum(upper, self.outer.upper))


def make_setting(problem: Problem, inputs: Box) -> Setting:
    n, states = len(problem.state_names), problem.state_set
    lower, upper = np.r_[states.lower, inputs.lower], np.r_[states.upper, inputs.upper]
    aim, half = (lower + upper) / 2, (upper - lower) / 2
    start = Start(problem.start, states) if problem.start else None
    if start:
        aim[:n] = (start.box.lower + start.box.upper) / 2
    rest = find_equilibrium(problem, lower, upper, aim)
    limits = inscribed_limits(problem, rest[:n])
    room = np.minimum(upper - rest, rest - lower)
    slopes, plant = _slopes(problem.plant, n, rest, room), problem.plant
    mixing, outer = np.eye(len(rest)), inputs
    bends = _bends(plant, rest, room, slopes)
    if bends and len(inputs.lower) > 1:
        F = _mixing(slopes[:, n:] / half[:n, None], half[n:])
        mixing, plant = block_diag(np.eye(n), F), plant.with_inputs(_inverse(F))
        middle, spread = F @ (inputs.lower + inputs.upper) / 2, np.abs(F) @ half[n:]
        outer = Box(*round_outward(middle - spread, middle + spread, spread / 1000))
    outer = Box(np.r_[limits.lower, outer.lower], np.r_[limits.upper, outer.upper])
    slopes = slopes @ np.linalg.inv(mixing)
    return Setting(problem, inputs, start, mixing, plant, outer, mixing @ rest, slopes, bends)


def _slopes(plant: Plant, n: int, point: Floats, room: Floats) -> Floats:
    # Across a jump, only a long chord says what the plant does on the whole.
    room = room * (0.5 if plant.jumps else 1e-4)
    steps = np.diag(room)
    z = point + np.vstack([steps, -steps])
    ahead, behind = np.split(plant.step(z[:, :n], z[:, n:]), 2)
    return np.asarray(np.nan_to_num((ahead - behind).T / (2 * room), posinf=0, neginf=0))


def _bends(plant: Plant, point: Floats, room: Floats, slopes: Floats) -> bool:
    """Whether a few samples show the plant to be far from linear."""
    n, offsets = len(slopes), np.random.default_rng(0).uniform(-0.5, 0.5, (16, len(point))) * room
    z = point + offsets
    gaps = plant.step(z[:, :n], z[:, n:]) - point[:n] - offsets @ slopes.T
    return not (np.abs(gaps) < 1e-4 * room[:n]).all()


def _mixing(effects: Floats, half: Floats) -> Floats:
    """The combinations of the inputs that push single states, the strongest first.

    For a multirotor these are the torques and the lift, of which only the torques need narrowing.
    """
    rows = effects * half
    rows = np.vstack([rows, 1e-4 * np.abs(rows).max() * np.eye(len(half))])
    chosen = rows[np.sort(qr(rows.T, pivoting=True)[2][: len(half)])]
    chosen = np.round(chosen / np.abs(chosen).max(axis=1, keepdims=True), 3)
    if (np.count_nonzero(chosen, axis=1) == 1).all() or np.linalg.cond(chosen) > 100:
        return np.eye(len(half))
    return np.array([[float(f"{a:.4g}") for a in row] for row in chosen * half.max() / half])


def _inverse(matrix: Floats) -> list[list[Fraction]]:
    rows = [[fmpq(*exact(entry).as_integer_ratio()) for entry in row] for row in matrix]
    return [[Fraction(int(a.p), int(a.q)) for a in row] for row in fmpq_mat(rows).inv().tolist()]
