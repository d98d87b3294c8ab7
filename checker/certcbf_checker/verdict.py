"""Running the checks and reaching a verdict."""

import gc
import os
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import islice
from typing import TYPE_CHECKING

from certcbf_checker import wording
from certcbf_checker.certificate import Certificate, ReachFields
from certcbf_checker.mesh import Mesh
from certcbf_checker.parsing import parse
from certcbf_checker.reach import Reach
from certcbf_checker.reading import MalformedError, read_file
from certcbf_checker.report import Checks, Failure, Report, rounded
from certcbf_checker.shared import check_constraints, check_domain, check_mesh
from certcbf_checker.theorem1 import Theorem1

if TYPE_CHECKING:
    from concurrent.futures import Executor

MAX_FAILURES = 10_000
_BLOCK = 256


def check_file(
    path: str | os.PathLike[str], *, executor: "Executor | None" = None, parts: int = 1
) -> Report:
    """Check the certificate in a file, as `check` does."""
    try:
        data = read_file(path)
    except MalformedError as error:
        return _malformed(error)
    return check(data, executor=executor, parts=parts)


def check(data: bytes, *, executor: "Executor | None" = None, parts: int = 1) -> Report:
    """Check the bytes of a certificate. Every fault, even an internal one, comes back as a report.

    With an `executor`, the simplices are shared among `parts` tasks, and all must answer.
    """
    try:
        if executor is None or parts <= 1:
            report = _check_part(data, 0, 1)
        else:
            tasks = [executor.submit(_check_part, data, part, parts) for part in range(parts)]
            report = _merge([task.result() for task in tasks])
    except MalformedError as error:
        report = _malformed(error)
    except Exception as error:
        report = Report(verdict="inconclusive", notes=(f"The check did not finish: {error!a}",))
    return replace(report, sha256=sha256(data).hexdigest())


def _malformed(error: MalformedError) -> Report:
    return Report(verdict="malformed", failures=(Failure("format", str(error)),))


def _check_part(data: bytes, part: int, parts: int) -> Report:
    # The collector would scan millions of tuples again and again, and free none of them.
    if collecting := gc.isenabled():
        gc.disable()
    try:
        certificate = parse(data)
        share = [i for i in range(len(certificate.simplices)) if i // _BLOCK % parts == part]
        return _judge(certificate, share)
    finally:
        if collecting:
            gc.enable()


def _judge(certificate: Certificate, share: list[int]) -> Report:
    fields, mesh = certificate.rule, Mesh(certificate)
    report = Report(
        verdict="invalid",
        rule="reach" if isinstance(fields, ReachFields) else "theorem1",
        claim=wording.claim(certificate),
        assumptions=wording.assumptions(certificate),
    )
    if failures := _run([partial(check_mesh, mesh)]):
        return replace(report, failures=failures, notes=("No other check was run.",))
    if isinstance(fields, ReachFields):
        rule: Reach | Theorem1 = Reach(certificate, fields, mesh, share)
    else:
        rule = Theorem1(certificate, fields, mesh, share)
    standalone, prerequisites, dependent = rule.checks()
    failures = _run(prerequisites)
    notes = ("The checks that rest on these were not run.",) if failures else ()
    failures = failures or _run(dependent)
    shared = (
        partial(check_domain, certificate, mesh),
        partial(check_constraints, certificate, mesh, share),
    )
    failures += _run([*standalone, *shared])
    margin = None if rule.margin is None else rounded(rule.margin)
    report = replace(report, volume=rounded(mesh.volume()), margin=margin, notes=notes)
    if failures:
        return _invalid(report, failures)
    # Every state of the set leads to one with W < 0, so without such a vertex the set is empty.
    return replace(report, verdict="valid" if min(mesh.W) < 0 else "empty")


def _run(checks: Checks) -> tuple[Failure, ...]:
    return tuple(item for run in checks for item in islice(run(), MAX_FAILURES))


def _invalid(report: Report, failures: tuple[Failure, ...]) -> Report:
    notes = tuple(note for note in report.notes if note != wording.GAP)
    if report.rule == "theorem1" and {item.check for item in failures} == {"boundary"}:
        notes += (wording.GAP,)
    return replace(report, verdict="invalid", failures=failures, notes=notes)


def _merge(reports: list[Report]) -> Report:
    margins = [report.margin for report in reports if report.margin is not None]
    merged = replace(reports[0], margin=min(margins, default=None))
    if failures := tuple(dict.fromkeys(item for report in reports for item in report.failures)):
        return _invalid(merged, failures)
    if any(report.verdict != merged.verdict for report in reports):
        raise RuntimeError("the workers disagree")
    return merged
