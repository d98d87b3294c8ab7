"""The claim and its assumptions in words. Nothing here comes from `meta`."""

from decimal import Context, Inexact
from fractions import Fraction
from typing import Any

from certcbf_checker.certificate import (
    Bound,
    Box,
    Certificate,
    Quadratic,
    ReachFields,
    Statement,
    Uncertainty,
)


def claim(certificate: Statement, safe_set: str) -> str:
    allowed = certificate.input_set
    controlled = allowed.lower if isinstance(allowed, Box) else any(allowed)
    policy = f"the listed policy, with inputs in {_inputs(certificate)},"
    moves = f"{policy if controlled else 'the plant'} leads back into S"
    parts = [f"S lies in {_box(certificate.state_set)}"]
    parts += [f"has {_inequality(f)}" for f in certificate.keep]
    parts += [f"avoids {{{' and '.join(map(_inequality, fs))}}}" for fs in certificate.avoid]
    return f"From every state in S = {safe_set}, {moves}. {', '.join(parts)}."


def mesh_assumptions(certificate: Certificate) -> list[str]:
    rule = certificate.rule
    bounds = rule.bounds if isinstance(rule, ReachFields) else [rule.bound]
    count = len(certificate.transitions) + (
        len(rule.samples) if isinstance(rule, ReachFields) else 0
    )
    lines = [f"The plant agrees with the {count} listed transitions {_within(certificate.noise)}."]
    return lines + list(dict.fromkeys(_bound(bound, certificate) for bound in bounds))


def assumptions(certificate: Statement, lines: list[str]) -> tuple[str, ...]:
    lines.append(f"Each real step follows the plant {_within(certificate.disturbance)}.")
    if certificate.estimated:
        lines.append("These bounds are ESTIMATES from data, not known facts, and may be too small.")
    return tuple(lines)


def _bound(bound: Bound, certificate: Certificate) -> str:
    if bound.kind == "lipschitz":
        fact = f" has the Lipschitz constant {show(bound.lipschitz)} in the 2-norm"
    elif bound.kind == "jacobian":
        fact = f"'s Jacobian is between {show(bound.lower)} and {show(bound.upper)}"
    else:
        fact = f" is twice differentiable, with second derivatives at most {show(bound.hessian)}"
        fact += " in size,"
    joint = f"in the state and input together, for inputs in {_inputs(certificate)}"
    scope = f", {joint if bound.joint else 'at each listed input'}" if certificate.inputs[0] else ""
    return f"The plant{fact} on {_box(bound.region)}{scope}."


def _inputs(certificate: Statement) -> str:
    allowed = certificate.input_set
    return _box(allowed) if isinstance(allowed, Box) else f"the list {show(sorted(allowed))}"


def _within(value: Uncertainty) -> str:
    if isinstance(value, tuple):
        return f"to within {show(value)}, state by state"
    return f"to within {show(value)} in the 2-norm" if value else "exactly"


def _box(box: Box) -> str:
    return " x ".join(map(show, zip(*box)))


def _inequality(f: Quadratic) -> str:
    rows = enumerate(f.quadratic, 1)
    terms = [(q, f"*x{a}*x{b}") for a, row in rows for b, q in enumerate(row, 1)]
    terms += [(entry, f"*x{a}") for a, entry in enumerate(f.linear, 1)] + [(f.constant, "")]
    text = " + ".join(show(factor) + name for factor, name in terms if factor) or "0"
    return text.replace("+ -", "- ") + " <= 0"


def show(value: Any) -> str:
    """A number or nested lists of them, with `~` before any that had to be rounded."""
    if not isinstance(value, Fraction):
        return f"[{', '.join(map(show, value))}]"
    context = Context(prec=17)
    number = context.divide(value.numerator, value.denominator).normalize(context)
    text = format(number, "f" if -5 < number.adjusted() < 17 else "e")
    return "~" + text if context.flags[Inexact] else text
