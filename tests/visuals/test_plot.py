import json
import math

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import same_color
from matplotlib.figure import Figure

import certcbf
from certcbf import InputError, plot
from certcbf.certificate.mesh_view import mesh_view
from certcbf.visuals.layers import BLUE
from certcbf.visuals.plane import choose_plane
from certcbf.visuals.shapes import set_outline
from visuals.balls import (
    CASES,
    RADIUS,
    as_certificate,
    ball,
    ball_fields,
    with_bad_simplex,
)


def labelled(ax, label):
    return dict(zip(*ax.get_legend_handles_labels()[::-1]))[label]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def words(ax):
    return "\n".join(text.get_text() for text in ax.texts)


def area(polygons):
    """Holes run the other way round, so they count against the area."""
    doubled = (p[:, 0] @ np.roll(p[:, 1], -1) - p[:, 1] @ np.roll(p[:, 0], -1) for p in polygons)
    return abs(sum(doubled)) / 2


def area_of(patch):
    return area(patch.get_path().to_polygons())


def value_at(ax, x, y):
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = (y - bottom) / (top - bottom) * rows, (x - left) / (right - left) * columns
    return image.get_array()[int(row), int(column)]


def plant(model, n=2):
    return certcbf.make_problem(
        state_lower=[-1] * n, state_upper=[1] * n, input_lower=[-1], input_upper=[1], model=model
    )


def test_the_outline_has_the_volume_that_the_checker_reports(ax):
    certificate = ball()
    assert plot(certificate, ax=ax) is ax
    assert area_of(labelled(ax, "safe set")) == pytest.approx(certificate.volume, rel=1e-9)
    assert "valid under its stated assumptions" in words(ax)


def test_the_outline_keeps_holes_and_plateaus_at_zero(ax):
    fields = ball_fields()
    W = [0 if -0.5 < w <= 0 else abs(w) for w in fields["W"]]
    certificate = as_certificate(fields | {"W": W})
    plot(certificate, ax=ax)
    assert 0 < certificate.volume < 1.8
    assert area_of(labelled(ax, "claimed set, NOT proved")) == pytest.approx(certificate.volume)


