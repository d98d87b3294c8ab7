"""Random formulas in x and y, and their values by mpmath."""

import mpmath
from hypothesis import strategies as st

from certcbf.expressions import tree


def _grow(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts),
        st.builds("({} / ({} + 0.37))".format, parts, parts),
        st.builds("({})**{}".format, parts, st.sampled_from(["2", "3", "1.5", "y"])),
        st.builds("{}({})".format, st.sampled_from([*tree.SMOOTH_FUNCTIONS, "abs"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
    )


formulas = st.recursive(st.sampled_from(["x", "y", "x", "0.3", "pi", "-2"]), _grow, max_leaves=5)


def _real(function):
    def checked(*arguments):
        value = function(*arguments)
        if isinstance(value, mpmath.mpc) or not abs(value) < 1e300:
            raise ArithmeticError
        return value

    return checked


_RULES = {
    name: _real(function)
    for name, function in {
        "number": lambda value: mpmath.mpf(value.numerator) / value.denominator,
        "pi": lambda: +mpmath.pi,
        **tree.ARITHMETIC,
        "min": min,
        "max": max,
        "where": lambda c, a, b: a if c <= 0 else b,
        "atan2": mpmath.atan2,
        **{name: getattr(mpmath, name) for name in tree.SMOOTH_FUNCTIONS},
    }.items()
}


def precise(node, point):
    """The value at the decimals that the floats stand for, or None if there is none."""
    with mpmath.workdps(80):
        try:
            return tree.evaluate([node], [mpmath.mpf(repr(float(v))) for v in point], _RULES)[0]
        except ArithmeticError:
            return None
