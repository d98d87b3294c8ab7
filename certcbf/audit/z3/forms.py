"""Sparse affine functions whose coefficients are terms."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from certcbf.audit.z3 import terms
from certcbf.audit.z3.fields import vector
from certcbf.audit.z3.prover import Prover
from certcbf.audit.z3.terms import MINUS_ONE, ONE, ZERO, Box, Term, Vector

# The coefficient of each variable that has one. The constant is that of the variable `CONSTANT`.
Form = dict[int, Term]

CONSTANT = -1


def read_form(raw: Sequence[Any]) -> Form:
    indices, coefficients, constant = raw
    return dict(zip([*map(int, indices), CONSTANT], vector([*coefficients, constant]), strict=True))


def dense(slope: Vector, offset: Term) -> Form:
    return {**dict(enumerate(slope)), CONSTANT: offset}


def entries(count: int) -> list[Form]:
    """The first variables themselves."""
    return [{index: ONE} for index in range(count)]


def combined(parts: Iterable[tuple[Term, Form]]) -> Form:
    """The sum of each weight times its form."""
    products = defaultdict(list)
    for weight, form in parts:
        for index, entry in form.items() if weight != ZERO else ():
            if entry != ZERO:
                product = f"(* {weight} {entry})"
                products[index].append(
                    entry if weight == ONE else weight if entry == ONE else product
                )
    return {index: terms.total(column) for index, column in products.items()}


def composed(form: Form, arguments: Sequence[Form]) -> Form:
    """`form`, with each of its variables replaced by a form."""
    return combined(
        (weight, {CONSTANT: ONE} if index == CONSTANT else arguments[index])
        for index, weight in form.items()
    )


def worked_out(prover: Prover, form: Form) -> Form:
    return dict(zip(form, prover.values(form.values())))


def sides(box: Box, functions: Sequence[Form]) -> list[Form]:
    """For each function in turn, lower - f and f - upper."""
    return [
        combined([(sign, f), (end, {CONSTANT: other})])
        for lower, f, upper in zip(box[0], functions, box[1], strict=True)
        for sign, end, other in ((MINUS_ONE, lower, ONE), (ONE, upper, MINUS_ONE))
    ]


def highest(form: Form, box: Box) -> Term:
    lower, upper = box
    return terms.total(
        entry if index == CONSTANT else f"(highest {entry} {lower[index]} {upper[index]})"
        for index, entry in form.items()
    )
