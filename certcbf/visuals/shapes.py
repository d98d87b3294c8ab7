"""The outlines that a picture needs: the set, what is forbidden, and simplices cut by a slice.

On a line, an outline is a band: its second coordinate runs from 0 to 1 up the axes.
"""

import contourpy
import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path

from certcbf.arrays import Floats, Indices
from certcbf.certificate.decode import floats
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.facts import Quadratic
from certcbf.visuals.plane import Plane, drawable

# A slice often holds whole facets. Moved by this share of the mesh, it cuts the simplices on one
# side of them only.
_NUDGE = 1e-7


def set_outline(plane: Plane) -> Path:
    """Of {W <= 0}: exact with two states, and otherwise to within a step of the lattice."""
    certificate = plane.certificate
    W, mesh = drawable(certificate.W), certificate.mesh
    live = mesh.simplices[(W <= 0)[mesh.simplices].any(axis=1)]
    if not (plane.meshed and len(live)):
        return Path(np.empty((0, 2)))
    if mesh.dimension != 2:
        return _region(plane.ticks, np.nan_to_num(plane.W, nan=max(np.abs(W).max(), 1e-300)))
    x, y = mesh.vertices[:, plane.shown].T
    # A filled band holds its lower level but not its upper one, hence the sign.
    band = Figure().add_subplot().tricontourf(x, y, live, -W, levels=[0, 1 - 2 * W.min()])
    return band.get_paths()[0]


def forbidden_outline(plane: Plane) -> Path:
    """Of the states that break a `keep` or lie in an `avoid`."""
    certificate = plane.certificate
    if not (certificate.keep or certificate.avoid):
        return Path(np.empty((0, 2)))
    ticks = plane.lattice(plane.window)
    states = plane.states(ticks)
    clearance = np.full(len(states), np.inf)
    for f in certificate.keep:
        # A state on the very edge of a `keep` is allowed.
        clearance = np.minimum(clearance, np.nextafter(-_evaluate(f, states), np.inf))
    for obstacle in certificate.avoid:
        clearance = np.minimum(clearance, np.max([_evaluate(f, states) for f in obstacle], axis=0))
    return _region(ticks, drawable(clearance))


def cross_sections(plane: Plane, simplices: Indices) -> Floats:
    """The polygons in which the plane meets these simplices, with shape (count, corners, 2)."""
    mesh = plane.certificate.mesh
    if not plane.hidden:
        corners = mesh.vertices[mesh.simplices[simplices]][:, :, plane.shown]
        return corners if mesh.dimension == 2 else _rectangles(corners, np.array([0.0, 1.0]))
    part = Mesh(mesh.vertices, mesh.simplices[np.intersect1d(simplices, plane.near)])
    solid = part.volumes > 0
    corners = part.vertices[part.simplices[solid]]
    sides = corners[:, :, plane.shown]
    polygons = _rectangles(sides[:, :, :1], np.stack([sides.min(1), sides.max(1)], 1)[:, :, 1])
    offsets = np.tile(_nudged_origin(plane), (*polygons.shape[:2], 1))
    offsets[:, :, plane.shown] = polygons
    weights = np.einsum("sja,sca->scj", part.gradients[solid], offsets - corners[:, :1])
    weights[:, :, 0] += 1
    # A simplex is where all its barycentric weights are at least 0.
    polygons = np.concatenate([polygons, weights], axis=2)
    for column in range(2, polygons.shape[2]):
        polygons = _clip(polygons, column)
    polygons = polygons[:, :, :2]
    size = plane.window.upper - plane.window.lower
    return polygons[(np.ptp(polygons, axis=1) > 100 * _NUDGE * size).all(axis=1)]


def _nudged_origin(plane: Plane) -> Floats:
    vertices = plane.certificate.mesh.vertices
    inward = np.where(plane.origin > vertices.mean(axis=0), -1, 1) * np.ptp(vertices, axis=0)
    # Unequal steps, or the plane would stay in the diagonal facets of a grid.
    return np.asarray(plane.origin + _NUDGE * inward / np.sqrt(2 + np.arange(len(inward))))


def _rectangles(across: Floats, up: Floats) -> Floats:
    """Each spans the values `across` (count, any, 1), and `up` (count, 2) or (2,)."""
    x = np.hstack([across.min(axis=1), across.max(axis=1)])[:, [0, 1, 1, 0]]
    return np.stack(np.broadcast_arrays(x, up[..., [0, 0, 1, 1]]), axis=2)


def _clip(polygons: Floats, column: int) -> Floats:
    """The part of each convex polygon where this column is at least 0, with one corner more.

    A polygon with fewer corners repeats its last, and one with none is left out.
    """
    polygons = polygons[(polygons[:, :, column] >= 0).any(axis=1)]
    count, corners, columns = polygons.shape
    following = np.roll(polygons, -1, axis=1)
    here, there = polygons[:, :, column], following[:, :, column]
    crosses = (here >= 0) != (there >= 0)
    share = np.divide(here, here - there, out=np.zeros_like(here), where=crosses)
    crossings = polygons + share[:, :, None] * (following - polygons)
    points = np.stack([polygons, crossings], axis=2).reshape(count, 2 * corners, columns)
    kept = np.stack([here >= 0, crosses], axis=2).reshape(count, 2 * corners)
    ranks = np.minimum(np.arange(corners + 1), kept.sum(axis=1, keepdims=True) - 1)
    order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), ranks, axis=1)
    return np.take_along_axis(points, order[:, :, None], axis=1)


def _evaluate(f: Quadratic, states: Floats) -> Floats:
    """`f` at `states` (P, n), scaled so that no coefficient overflows."""
    rows = [*f.quadratic, f.linear, (f.constant,) * len(f.linear)]
    scale = max(abs(entry) for row in rows for entry in row) or 1
    table = floats([[entry / scale for entry in row] for row in rows])
    return np.asarray(((states @ table[:-2] + table[-2]) * states).sum(axis=1) + table[-1, 0])


def _region(ticks: list[Floats], values: Floats) -> Path:
    """Of the points of a lattice where `values` (P,) are at most 0."""
    if len(ticks) == 1:
        ticks, values = [ticks[0], np.array([0.0, 1.0])], np.tile(values, 2)
    x, y = ticks
    contours = contourpy.contour_generator(
        x, y, values.reshape(len(y), len(x)), fill_type="OuterCode"
    )
    points, codes = contours.filled(2 * min(values.min(), 0) - 1, 0)[:2]
    paths = [Path(np.asarray(xy), np.asarray(steps)) for xy, steps in zip(points, codes)]
    return Path.make_compound_path(*paths)
