"""Recorded transitions as a test of a model. They can refute it, and never prove it."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.data.evidence import Evidence
from certcbf.data.ordering import select
from certcbf.dynamics import Errors, Samples
from certcbf.problem.definition import Problem
from certcbf.problem.stated_data import whole_turns
from certcbf.samples.ranges import out_of_range, range_errors
from certcbf.samples.recorded import inside_sets, require_inside, with_rounding

_CHUNK = 20_000
# Proved enclosures are slow, so the suspects are taken a few at a time, the worst first.
_SUSPECTS = 500
_SHOWN = 5


@dataclass(frozen=True)
class Weighing:
    """What was tested, in a sentence; and the transitions that the model cannot explain, if any."""

    summary: str
    refutation: str | None


def weigh_evidence(problem: Problem) -> Weighing | None:
    """Test the problem's data against its model. None unless it has both."""
    if problem.evidence is None or not problem.plant.can_step:
        return None
    require_inside(problem, problem.evidence.samples)
    inside = inside_sets(problem, problem.evidence.samples)
    evidence = problem.evidence.select(inside)
    left_out = f"{evidence.excluded:,} excluded by the problem"
    if not inside.all():
        left_out += f", {(~inside).sum():,} outside [state] or [input]"
    summary = f"{len(evidence):,} recorded transitions were tested against the model ({left_out})"
    errors = residuals(problem, evidence.samples)
    allowances = problem.disturbance, with_rounding(problem.noise, evidence.samples)
    box = np.asarray(sum(allowance for allowance in allowances if np.ndim(allowance)))
    radius = sum(float(allowance) for allowance in allowances if not np.ndim(allowance))
    excess = _excess(np.abs(errors), box, radius)
    suspects = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
    for start in range(0, len(suspects), _SUSPECTS):
        batch = suspects[start : start + _SUSPECTS]
        if len(refuting := batch[_refute(problem, select(evidence.samples, batch), box, radius)]):
            more = start + _SUSPECTS < len(suspects)
            return Weighing(summary, _describe(problem, evidence, errors, refuting, more))
    return Weighing(f"{summary}, and it explains them all", None)


def residuals(problem: Problem, samples: Samples) -> Floats:
    """The recorded successors less the model's (count, n), the short way round where they wrap."""
    errors = np.empty(samples.states.shape)
    for start in range(0, len(errors), _CHUNK):
        part = slice(start, start + _CHUNK)
        predicted = problem.plant.step(samples.states[part], samples.inputs[part])
        errors[part] = samples.successors[part] - predicted
    return errors - whole_turns(problem, errors)


def _refute(problem: Problem, samples: Samples, box: Floats, radius: float) -> Mask:
    """Which samples stay unexplained, given the model's rounding and its ranged parameters."""
    points, doubt = problem.plant.enclose(samples.states, samples.inputs)
    errors, ranged = samples.successors - points, range_errors(problem, samples)
    allowed = Errors(ranged.box + doubt + box, ranged.generators)
    return out_of_range(errors - whole_turns(problem, errors), allowed, radius)


def _excess(gaps: Floats, box: Floats, radius: float) -> Floats:
    """How far each row of sizes is from the sum of the box and the ball; inf where it is NaN."""
    with np.errstate(all="ignore"):
        excess = np.linalg.norm(np.maximum(gaps - box, 0), axis=1) - radius
    return np.where(np.isnan(excess), np.inf, excess)


def _describe(
    problem: Problem, evidence: Evidence, errors: Floats, refuting: Indices, more: bool
) -> str:
    allowed = np.broadcast_to(np.add(problem.disturbance, problem.noise), errors.shape[1])
    cases, ranged = [], len(problem.plant.ranges.lower) > 0
    for index in refuting[:_SHOWN]:
        with np.errstate(all="ignore"):
            k = int(np.argmax(np.abs(errors[index]) / np.maximum(allowed, 1e-100)))
        recorded, error = evidence.samples.successors[index, k], errors[index, k]
        gives = f"{error:+.3g} from the model's" if np.isfinite(error) else "the model has none"
        allows = f"{allowed[k]:.3g} allowed" + " beyond the ranges" * ranged
        cases.append(
            f"{evidence.place(index)}: the next {problem.state_names[k]} is {recorded:.6g} "
            f"({gives}; {allows})"
        )
    return (
        f"the model, `disturbance` and `noise` cannot explain {'at least ' * more}"
        f"{len(refuting):,} of the {len(evidence):,} recorded transitions. "
        f"{'; '.join(cases)}{'; ...' * (len(refuting) > _SHOWN)}. Run `certcbf fit` again or widen "
        "`disturbance`; only if a row is not the plant's doing, list it in `exclude` under [data]"
    )
