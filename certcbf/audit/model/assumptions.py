"""What a certificate assumes of the plant, whatever its rule."""

from typing import NamedTuple

from certcbf_checker.certificate import Bound, Statement, Uncertainty


class Transition(NamedTuple):
    vertex: int | None
    pair: tuple[int, ...]
    successor: tuple[int, ...]


class Assumptions(NamedTuple):
    """The numbers in `inputs` and `transitions` are times `scale`."""

    statement: Statement
    scale: int
    inputs: list[tuple[int, ...]]
    transitions: list[Transition]
    noise: Uncertainty
    bounds: list[Bound]

    def title(self, index: int) -> str:
        place = f" in bounds[{index}]" if len(self.bounds) > 1 else ""
        return f"the {self.bounds[index].kind} bound{place}"
