"""A problem: what is known of the plant, and what must stay true of it."""

from dataclasses import dataclass

from certcbf.dynamics import Bound, Samples, Step, Uncertainty
from certcbf.geometry import Box, FiniteSet, Quadratic


@dataclass(frozen=True, eq=False)
class Problem:
    """A plant, given by `step` or by `data`, with its sets and the bounds that the user states.

    Make one with `load_problem` or `make_problem`. Only `name`, `state_names`, `input_names` and
    `notes` are public. `expressions` is set, beside `step`, when the model is known in closed form.
    `cells` and `input_counts` are the grid asked for; None leaves the choice to the learner.
    """

    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    state_set: Box
    input_set: Box | FiniteSet
    step: Step | None = None
    expressions: tuple[str, ...] | None = None
    data: Samples | None = None
    cells: tuple[int, ...] | None = None
    input_counts: tuple[int, ...] | None = None
    bounds: tuple[Bound, ...] = ()
    estimated: bool = False
    noise: Uncertainty = 0.0
    disturbance: Uncertainty = 0.0
    keep: tuple[Quadratic, ...] = ()
    avoid: tuple[tuple[Quadratic, ...], ...] = ()
    name: str = ""
    notes: tuple[str, ...] = ()
