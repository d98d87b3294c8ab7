"""Which kind of set each rule proves."""

from collections.abc import Callable

from certcbf.certificate.document import Certificate
from certcbf.sets.invariant_set import InvariantSet
from certcbf.sets.on_mesh.mesh_set import MeshSet

_SETS: dict[str, Callable[[Certificate], InvariantSet]] = {"theorem1": MeshSet, "reach": MeshSet}


def invariant_set(certificate: Certificate) -> InvariantSet:
    """The set that a well-formed certificate claims."""
    return _SETS[certificate.rule](certificate)
