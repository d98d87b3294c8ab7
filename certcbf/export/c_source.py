"""A valid certificate as one C99 file: tables, and the lookup in `templates/`."""

import re
import textwrap
from importlib.resources import files
from string import Template

import numpy as np
from numpy.typing import ArrayLike

from certcbf.arrays import Floats, Indices
from certcbf.certificate.document import Certificate
from certcbf.certificate.mesh_view import mesh_view
from certcbf.errors import InputError
from certcbf.mesh.locate import sort_into_bins
from certcbf.mesh.triangulation import Mesh
from certcbf.sets.on_mesh.exact import ExactMesh
from certcbf.sets.on_mesh.rounding import UNKNOWN, Rounding, measure_rounding
from certcbf.version import __version__

Tables = dict[str, ArrayLike]

_PER_LINE = {"f": 4, "i": 24}
# Whatever could end a comment, join lines or form a trigraph, and all but printable ASCII.
_UNSAFE = re.compile(r"[^ -~]|[\\?]|(?<=\*)/|/(?=\*)")


def c_source(certificate: Certificate, prefix: str) -> bytes:
    """The file, whose two functions' names start with `prefix`."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(f"the prefix {prefix!r} must be a letter, then letters, digits or _")
    # It refuses a certificate that doubles cannot stand for.
    ExactMesh(certificate)
    view = mesh_view(certificate)
    mesh, W = view.mesh, view.W
    rounding = measure_rounding(mesh, W)
    live = (W <= 0)[mesh.simplices].any(axis=1)
    if len(thin := np.flatnonzero(live & (rounding.weight >= UNKNOWN))):
        raise InputError(
            f"simplex {thin[0]} is too thin for C's doubles to place a state in it; `SafeSet` in "
            "Python can, or learn on another mesh"
        )
    if mesh.axes is not None:
        method, kept = "grid", np.arange(len(mesh.simplices))
        tables = _grid_tables(mesh.axes, W, rounding)
    else:
        method, kept = "bins", np.flatnonzero(live)
        tables = _bin_tables(mesh, W, rounding, kept)
    choices, policy = np.unique(view.policy[kept], axis=0, return_inverse=True)
    tables |= {
        "lower": mesh.vertices.min(axis=0),
        "upper": mesh.vertices.max(axis=0),
        "policy": policy,
        "choice": view.inputs[choices],
    }
    folder = files("certcbf.export") / "templates"
    parts = [(folder / f"{name}.c").read_text("ascii") for name in ("head", method, "tail")]
    source = Template("".join(parts)).substitute(
        version=__version__,
        prefix=prefix,
        states=mesh.dimension,
        inputs=view.inputs.shape[1],
        description="\n".join(map(_comment, describe(certificate))),
        tables="\n".join(_table(name, values) for name, values in tables.items()),
    )
    return source.encode("ascii")


def describe(certificate: Certificate) -> list[str]:
    """What an export stands for and rests on, as lines."""
    report = certificate.report
    return [
        f"Problem: {certificate.name!r}",
        f"States: {list(certificate.state_names)}",
        f"Inputs: {list(certificate.input_names)}",
        f"SHA-256 of the certificate: {report.sha256}",
        f"Claim: {report.claim}",
        "Assuming that:",
        *(f"- {line}" for line in report.assumptions),
    ]


def _grid_tables(axes: tuple[Floats, ...], W: Floats, rounding: Rounding) -> Tables:
    lengths = [len(axis) for axis in axes]
    # Rounded up to powers of two, the bands are few, and each simplex needs only a small index.
    shares, exponents = np.frexp(rounding.band)
    bands, level = np.unique(np.ldexp(np.ceil(shares), exponents), return_inverse=True)
    return _cut_tables(list(axes)) | {
        "stride": len(W) // np.cumprod(lengths),
        "W": W,
        "error": rounding.weight.max(),
        "band": bands,
        "level": level,
    }


def _bin_tables(mesh: Mesh, W: Floats, rounding: Rounding, live: Indices) -> Tables:
    used, corners = np.unique(mesh.simplices[live], return_inverse=True)
    bins = sort_into_bins(Mesh(mesh.vertices[used], corners.reshape(len(live), -1)))
    # A state on a cut is in the bin below it, so each cut moves up to the next double.
    return _cut_tables([np.nextafter(cuts, np.inf) for cuts in bins.cuts]) | {
        "first_member": bins.starts,
        "member": bins.members,
        "corner": corners,
        "vertex": mesh.vertices[used],
        "W": W[used],
        "gradient": mesh.gradients[live],
        "error": rounding.weight[live],
        "band": rounding.band[live],
        "exposed": rounding.exposed[live].astype(np.intp),
    }


def _cut_tables(cuts: list[Floats]) -> Tables:
    return {"cut": np.concatenate(cuts), "first_cut": np.cumsum([0, *map(len, cuts)])}


def _table(name: str, values: ArrayLike) -> str:
    """C has no empty arrays, so an empty table gets one entry that is never read."""
    array = np.ravel(values) if np.size(values) else np.zeros(1)
    if array.dtype.kind == "f":
        kind = "double"
    else:
        kind = f"uint{next(bits for bits in (8, 16, 32) if array.max() < 2**bits)}_t"
    words, step = list(map(repr, array.tolist())), _PER_LINE[array.dtype.kind]
    lines = ",\n".join(",".join(words[k : k + step]) for k in range(0, len(words), step))
    return f"static const {kind} {name}[{len(words)}] = {{\n{lines}\n}};"


def _comment(text: str) -> str:
    safe = _UNSAFE.sub(lambda found: f"<U+{ord(found[0]):04X}>", text)
    return textwrap.fill(safe, 100, initial_indent=" * ", subsequent_indent=" *   ")