@settings(max_examples=settings.default.max_examples // 2)
@given(st.integers(0, 2**32))
def test_the_outline_is_exact_on_ragged_meshes(seed):
    rng = np.random.default_rng(seed)
    fields = ball_fields(cells=6)
    kept = rng.random(len(fields["simplices"])) < 0.8
    used, simplices = np.unique(np.array(fields["simplices"])[kept], return_inverse=True)
    fields |= {key: np.array(fields[key])[kept].tolist() for key in ("policy", "gamma", "c")}
    fields |= {
        "vertices": np.array(fields["vertices"])[used].tolist(),
        "simplices": simplices.reshape(-1, 3).tolist(),
        "W": rng.integers(-2, 3, len(used)).tolist(),
        "transitions": [],
    }
    certificate = as_certificate(fields)
    outline = set_outline(choose_plane(certificate, None, None))
    assert area(outline.to_polygons()) == pytest.approx(certificate.volume)


@pytest.mark.parametrize(
    ("n", "height", "grid"), [(3, None, False), (3, 0.55, True), (4, 0.3, True)]
)
def test_a_slice_of_a_ball_is_a_disc(ax, n, height, grid):
    fields = ball_fields(n, {3: 8, 4: 4}[n])
    if not grid:
        fields["simplices"] = [row[::-1] for row in fields["simplices"]]
    plot(as_certificate(fields), ax=ax, show="mesh", at=height and {"x3": height})
    disc = math.pi * (RADIUS**2 - (height or 0) ** 2)
    assert {3: 0.88, 4: 0.7}[n] * disc < area_of(ax.patches[0]) < disc
    assert f"slice at x3 = {height or 0}" in words(ax)
    # The cut simplices tile the slice once, even where it runs along their facets.
    cells = ax.collections[-1].get_paths()
    assert sum(area([cell.vertices]) for cell in cells) == pytest.approx(4, rel=1e-4)


def test_a_slice_that_misses_the_set_says_so(ax):
    plot(ball(3, 8), ax=ax, at={"x3": 1}, trajectories=3)
    assert legend(ax) == ["no state of this slice has W ≤ 0", "state set"]


def test_a_line_shows_the_set_as_a_band_under_w(ax):
    plot(ball(1), ax=ax)
    band = labelled(ax, "safe set").get_path().get_extents()
    assert (band.x0, band.x1) == pytest.approx((-RADIUS, RADIUS))
    x, W = ax.lines[0].get_data()
    assert np.allclose(W, abs(x) - RADIUS)


def test_the_colours_are_those_of_the_fields():
    certificate = ball()
    shown = {
        view: plot(certificate, ax=Figure().add_subplot(), show=view, axes=["x2", "x1"])
        for view in ("W", "gamma", "policy")
    }
    assert value_at(shown["W"], 0, 0.5) == pytest.approx(-0.3, abs=0.01)
    assert [value_at(shown["gamma"], 0, x1) for x1 in (-0.5, 0.5, 0.99)] == [0.25, 0.5, 0]
    swatches = [text.get_text() for text in shown["policy"].images[0].colorbar.ax.get_yticklabels()]
    assert [swatches[int(value_at(shown["policy"], 0, x1))] for x1 in (-0.5, 0.5)] == ["1", "-1"]
    assert value_at(shown["policy"], 0.9, 0.9) is np.ma.masked
    assert (shown["W"].get_xlabel(), shown["W"].get_ylabel()) == ("x2", "x1")


def test_a_reach_certificate_shows_gamma_only_where_it_has_planes(ax):
    certificate = certcbf.learn("double-integrator", cells=16)
    plot(certificate, ax=ax, show="gamma")
    view = mesh_view(certificate)
    centres = view.mesh.vertices[view.mesh.simplices].mean(axis=1)
    shown = np.array([np.ma.filled(value_at(ax, *centre), -1) for centre in centres])
    assert 0 < np.isnan(view.gamma).sum() < len(centres)
    assert shown.tolist() == np.nan_to_num(view.gamma, nan=-1).tolist()


def test_a_policy_that_blends_is_drawn_blended_for_the_named_input(ax):
    fields = json.loads((CASES / "invalid-boundary-2d.json").read_text())
    fields |= {
        "input_set": {"lower": [0, 0], "upper": [9, 9]},
        "inputs": [[1, 0], [1, 8]],
        "policy": [[0, 1, 1], [0, 0, 1]],
    }
    plot(as_certificate(fields), ax=ax, show="policy", input_name="u2")
    assert value_at(ax, 0.5, 0) == pytest.approx(6, abs=0.05)


def test_what_keep_and_avoid_forbid_is_hatched(ax):
    keep = [{"linear": [1, 0], "constant": -0.95}]
    square = [{"linear": [1, 0], "constant": 0.8}, {"linear": [0, 1], "constant": 0.8}]
    plot(ball(keep=keep, avoid=[square]), ax=ax)
    points = [(0.97, 0), (-0.9, -0.9), (0.93, 0), (-0.9, 0), (0, -0.9)]
    hatched = labelled(ax, "forbidden").get_path().contains_points(points)
    assert hatched.tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("n", "show"), [(1, "set"), (1, "W"), (2, "set"), (2, "gamma"), (2, "policy"), (3, "mesh")]
)
def test_an_invalid_certificate_never_looks_valid(ax, n, show):
    fields, _ = with_bad_simplex(ball_fields(n, 6), [0.3] * n)
    plot(as_certificate(fields), ax=ax, show=show)
    assert "INVALID: fails" in words(ax)
    assert "NOT PROVED" in words(ax)
    assert any(entry.startswith("fail") for entry in legend(ax))
    assert "safe" not in ax.get_title("left") + "".join(legend(ax))
    assert not any(same_color(patch.get_edgecolor(), BLUE) for patch in ax.patches)


def test_the_failing_simplex_is_the_one_marked(ax):
    fields, corners = with_bad_simplex(ball_fields(), [0.3, -0.2])
    plot(as_certificate(fields), ax=ax)
    (marked,) = labelled(ax, "failing simplex").get_paths()
    assert marked.vertices[:3].tolist() == corners.tolist()


def test_a_failure_off_the_slice_is_projected_onto_it(ax):
    fields, corners = with_bad_simplex(ball_fields(3, 8), [0.3, -0.2, 0.6])
    plot(as_certificate(fields), ax=ax)
    assert np.allclose(labelled(ax, "failure, projected").get_xydata(), corners.mean(axis=0)[:2])


