"""The assumptions of the rule `tube` in words."""

from collections.abc import Iterator
from operator import mul

from certcbf_checker.certificate import Vector
from certcbf_checker.tube_fields import Envelope, Tube
from certcbf_checker.wording import Voice

SAFE_SET = "{x : some plan in the listed polytope begins with x}"


def assumptions(tube: Tube, full: Voice, brief: Voice) -> dict[str, str]:
    """Each in full, with the short line that stands for it."""
    mixed = any(
        entry != (a == b) for a, row in enumerate(tube.mixing) for b, entry in enumerate(row)
    )
    y = f"(x, F u), F = {full.show(tube.mixing)}" if mixed else "(x, u)" if full.inputs else "x"
    names = [*brief.states, *(f"(F u){k + 1}" for k in range(len(tube.mixing)))]
    region = brief.box(tube.region, names if mixed else brief.names)
    mixing = ", where F is the listed mixing of the inputs" if mixed else ""
    scope = f"Wherever y is in {full.box(tube.region, ())}, with y = {y}, and y0 = "
    lines = {
        f"{scope}{full.show(tube.centre)}: the next state is within e + E|y - y0| of A y + c, "
        f"for {_numbers(tube.step, full)}.": f"On {region}{mixing}, the plant follows the listed "
        f"linear model to within {brief.worst(_largest(tube, [tube.step]))}."
    }
    if tube.path:
        points = "; ".join(f"({_numbers(point, full)})" for point in tube.path)
        lines[
            "There too, the path to the next sample keeps pace with the Bezier curve whose control "
            f"points are A y + c, to within the same blend of their e + E|y - y0|, for {points}."
        ] = (
            "There, the path between samples follows the listed curve to within "
            f"{brief.worst(_largest(tube, tube.path))}."
        )
    return lines


def _numbers(envelope: Envelope, voice: Voice) -> str:
    return ", ".join(f"{name} = {voice.show(value)}" for name, value in envelope._asdict().items())


def _largest(tube: Tube, envelopes: list[Envelope]) -> Iterator[Vector]:
    """Each envelope's largest error on the region."""
    reach = [max(upper - c, c - lower) for lower, upper, c in zip(*tube.region, tube.centre)]
    for envelope in envelopes:
        yield tuple(e + sum(map(mul, row, reach)) for e, row in zip(envelope.e, envelope.E))
