"""What binding does to a report. It can take a verdict of valid away, and never gives one."""

from collections.abc import Iterator
from dataclasses import replace

from flint import ctx

from certcbf.audit.formulas import texts_of
from certcbf.audit.model.comparison import compare_constraints, compare_errors, compare_sets
from certcbf.audit.model.findings import Finding, rational
from certcbf.audit.model.intervals import PRECISION
from certcbf.audit.model.norms import each_state
from certcbf.audit.model.stated_bounds import compare_bounds, compare_with_data
from certcbf.audit.model.transitions import compare_transitions, count_transitions
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf.samples.recorded import usage_notes
from certcbf_checker import Failure, Report
from certcbf_checker.certificate import Certificate
from certcbf_checker.parsing import parse
from certcbf_checker.wording import show

_MOST_OF_A_KIND = 100
_DOUBTS_SHOWN = 5
_ESTIMATES = "The problem marks these bounds as ESTIMATES, not known facts."


def bind(report: Report, data: bytes, problem: Problem, progress: Progress) -> Report:
    """The checker's `report` on the well-formed certificate `data`, judged against `problem`."""
    certificate = parse(data)
    with ctx.workprec(PRECISION):
        findings = list(compare_sets(certificate, problem)) or [
            finding
            for found in _comparisons(certificate, problem, progress)
            for finding in _first(found)
        ]
    report = replace(report, notes=(*report.notes, *_how_to_read(certificate, problem)))
    if not findings:
        return _confirmed(report, certificate, problem)
    failures = [Failure(f.check, f.message, vertex=f.vertex) for f in findings if f.certain]
    doubts = [f"Undecided, {f.check}: {f.message}." for f in findings if not f.certain]
    return replace(
        report,
        verdict="invalid" if failures else "inconclusive" if report.valid else report.verdict,
        failures=(*report.failures, *failures),
        notes=(*report.notes, *doubts[:_DOUBTS_SHOWN]),
    )


def _comparisons(
    certificate: Certificate, problem: Problem, progress: Progress
) -> Iterator[Iterator[Finding]]:
    yield compare_constraints(certificate, problem)
    yield compare_errors(certificate, problem)
    yield compare_transitions(certificate, problem, progress)
    yield compare_bounds(certificate, problem)
    if not problem.plant.can_step:
        yield compare_with_data(certificate, problem)
    if problem.plant.closed_form:
        from certcbf.audit.model.proof import prove_bounds

        yield prove_bounds(certificate, problem, progress)


def _first(findings: Iterator[Finding]) -> Iterator[Finding]:
    """Stops after enough failures. Doubts do not count: a failure may come after many."""
    failures = doubts = 0
    for finding in findings:
        failures, doubts = failures + finding.certain, doubts + (not finding.certain)
        if finding.certain or doubts <= _DOUBTS_SHOWN:
            yield finding
        if failures == _MOST_OF_A_KIND:
            return


def _how_to_read(certificate: Certificate, problem: Problem) -> Iterator[str]:
    """What the claim means for this problem: its names, and how its data became transitions."""
    names = {f"x{k}": name for k, name in enumerate(problem.state_names, 1)}
    if (certificate.keep or certificate.avoid) and tuple(names) != problem.state_names:
        pairs = ", ".join(f"{place} is the problem's {name}" for place, name in names.items())
        yield f"The claim numbers the states: {pairs}."
    for note in (*problem.notes, *usage_notes(problem)):
        yield f"On the problem's data: {note}."


def _confirmed(report: Report, certificate: Certificate, problem: Problem) -> Report:
    source = "are in its data" if not problem.plant.can_step else "agree with its model"
    note = (
        "Bound to the problem: the sets match, its constraints, noise and disturbance are "
        f"covered, and all {count_transitions(certificate):,} transitions {source}. "
    )
    assumptions = report.assumptions
    if problem.plant.closed_form:
        note += "Every bound is proved from the model: no assumption is left but the model."
        assumptions = (_model(certificate, problem),)
        if problem.estimated:
            assumptions += (_ESTIMATES,)
    else:
        note += "The bounds follow from the problem's, which remain assumptions."
        if problem.estimated and not certificate.estimated:
            assumptions += (_ESTIMATES,)
    return replace(report, assumptions=assumptions, notes=(*report.notes, note))


def _model(certificate: Certificate, problem: Problem) -> str:
    steps = zip(problem.state_names, texts_of(problem))
    model = "; ".join(f"next {name} = {' '.join(text.split())}" for name, text in steps)
    disturbance = rational(certificate.disturbance)
    if not any(each_state(disturbance, 1)):
        return f"Each real step follows the model exactly: {model}."
    norm = "state by state" if isinstance(disturbance, tuple) else "in the 2-norm"
    size = show(certificate.disturbance)
    return f"Each real step follows the model to within {size}, {norm}: {model}."
