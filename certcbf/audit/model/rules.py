"""What each rule assumes of the plant. Nothing else in this audit asks which rule a file has."""

from collections.abc import Callable
from typing import Any

from certcbf.audit.model.assumptions import Assumptions, Transition
from certcbf_checker.certificate import Bound


def _on_a_mesh(certificate: Any, bounds: list[Bound], more: list[Transition]) -> Assumptions:
    rows = [
        Transition(vertex, certificate.vertices[vertex] + certificate.inputs[choice], successor)
        for (vertex, choice), successor in certificate.transitions.items()
    ]
    listed = certificate.inputs, rows + more
    return Assumptions(certificate, certificate.scale, *listed, certificate.noise, bounds)


def _reach(certificate: Any) -> Assumptions:
    samples = [Transition(None, x + u, y) for x, u, y in certificate.rule.samples]
    return _on_a_mesh(certificate, certificate.rule.bounds, samples)


RULES: dict[str, Callable[[Any], Assumptions]] = {
    "theorem1": lambda certificate: _on_a_mesh(certificate, [certificate.rule.bound], []),
    "reach": _reach,
}
