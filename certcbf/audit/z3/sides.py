"""The sides of the state box: which are walls, which are open, and where periodic copies lie."""

from collections.abc import Iterator
from itertools import product

from certcbf.audit.z3 import hints, terms
from certcbf.audit.z3.fields import ends, vector
from certcbf.audit.z3.geometry import Geometry
from certcbf.audit.z3.prover import Prover
from certcbf.audit.z3.terms import MINUS_ONE, ONE, ZERO, Box, Term, Vector

# The points with slope · x + offset <= 0, in literals.
HalfSpace = tuple[Vector, Term]

_MOST_SHIFTS = 16


class Sides:
    def __init__(self, geometry: Geometry) -> None:
        raw = geometry.fields.raw
        self._geometry, self._prover = geometry, geometry.prover
        self.state_set = ends(raw["state_set"])
        self._periods = {int(state): vector(limits) for state, *limits in raw.get("periodic", [])}
        self._open = {(int(state), end) for state, end in raw.get("open", [])}

    def check(self) -> None:
        geometry, (lower, upper) = self._geometry, self.state_set
        if self._periods or self._open or geometry.fields.raw.get("start"):
            self._prover.record("sides", "a gap in the mesh", geometry.fills_box)
            same = terms.every(map(terms.equal, geometry.extent, self.state_set))
            self._prover.require("sides", "the mesh's bounding box", same)
        for state, (_, longest) in self._periods.items():
            wide = f"(<= {longest} (- {upper[state]} {lower[state]}))"
            self._prover.require("sides", f"state {state}", wide)

    def walls(self, box: Box) -> list[HalfSpace]:
        """The sides of a box that are neither open nor periodic."""
        return [
            inside
            for side, inside in self._half_spaces(box)
            if side not in self._open and side[0] not in self._periods
        ]

    def exits(self) -> list[HalfSpace]:
        return [inside for side, inside in self._half_spaces(self.state_set) if side in self._open]

    def shifts(self, box: Box, check: str, place: str) -> list[Box]:
        """Those that make a box meet the strip. If there are too many, `check` fails."""
        options = [[(ZERO, ZERO)] for _ in box[0]]
        for state in self._periods:
            first, last = self._turns(state, box[0][state], box[1][state])
            if last - first >= _MOST_SHIFTS:
                self._prover.record(check, place, False)
                return []
            options[state] = [self._shift(state, turns) for turns in range(first, last + 1)]
        return [(tuple(a for a, _ in one), tuple(b for _, b in one)) for one in product(*options)]

    def _half_spaces(self, box: Box) -> Iterator[tuple[tuple[int, str], HalfSpace]]:
        for state, (lower, upper) in enumerate(zip(*box)):
            above = self._prover.value(f"(- {upper})")
            for end, sign, offset in (("lower", MINUS_ONE, lower), ("upper", ONE, above)):
                slope = tuple(sign if axis == state else ZERO for axis in range(len(box[0])))
                yield (state, end), (slope, offset)

    def _shift(self, state: int, turns: int) -> tuple[Term, Term]:
        count = terms.literal(str(turns))
        a, b = self._prover.values(f"(* {count} {period})" for period in self._periods[state])
        return (b, a) if turns < 0 else (a, b)

    def _turns(self, state: int, low: Term, high: Term) -> tuple[int, int]:
        """The least and greatest number of periods. Both ends of a shift rise with that number."""
        lower, upper = self.state_set[0][state], self.state_set[1][state]
        periods = list(map(hints.guess, self._periods[state]))
        first = min(int(((hints.guess(lower) - hints.guess(high)) / P).ceil()) for P in periods)
        last = max(int(((hints.guess(upper) - hints.guess(low)) / P).floor()) for P in periods)
        # The turns just outside the range miss the strip, and those at its ends meet it.
        before, at_first = (f"(+ {high} {self._shift(state, k)[1]})" for k in (first - 1, first))
        at_last, after = (f"(+ {low} {self._shift(state, k)[0]})" for k in (last, last + 1))
        self._prover.confirm(
            f"(and (< {before} {lower}) (<= {lower} {at_first})"
            f" (<= {at_last} {upper}) (< {upper} {after}))"
        )
        return first, last


def moved(prover: Prover, box: Box, shift: Box) -> Box:
    lower, upper = (
        tuple(a if b == ZERO else prover.value(f"(+ {a} {b})") for a, b in zip(*pair))
        for pair in zip(box, shift)
    )
    return lower, upper
