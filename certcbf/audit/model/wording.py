"""What a report says once a certificate is bound to the problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from certcbf.audit.model import findings
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.plants import Kind
from certcbf.problem.definition import Problem
from certcbf.samples.recorded import usage_notes
from certcbf_checker import Report
from certcbf_checker.certificate import Statement
from certcbf_checker.wording import Voice

_ESTIMATES = "The problem marks these bounds as ESTIMATES, not known facts."
_SHORT_WAY = (
    "No step moves {} by half its period or more: each sample is taken the short way round."
)
_LONGEST_IN_BRIEF = 300


def how_to_read(statement: Statement, problem: Problem) -> Iterator[str]:
    """What the claim means for this problem: its names, and how its data became transitions."""
    names = {f"x{k}": name for k, name in enumerate(problem.state_names, 1)}
    if (statement.keep or statement.avoid) and tuple(names) != problem.state_names:
        pairs = ", ".join(f"{place} is the problem's {name}" for place, name in names.items())
        yield f"In full, the claim numbers the states: {pairs}."
    own = problem.state_names + problem.input_names
    if len(own) == len(statement.names) and own != statement.names:
        pairs = ", ".join(
            f"{a} is the problem's {b}" for a, b in zip(statement.names, own) if a != b
        )
        yield f"The certificate has its own names: {pairs}."
    for note in (*problem.notes, *usage_notes(problem)):
        yield f"On the problem's data: {note}."


def confirmed(report: Report, assumed: Assumptions, problem: Problem, kind: Kind) -> Report:
    statement, count = assumed.statement, len(assumed.transitions)
    note = "Bound to the problem: the sets match, "
    if assumed.noise is None:
        note += "and its constraints and disturbance are covered. "
    else:
        note += "its constraints, noise and disturbance are covered, "
        note += f"and all {count:,} transitions {kind.source}. "
    assumptions, brief = report.assumptions, report.brief
    if kind.equation is None:
        note += "The bounds follow from the problem's, which remain assumptions"
        note += ", as does each period." if statement.periodic else "."
        if wrapped := " or ".join(problem.state_names[entry.state] for entry in problem.periodic):
            assumptions += (_SHORT_WAY.format(wrapped),)
        assumptions += (_ESTIMATES,) * (problem.estimated and not statement.estimated)
    else:
        note += "Every bound is proved from the model: no assumption is left but the model."
        model, short = _model(statement, problem, kind.equation)
        assumptions = (model, *(_ESTIMATES,) * problem.estimated)
        brief = brief | {model: short}
    return replace(report, assumptions=assumptions, brief=brief, notes=(*report.notes, note))


def _model(statement: Statement, problem: Problem, equation: str) -> tuple[str, str]:
    """In full and in brief."""
    plant: Any = problem.plant
    parts = [f"{equation.format(x)} = {f}" for x, f in zip(problem.state_names, plant.expressions)]
    ranged = plant.names[len(problem.state_names + problem.input_names) :]
    tables: Any = problem.tables
    named = {**tables.get("model", {}).get("define", {}), **tables.get("parameters", {})}
    parts += [f"{name} = {value}" for name, value in named.items() if name not in ranged]
    model = " ".join("; ".join(parts).split())
    ends = findings.rational((plant.ranges.lower, plant.ranges.upper))
    ranges = ", ".join(f"{name} in {findings.show(pair)}" for name, *pair in zip(ranged, *ends))
    rest = f"; with {ranges}, free to vary at any time." if ranges else "."
    subject = "Each real step" if statement.period is None else "Each real step, and its path,"
    push = statement.disturbance
    how = brief = "exactly"
    if any(push) if isinstance(push, tuple) else push:
        how = Voice(statement, brief=False).within(push)
        brief = Voice(statement, brief=True).within(push)
        if statement.period is not None:
            how, brief = (f"{text}, added at each sample" for text in (how, brief))
    elif problem.estimated:
        how = brief = "with no disturbance, as none was stated"
    short = (
        model if len(model) <= _LONGEST_IN_BRIEF else "the problem's equations, as --verbose lists"
    )
    return (
        f"{subject} follows the model {how}: {model}{rest}",
        f"{subject} follows the model {brief}: {short}{rest}",
    )