def test_no_set_is_drawn_on_a_broken_mesh(ax):
    fields = ball_fields()
    fields["simplices"][0] = [0, 100, 288]
    plot(as_certificate(fields), ax=ax, trajectories=3)
    assert "fails mesh" in words(ax)
    assert legend(ax) == ["state set", "failing simplex"]


def test_estimated_bounds_are_stated(ax):
    assert "ESTIMATED" in words(plot(ball(estimated=True), ax=ax))


def test_trajectories_without_a_model_follow_the_samples(ax):
    plot(ball(), ax=ax, trajectories=[-0.6, 0.3], steps=1)
    (path,) = labelled(ax, "trajectory of interpolated samples").get_segments()
    assert np.allclose(path, [[-0.6, 0.3], [-0.01, 0.08]])


def test_trajectories_start_all_round_the_rim_and_follow_the_model(ax):
    plot(ball(), ax=ax, problem=plant(["x1/2", "x2/2"]), steps=2)
    paths = np.array(labelled(ax, "trajectory of the model").get_segments())
    assert paths.shape == (12, 3, 2)
    assert np.allclose(paths[:, 2], paths[:, 0] / 4)
    assert np.allclose(np.linalg.norm(paths[:, 0], axis=1), RADIUS, atol=0.02)
    assert np.linalg.norm(paths[:, 0].mean(axis=0)) < 0.2


def test_an_escape_is_marked(ax):
    plot(ball(), ax=ax, problem=plant(["2*x1", "0*x2"]), trajectories=[[0.3, 0], [0, 0.3]])
    (path,) = labelled(ax, "trajectory of the model: LEAVES the set").get_segments()
    assert np.allclose(path[:, 0], [0.3, 0.6, 1.2])
    assert len(labelled(ax, "trajectory of the model").get_segments()) == 1


def test_on_a_line_trajectories_run_up_the_steps(ax):
    plot(ball(1), ax=ax, trajectories=[[0.7]], steps=1)
    (path,) = labelled(ax, "trajectory of interpolated samples").get_segments()
    assert np.allclose(path, [[0.7, 0], [0.02, 1]])
    assert ax.get_ylabel() == "step"


def test_names_stay_text(ax):
    meta = {
        "name": r"$\nonsense$",
        "state_names": ["$x^$", "a\nb\xa0c"],
        "input_names": [r"$\frac$"],
    }
    plot(ball(meta=meta), ax=ax, show="policy")
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x^$", "a\\nb\xa0c")
    assert ax.get_title("left") == r"$\nonsense$: policy"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"show": "w"}, "show must be one of"),
        ({"axes": ["x1", "x1"]}, "two different states"),
        ({"axes": ["x1", "speed"]}, "no state 'speed'; its states are x1, x2, x3"),
        ({"at": {"x1": 0}}, "it is on an axis"),
        ({"at": {"x3": 2}}, "the mesh runs from -1 to 1"),
        ({"at": {"x3": math.nan}}, "the mesh runs from -1 to 1"),
        ({"at": {"x3": "middle"}}, "at must map"),
        ({"at": [0.5]}, "at must map"),
        ({"show": "policy", "input_name": "v"}, "no input 'v'"),
        ({"input_name": "u1"}, "goes with the view 'policy'"),
        ({"show": "W", "trajectories": 2}, "in the view 'set'"),
        ({"trajectories": -1}, "from 0 to 1000"),
        ({"trajectories": [[0, 0]]}, r"shape \(count, 3\)"),
        ({"trajectories": [[0.9, 0, 0]]}, "outside the set"),
        ({"trajectories": 1, "steps": 0}, "steps must be"),
        ({"problem": "pendulum"}, "of another plant"),
    ],
)
def test_wrong_arguments_are_named(ax, arguments, message):
    with pytest.raises(InputError, match=message):
        plot(ball(3, 4), ax=ax, **arguments)


def test_without_axes_a_pyplot_figure_is_made_and_settings_are_left_alone():
    from matplotlib import pyplot

    pyplot.close("all")  # The manual's examples leave a figure open.
    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    figure = plot(CASES / "valid-autonomous.json").figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)
    with pytest.raises(InputError, match="no inputs"):
        plot(CASES / "valid-autonomous.json", show="policy")
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == before
