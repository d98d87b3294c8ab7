"""What the rest of certcbf may ask of a plant, whatever its kind."""

from collections.abc import Sequence
from typing import ClassVar

from certcbf.arrays import Floats
from certcbf.dynamics import Bound, BoundKind, Samples
from certcbf.errors import InputError
from certcbf.geometry import Box, FiniteSet


class Plant:
    """A kind of plant overrides what it can answer, and says so in the two flags."""

    # Whether `step` and `enclose` answer at any state. If not, there are only `records`.
    can_step: ClassVar[bool] = False
    # Whether `derive_bounds` answers. Samples of such a plant cost nothing.
    closed_form: ClassVar[bool] = False

    def step(self, states: Floats, inputs: Floats) -> Floats:
        """Successors (count, n) of states (count, n) under inputs (count, m); NaN if unknown."""
        raise InputError("the problem has no [model] to sample")

    def enclose(self, states: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Successors in floating point, and bounds on their distance from the exact ones."""
        points = self.step(states, inputs)
        return points, 0 * points

    def derive_bounds(
        self,
        state_set: Box,
        input_set: Box | FiniteSet,
        kind: BoundKind,
        *,
        regions: Sequence[Box] | None = None,
        joint: bool = False,
    ) -> tuple[Bound, ...]:
        """One bound for each region, or for the state set, true at every allowed input.

        It is in the state alone or, if `joint` and the inputs are a box, in the state and input.
        Raises InputError if the plant has no such bound.
        """
        raise InputError(
            "bounds can be derived only from `next` expressions; for data or a Python function, "
            "state lipschitz, jacobian or hessian in [bounds]"
        )

    @property
    def records(self) -> Samples:
        """The transitions by which alone the plant is known."""
        raise InputError("the problem has no [data]")
