"""Floats whose shortest decimals are short, and on a known side of a number."""

import math
from decimal import ROUND_CEILING, Context
from fractions import Fraction


def exact(number: float) -> Fraction:
    """The decimal that a float stands for."""
    return Fraction(repr(float(number)))


def round_up(number: Fraction, digits: int = 15) -> float:
    """The least decimal of `digits` digits (at most 15) that is not below `number`."""
    context = Context(prec=digits, rounding=ROUND_CEILING)
    return float(context.divide(number.numerator, number.denominator))


def leading_place(number: float) -> int:
    """The power of ten of the first digit of a positive number."""
    return math.floor(math.log10(number))
