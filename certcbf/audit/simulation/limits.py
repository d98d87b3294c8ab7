"""A problem's walls and constraints, tested on simulated paths."""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.geometry import Quadratic
from certcbf.problem.definition import Problem


class Limits:
    """`names` has one for each wall and constraint."""

    def __init__(self, problem: Problem) -> None:
        self._problem, box = problem, problem.state_set
        free = {(side.state, side.end) for side in problem.open_sides}
        free |= {(p.state, end) for p in problem.periodic for end in ("lower", "upper")}
        every = [(a, end) for a in range(len(box.lower)) for end in ("lower", "upper")]
        self._walls = [side for side in every if side not in free]
        self.names = [f"the {end} limit of {problem.state_names[a]}" for a, end in self._walls]
        self.names += ["a constraint in `keep`"] * len(problem.keep)
        self._with_inputs = slice(len(self.names), len(self.names) + len(problem.keep_with_inputs))
        self.names += ["a constraint in `keep` on the input"] * len(problem.keep_with_inputs)
        self.names += ["a constraint in `avoid`"] * len(problem.avoid)

    def broken_in_step(self, states: Floats, inputs: Floats, path: Floats, push: Floats) -> Mask:
        """(names, instants, count): at the start, along the `path`, and after the `push`.

        The input is held along the path of an `ode`. A map has no path, and only its end counts.
        """
        broken = self._broken(np.concatenate([states[None], path, path[-1:] + push]), inputs)
        broken[self._with_inputs, -1] = False
        if not self._problem.plant.continuous:
            broken[:, 1:-1] = False
        return broken

    def _broken(self, states: Floats, inputs: Floats) -> Mask:
        problem, states = self._problem, self._wrap(states)
        z = np.concatenate(
            [states, np.broadcast_to(inputs, (*states.shape[:-1], inputs.shape[1]))], -1
        )
        tests = [self._beyond(states, *side) for side in self._walls]
        tests += [_value(f, states) > 0 for f in problem.keep]
        tests += [
            z @ np.array(f.linear, float) > -float(f.constant) for f in problem.keep_with_inputs
        ]
        tests += [np.all([_value(f, states) <= 0 for f in fs], axis=0) for fs in problem.avoid]
        return np.array(tests, dtype=bool).reshape(-1, *states.shape[:-1])

    def gone(self, states: Floats) -> Mask:
        """Which states (count, n) are beyond an open side."""
        sides = [self._beyond(states, side.state, side.end) for side in self._problem.open_sides]
        return np.asarray(np.any([np.zeros(len(states), bool), *sides], axis=0))

    def _wrap(self, states: Floats) -> Floats:
        states = states.copy()
        for entry in self._problem.periodic:
            a, lower = entry.state, self._problem.state_set.lower[entry.state]
            turned = lower + (states[..., a] - lower) % float(entry.period.upper)
            outside = self._beyond(states, a, "lower") | self._beyond(states, a, "upper")
            states[..., a] = np.where(outside, turned, states[..., a])
        return states

    def _beyond(self, states: Floats, a: int, end: str) -> Mask:
        box, values = self._problem.state_set, states[..., a]
        return np.asarray(values < box.lower[a] if end == "lower" else values > box.upper[a])


def _value(f: Quadratic, states: Floats) -> Floats:
    rates = states @ np.array(f.quadratic, float) + np.array(f.linear, float)
    return np.asarray((rates * states).sum(axis=-1) + float(f.constant))
