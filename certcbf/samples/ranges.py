"""How much of a model's residuals its ranged parameters can explain.

One parameter may move several states, and then it moves them together: it does not explain
residuals that would each need another value of it.
"""

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.dynamics import Errors, Samples
from certcbf.problem.definition import Problem

_CHUNK = 20_000
_SWEEPS = 12


def range_errors(problem: Problem, samples: Samples) -> Errors:
    """How far the ranged parameters can move each successor."""
    count, n = samples.states.shape
    if not len(problem.plant.ranges.lower):
        return Errors(np.zeros((count, n)), np.zeros((count, 0, n)))
    points = np.split(np.hstack([samples.states, samples.inputs]), range(_CHUNK, count, _CHUNK))
    parts = [problem.plant.range_errors(z, z) for z in points]
    return Errors(np.vstack([p.box for p in parts]), np.vstack([p.generators for p in parts]))


def beyond_ranges(residuals: Floats, errors: Errors) -> Floats:
    """What is left of the residuals (count, n) by values of the parameters that fit each well."""
    # Each state counts by what is left of it, so that one state's noise does not spill over.
    left, shares = residuals, np.zeros(errors.generators.shape[:2])
    if not errors.generators.any():
        return _outside(residuals, errors.box)
    least = 1e-6 * np.abs(errors.generators).max(axis=(0, 1)) + 1e-100
    for _ in range(_SWEEPS):
        scales = np.sqrt((np.nan_to_num(left, posinf=0, neginf=0) ** 2).mean(axis=0)) + least
        left = _sweep(residuals, errors, shares, scales)
    return left


def out_of_range(residuals: Floats, errors: Errors, radius: float) -> Mask:
    """Which residuals are shown to be further than `radius` from all that `errors` allows."""
    hull = errors.box + np.abs(errors.generators).sum(axis=1)
    with np.errstate(all="ignore"):
        beyond = ~(np.linalg.norm(_outside(residuals, hull), axis=1) <= radius)
        scales, shares = hull + radius, np.zeros(errors.generators.shape[:2])
        for _ in range(_SWEEPS):
            normal = _sweep(residuals, errors, shares, scales) / scales**2
        # Whichever normal the search ends with, a plane that parts the two is a proof.
        reach = (np.abs(normal) * np.where(normal, errors.box, 0)).sum(axis=1)
        reach += np.abs(np.einsum("rpn,rn->rp", errors.generators, normal)).sum(axis=1)
        reach += radius * np.linalg.norm(normal, axis=1)
        return np.asarray(beyond | ((normal * residuals).sum(axis=1) > reach))


def _sweep(residuals: Floats, errors: Errors, shares: Floats, scales: Floats) -> Floats:
    """Improves each generator's share in turn, in place, and returns what they leave."""
    rest = residuals - np.einsum("rp,rpn->rn", shares, errors.generators)
    for k, generator in enumerate(errors.generators.swapaxes(0, 1)):
        pull = generator / scales**2
        size = np.maximum((pull * generator).sum(axis=1), 1e-100)
        step = (pull * _outside(rest, errors.box)).sum(axis=1) / size
        share = (shares[:, k] + np.nan_to_num(step)).clip(-1, 1)
        rest -= (share - shares[:, k])[:, None] * generator
        shares[:, k] = share
    return _outside(rest, errors.box)


def _outside(values: Floats, box: Floats) -> Floats:
    return np.asarray(values - values.clip(-box, box))
