"""Pictures on the caller's axes, or as the bytes of an image file."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from certcbf.certificate.document import Certificate, as_certificate
from certcbf.errors import InputError
from certcbf.files import PathLike
from certcbf.problem.definition import Problem
from certcbf.problem.reader import as_problem
from certcbf.visuals.layers import GREY, INK
from certcbf.visuals.picture import Picture, draw
from certcbf.visuals.plane import Plane, choose_plane
from certcbf.visuals.views import USUAL_STEPS

_PANEL_INCHES = (5.2, 4.3)
_DOTS_PER_INCH = 170
# For the scripts that Matplotlib's own font lacks, on Linux, Windows and macOS.
_SPARE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_STYLE: dict[str, Any] = {
    "axes.edgecolor": "#b9c0c9",
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.1,
    "font.size": 9.5,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,
    # With a fixed salt and no date, the same certificate gives the same bytes.
    "svg.hashsalt": "certcbf",
    "text.color": INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plot(
    certificate: Certificate | PathLike,
    *,
    ax: Axes | None = None,
    show: str = "set",
    axes: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
    input_name: str | None = None,
    trajectories: int | ArrayLike | None = None,
    steps: int = USUAL_STEPS,
    problem: Problem | PathLike | None = None,
) -> Axes:
    """Draw a certificate with its verdict, and return the axes.

    Args:
        certificate: a `Certificate`, or the path of one. It need not be valid.
        ax: the Matplotlib axes to draw on; by default, those of a new pyplot figure.
        show: `"set"`, `"W"`, `"gamma"`, `"policy"` or `"mesh"`.
        axes: the names of the states across and up; by default, the first two.
        at: values of the other states, by name; by default, the middle of the set.
        input_name: the input that `"policy"` shows; by default, the first.
        trajectories: how many to start on the set's rim, or their starts with shape (count, n).
            By default there are 12 with a `problem`, and otherwise none.
        steps: the length of each trajectory.
        problem: a `Problem`, a problem file or an example's name, whose model moves the
            trajectories. Without a model they follow the certificate's interpolated successors.

    Raises:
        InputError: an argument is wrong, or the certificate is malformed.
    """
    certificate = as_certificate(certificate)
    if problem is not None:
        problem = as_problem(problem)
    plane = choose_plane(certificate, axes, at)
    picture = Picture(show, input_name, trajectories, steps, problem)
    if ax is not None:
        draw(ax, plane, picture)
        ax.legend(loc="upper right", fontsize="x-small").set_zorder(9)
        return ax
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=_PANEL_INCHES, layout="constrained")
    try:
        return _fill(figure, plane, [picture])[0]
    except InputError:
        pyplot.close(figure)
        raise


def render(plane: Plane, pictures: Sequence[Picture], file_format: str) -> bytes:
    """An image file with a panel for each picture, whatever the user's Matplotlib settings."""
    rows, columns = _layout(len(pictures))
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _SPARE_FONTS if name in installed)]
    stream = io.BytesIO()
    with style.context(["default", _STYLE | {"font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        figure = Figure(figsize=size, layout="constrained")
        _fill(figure, plane, pictures)
        metadata = _NO_DATE.get(file_format)
        figure.savefig(stream, format=file_format, dpi=_DOTS_PER_INCH, metadata=metadata)
    return stream.getvalue()


def _layout(count: int) -> tuple[int, int]:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def _fill(figure: Figure, plane: Plane, pictures: Sequence[Picture]) -> list[Axes]:
    """Draw the panels, with one legend below them all."""
    rows, columns = _layout(len(pictures))
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(pictures))]
    entries: dict[str, Artist] = {}
    for ax, picture in zip(panels, pictures):
        draw(ax, plane, picture)
        ax.locator_params("x", nbins=5)
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    letters = sum(len(text) + 8 for text in entries)
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=len(entries) if letters <= 84 * columns else 2 * columns,
        fontsize=8,
        frameon=False,
        columnspacing=1.4,
        handlelength=1.6,
    )
    return panels
