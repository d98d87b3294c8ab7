"""What binding does to a report. It can take a verdict of valid away, and never gives one."""

from collections.abc import Iterator
from dataclasses import replace

from flint import ctx

from certcbf.audit.formulas import texts_of
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.claim import compare_constraints, compare_errors, compare_sets
from certcbf.audit.model.findings import Finding, rational
from certcbf.audit.model.intervals import PRECISION
from certcbf.audit.model.norms import each_state
from certcbf.audit.model.plants import KINDS
from certcbf.audit.model.rules import RULES
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.recorded import usage_notes
from certcbf_checker import Failure, Report
from certcbf_checker.certificate import Statement
from certcbf_checker.parsing import parse
from certcbf_checker.wording import show

_MOST_OF_A_KIND = 100
_DOUBTS_SHOWN = 5
_ESTIMATES = "The problem marks these bounds as ESTIMATES, not known facts."


def bind(report: Report, data: bytes, problem: Problem, progress: Progress) -> Report:
    """The checker's `report` on the well-formed certificate `data`, judged against `problem`."""
    certificate = parse(data)
    assumed = RULES[certificate.rule_name](certificate)
    with ctx.workprec(PRECISION):
        findings = list(compare_sets(certificate, problem)) or [
            finding
            for found in _comparisons(assumed, problem, progress)
            for finding in _first(found)
        ]
    report = replace(report, notes=(*report.notes, *_how_to_read(certificate, problem)))
    if not findings:
        return _confirmed(report, assumed, problem)
    failures = [Failure(f.check, f.message, vertex=f.vertex) for f in findings if f.certain]
    doubts = [f"Undecided, {f.check}: {f.message}." for f in findings if not f.certain]
    return replace(
        report,
        verdict="invalid" if failures else "inconclusive" if report.valid else report.verdict,
        failures=(*report.failures, *failures),
        notes=(*report.notes, *doubts[:_DOUBTS_SHOWN]),
    )


def _comparisons(
    assumed: Assumptions, problem: Problem, progress: Progress
) -> Iterator[Iterator[Finding]]:
    yield compare_constraints(assumed.statement, problem)
    yield compare_errors(assumed, problem)
    for test in KINDS[type(problem.plant)].tests:
        yield test(assumed, problem, progress)


def _first(findings: Iterator[Finding]) -> Iterator[Finding]:
    """Stops after enough failures. Doubts do not count: a failure may come after many."""
    failures = doubts = 0
    for finding in findings:
        failures, doubts = failures + finding.certain, doubts + (not finding.certain)
        if finding.certain or doubts <= _DOUBTS_SHOWN:
            yield finding
        if failures == _MOST_OF_A_KIND:
            return


def _how_to_read(certificate: Statement, problem: Problem) -> Iterator[str]:
    """What the claim means for this problem: its names, and how its data became transitions."""
    names = {f"x{k}": name for k, name in enumerate(problem.state_names, 1)}
    if (certificate.keep or certificate.avoid) and tuple(names) != problem.state_names:
        pairs = ", ".join(f"{place} is the problem's {name}" for place, name in names.items())
        yield f"The claim numbers the states: {pairs}."
    for note in (*problem.notes, *usage_notes(problem)):
        yield f"On the problem's data: {note}."


def _confirmed(report: Report, assumed: Assumptions, problem: Problem) -> Report:
    certificate, kind = assumed.statement, KINDS[type(problem.plant)]
    note = (
        "Bound to the problem: the sets match, its constraints, noise and disturbance are "
        f"covered, and all {len(assumed.transitions):,} transitions {kind.source}. "
    )
    assumptions = report.assumptions
    if kind.proved:
        note += "Every bound is proved from the model: no assumption is left but the model."
        assumptions = (_model(certificate, problem),)
        if problem.estimated:
            assumptions += (_ESTIMATES,)
    else:
        note += "The bounds follow from the problem's, which remain assumptions."
        if problem.estimated and not certificate.estimated:
            assumptions += (_ESTIMATES,)
    return replace(report, assumptions=assumptions, notes=(*report.notes, note))


def _model(certificate: Statement, problem: Problem) -> str:
    steps = zip(problem.state_names, texts_of(problem))
    model = "; ".join(f"next {name} = {' '.join(text.split())}" for name, text in steps)
    disturbance = rational(certificate.disturbance)
    if not any(each_state(disturbance, 1)):
        return f"Each real step follows the model exactly: {model}."
    norm = "state by state" if isinstance(disturbance, tuple) else "in the 2-norm"
    size = show(certificate.disturbance)
    return f"Each real step follows the model to within {size}, {norm}: {model}."
