"""Interval arithmetic on arrays, rounded outward. An end is NaN where there may be no value.

Arithmetic is correctly rounded by IEEE 754. NumPy's functions are good to 4 units in the last
place, and are allowed 16. `check --problem` uses arb instead, but for an irrational coefficient
in a constraint.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.expressions.tree import Node, evaluate

Interval = tuple[Floats, Floats]

_ULP = 2.0**-52
_FUNCTION_ERROR = 16 * _ULP
_UNDERFLOW, _SMALL = 1e-300, 1e-250
# Its products are still normal numbers, which are far quicker than those that underflow.
_ROOM_AT_ZERO = 1e-100


def enclose(roots: Sequence[Node], lower: Floats, upper: Floats) -> Interval:
    """Ends (count, roots) that hold the roots' values on each box, given as (count, variables).

    The boxes are taken one unit wider, so that they hold the decimals that their floats stand for.
    """
    with np.errstate(all="ignore"):
        values = evaluate(roots, sides(lower, upper), RULES)
    ends = np.empty((2, len(roots), len(lower)))
    for k, (low, high) in enumerate(values):
        ends[0, k], ends[1, k] = low, high
    ends[:, np.isnan(ends).any(axis=0)] = np.nan
    return ends[0].T, ends[1].T


def sides(lower: Floats, upper: Floats) -> list[Interval]:
    """An interval for each column of boxes (count, variables), one unit wider for its decimals."""
    return [_outward(low, high, low < 0, high > 0) for low, high in zip(lower.T, upper.T)]


def hull(a: Interval, b: Interval) -> Interval:
    return np.minimum(a[0], b[0]), np.maximum(a[1], b[1])


def quick_sum(a: Interval, b: Interval) -> Interval:
    """Quicker than the rule "add", for where an end need not stop at zero."""
    return _widened(a[0] + b[0], a[1] + b[1])


def quick_product(a: Interval, b: Interval) -> Interval:
    corners = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return _widened(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _widened(low: Floats, high: Floats) -> Interval:
    room = np.maximum(-low, high) * _ULP + _ROOM_AT_ZERO
    return low - room, high + room


def choose(first: Mask, a: Interval, b: Interval) -> Interval:
    return np.where(first, a[0], b[0]), np.where(first, a[1], b[1])


def _outward(
    low: Floats, high: Floats, negative: Mask, positive: Mask, error: float = _ULP
) -> Interval:
    """Widen for rounding, but not past zero on a side that the true value cannot be on."""
    low = low - (np.abs(low) * error + _UNDERFLOW)
    high = high + (np.abs(high) * error + _UNDERFLOW)
    # Times zero, so that a NaN stays one.
    return low * (negative | (low > 0)), high * (positive | (high < 0))


def _number(value: Fraction) -> Interval:
    nearest = np.array(float(value) if abs(value) < 2**1023 else np.nan)
    return _outward(nearest, nearest, np.array(value < 0), np.array(value > 0))


def _clear_of_zero(low: Floats, high: Floats) -> Interval | None:
    """`_outward` at half the cost, in the usual case that it need not mind zero."""
    below, above = np.abs(low), np.abs(high)
    if np.minimum(below, above).min(initial=1.0) > _SMALL:
        return low - below * _ULP, high + above * _ULP
    return None


def _add(a: Interval, b: Interval) -> Interval:
    low, high = a[0] + b[0], a[1] + b[1]
    return _clear_of_zero(low, high) or _outward(low, high, low < 0, high > 0)


def _product(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    corners = [operation(x, y) for x in a for y in b]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    if ends := _clear_of_zero(low, high):
        return ends
    negative = (a[0] < 0) & (b[1] > 0) | (a[1] > 0) & (b[0] < 0)
    positive = (a[1] > 0) & (b[1] > 0) | (a[0] < 0) & (b[0] < 0)
    return _outward(low, high, negative, positive)


def _only(where: Mask, a: Interval) -> Interval:
    return np.where(where, a[0], np.nan), np.where(where, a[1], np.nan)


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _rising(function: Callable[[Floats], Floats], root: float, a: Interval) -> Interval:
    """A rising function that is zero at `root`."""
    low, high = np.minimum(function(a[0]), 1e308), np.maximum(function(a[1]), -1e308)
    return _outward(low, high, a[0] < root, a[1] > root, _FUNCTION_ERROR)


def _integer_power(a: Interval, exponent: int) -> Interval:
    return _rising(lambda x: x**exponent, 0, a if exponent % 2 else _abs(a))


def _power(a: Interval, b: Interval) -> Interval:
    corners = [np.power(x, y) for x in a for y in b]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    ends = _outward(low, high, np.array(False), a[1] > 0, _FUNCTION_ERROR)
    return _only((a[0] > 0) | (a[0] == 0) & (b[0] > 0), ends)


def _reaches(a: Interval, turn: float) -> Mask:
    """Whether the interval may hold an angle of `turn` plus a whole number of turns."""
    low, high = a[0] / (2 * np.pi) - turn, a[1] / (2 * np.pi) - turn
    doubt = 8 * _ULP * (1 + np.abs(low) + np.abs(high))
    return np.asarray(np.floor(high + doubt) >= low - doubt)


def _wave(function: np.ufunc, peak: float, a: Interval) -> Interval:
    ends = function(a[0]), function(a[1])
    low, high = np.minimum(*ends), np.maximum(*ends)
    low, high = _outward(low, high, low < 0, high > 0, _FUNCTION_ERROR)
    return np.where(_reaches(a, peak + 0.5), -1.0, low), np.where(_reaches(a, peak), 1.0, high)


def _tan(a: Interval) -> Interval:
    low, high = np.tan(a[0]), np.tan(a[1])
    ends = _outward(low, high, low < 0, high > 0, _FUNCTION_ERROR)
    return _only(~_reaches(a, 0.25) & ~_reaches(a, 0.75), ends)


def _select(condition: Interval, a: Interval, b: Interval) -> Interval:
    return choose(condition[1] < 0, a, choose(condition[0] > 0, b, hull(a, b)))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    either = _only(condition[0] <= 0, hull(a, b))
    return choose(condition[1] <= 0, a, choose(condition[0] > 0, b, either))


def _atan2(y: Interval, x: Interval) -> Interval:
    corners = [np.arctan2(b, a) for b in y for a in x]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    on_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = choose(on_cut, (0 * low - np.pi, 0 * high + np.pi), (low, high))
    return _outward(low, high, on_cut | (y[0] < 0), on_cut | (y[1] > 0), _FUNCTION_ERROR)


def _negate(a: Interval) -> Interval:
    return -a[1], -a[0]


def _whole(rule: Callable[..., Interval]) -> Callable[..., Interval]:
    """The rule with both ends NaN if either is, so that no later step can drop the NaN."""

    def guarded(*arguments: Any, **named: int) -> Interval:
        low, high = rule(*arguments, **named)
        ordered = low <= high
        return (low, high) if ordered.all() else _only(ordered, (low, high))

    return guarded


_PLAIN_RULES: dict[str, Callable[..., Interval]] = {
    "number": _number,
    "pi": lambda: _number(Fraction(np.pi)),
    "add": _add,
    "negate": _negate,
    "multiply": partial(_product, np.multiply),
    "divide": lambda a, b: _only((b[0] > 0) | (b[1] < 0), _product(np.divide, a, b)),
    "integer_power": _integer_power,
    "power": _power,
    "abs": _abs,
    "min": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "select": _select,
    "jump": lambda c, a, b: _only((c[0] > 0) | (c[1] < 0), _select(c, a, b)),
    "where": _where,
    "branch": lambda c, a, b: _only((c[0] > 0) | (c[1] <= 0), _where(c, a, b)),
    "atan2": _atan2,
    "sin": partial(_wave, np.sin, 0.25),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": _tan,
    "acos": lambda a: _rising(lambda x: np.arccos(-x), -1, _negate(a)),
    "cosh": lambda a: _rising(np.cosh, -np.inf, _abs(a)),
    "acosh": partial(_rising, np.arccosh, 1),
    "exp": partial(_rising, np.exp, -np.inf),
    "log": lambda a: _only(a[0] > 0, _rising(np.log, 1, a)),
    "atanh": lambda a: _only(_abs(a)[1] < 1, _rising(np.arctanh, 0, a)),
    **{
        name: partial(_rising, getattr(np, name), 0)
        for name in ("asin", "atan", "sinh", "tanh", "asinh", "sqrt")
    },
}
RULES = {name: _whole(rule) for name, rule in _PLAIN_RULES.items()}
