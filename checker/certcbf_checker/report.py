"""The result of a check. Its floats are for display, and decide nothing."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from itertools import islice

MAX_FAILURES = 10_000
_EXIT_CODES = {"valid": 0, "invalid": 1, "empty": 1, "malformed": 2, "inconclusive": 3}
_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class Failure:
    """One failed condition: which check, where, and by how much, as far as each applies."""

    check: str
    message: str
    simplex: int | None = None
    vertex: int | None = None
    amount: float | None = None

    def __str__(self) -> str:
        places = (("simplex", self.simplex), ("vertex", self.vertex))
        where = "".join(f", {name} {index}" for name, index in places if index is not None)
        amount = "" if self.amount is None else f" (by {self.amount:.6g})"
        return f"{self.check}{where}: {self.message}{amount}"


Checks = Sequence[Callable[[], Iterator[Failure]]]


@dataclass(frozen=True, kw_only=True)
class Report:
    """`verdict` is valid, invalid, empty, malformed or inconclusive. Only valid is a proof."""

    verdict: str
    rule: str = ""
    sha256: str = ""
    claim: str = ""
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    volume: float = 0.0
    margin: float | None = None
    failures: tuple[Failure, ...] = ()

    @property
    def valid(self) -> bool:
        return self.verdict == "valid"

    def __bool__(self) -> bool:
        """So that `if check(...):` cannot pass on a report that is not valid."""
        return self.valid

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def to_text(self) -> str:
        lines = [f"verdict: {self.verdict}"]
        counts: Counter[str] = Counter()
        for item in self.failures:
            counts[item.check] += 1
            if counts[item.check] <= _FAILURES_SHOWN:
                lines.append(f"failed: {item}")
        lines += [
            f"failed: {check}, in {count - _FAILURES_SHOWN} more places"
            for check, count in counts.items()
            if count > _FAILURES_SHOWN
        ]
        if self.claim:
            lines.append(f"{'claim' if self.valid else 'claim, NOT proved'}: {self.claim}")
            lines += ["assuming that:", *(f"  - {line}" for line in self.assumptions)]
            lines += [f"rule: {self.rule}", f"volume: {self.volume:.6g}"]
        if self.margin is not None:
            lines.append(f"smallest margin: {self.margin:.3g}")
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join([*lines, f"sha256: {self.sha256}"] if self.sha256 else lines)


def run_checks(checks: Checks) -> tuple[Failure, ...]:
    return tuple(item for run in checks for item in islice(run(), MAX_FAILURES))


def failure(
    check: str,
    message: str,
    simplex: int | None = None,
    vertex: int | None = None,
    amount: Fraction | None = None,
) -> Failure:
    return Failure(check, message, simplex, vertex, None if amount is None else rounded(amount))


def rounded(number: Fraction) -> float:
    """The nearest finite float."""
    largest = Fraction(sys.float_info.max)
    return float(max(-largest, min(number, largest)))
