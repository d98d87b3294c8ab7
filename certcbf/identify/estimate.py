"""Bounds estimated from the data, for a user who knows none."""

import dataclasses

import numpy as np

from certcbf.data.ordering import distinct_rows
from certcbf.dynamics import BoundKind, Samples
from certcbf.errors import InputError
from certcbf.geometry import Box
from certcbf.identify.least_bounds import least_bound
from certcbf.problem.definition import Problem
from certcbf.samples.recorded import usable_samples

_MARGIN = 1.5
_MOST_SEPARATE_INPUTS = 32


def with_estimated_bounds(problem: Problem, kind: BoundKind | None = None) -> Problem:
    """The problem with a bound estimated from its data, and the noise too if it states none.

    The bound is a Hessian bound, which errs least, unless `kind` asks for another.
    """
    kind = kind or "hessian"
    if problem.plant.can_step:
        raise InputError("bounds can be estimated only from [data]")
    if problem.bounds:
        raise InputError("the problem states its bounds; remove them to have them estimated")
    samples = usable_samples(problem)
    stated = problem.noise if np.any(problem.noise) else None
    fit = least_bound(samples, kind, needs_joint_bound(problem, samples), stated, _MARGIN)
    if fit is None:
        raise InputError(f"there are too few samples to estimate a bound: {len(samples.states):,}")
    notes = [
        f"estimated the {kind} bound as {_MARGIN} times the least that the data allow; the plant "
        "may do worse between the samples"
    ]
    if stated is None:
        notes.append(
            f"estimated noise = {np.asarray(fit.noise).tolist()} likewise, taking all scatter for "
            "errors of measurement; if the plant itself is disturbed, state `disturbance`"
        )
    return dataclasses.replace(
        problem,
        bounds=(fit.bound,),
        noise=fit.noise,
        estimated=True,
        notes=(*problem.notes, *notes),
    )


def needs_joint_bound(problem: Problem, samples: Samples) -> bool:
    """Whether too few samples share an input for a bound in the state alone to be of use."""
    inputs = len(distinct_rows(samples.inputs)[0])
    shared = len(samples.states) / inputs > 4 * samples.states.shape[1]
    separate = inputs == 1 or (inputs <= _MOST_SEPARATE_INPUTS and shared)
    return isinstance(problem.input_set, Box) and not separate
