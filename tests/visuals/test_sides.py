"""What version 2 adds to a picture and to the page."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import certcbf
from certcbf.cli import main
from sets.flows import CIRCLE, timed
from sets.plants import certify
from sets.tubes import band_fields

START = [{"quadratic": [[1, 0], [0, 1]], "linear": [0, 0], "constant": -0.04}]
SIDED = CIRCLE | {"open": [[1, "upper"]], "start": START, "W": lambda x: x[:, 1] ** 2 - 2}


def drawn(ode=None, **options):
    if ode is not None:
        box = {"state_lower": [-1, -1], "state_upper": [1, 1], "input_lower": [-1]}
        options["problem"] = certcbf.make_problem(**box, input_upper=[1], ode=ode, period=1)
    ax = certcbf.plot(certify(timed(**SIDED)), ax=Figure().add_subplot(), **options)
    handles, labels = ax.get_legend_handles_labels()
    return ax, dict(zip(labels, handles))


def test_sides_start_and_the_claim_are_shown():
    ax, parts = drawn()
    assert np.array(parts["open side: the claim ends"].get_segments()).tolist() == [
        [[-1, 1], [1, 1]]
    ]
    assert [line[0, 0] for line in parts["periodic side"].get_segments()] == [-1, 1]
    assert np.linalg.norm(parts["start"].get_path().vertices, axis=1) == pytest.approx(0.2, 0.01)
    assert "safe at all times, sampled every 1, up to an open side" in ax.texts[0].get_text()


def test_a_path_is_broken_at_the_seam_and_ends_beyond_an_open_side():
    _, parts = drawn(["0.7", "0.3*x2"], trajectories=[[0, 0.5]], steps=9)
    before, after = parts["trajectory of the model"].get_segments()
    assert before[:, 1] == pytest.approx(0.5 * np.exp(0.3 * before[:, 0] / 0.7))
    assert len(before) > 2 and before[-1, 0] <= 1 and after[0, 0] < -0.8
    assert after[-1] == pytest.approx([0.1, 0.5 * np.exp(0.9)])


def test_a_path_through_a_wall_is_an_escape():
    assert "trajectory of the model: LEAVES the set" in drawn(["0", "-1"], trajectories=2)[1]


def test_a_tube_has_a_page_but_no_view_of_a_mesh(tmp_path, capsys):
    source, page = str(tmp_path / "c.json"), tmp_path / "c.html"
    certify(band_fields()).save(source)
    assert main(["report", source, "-o", str(page)]) == 0
    assert page.read_text().count("<img") == 3 and "at least 25.0%" in page.read_text()
    assert main(["plot", source, "-o", str(tmp_path / "c.png"), "--show", "mesh"]) == 2
    assert "the rule tube has no mesh" in capsys.readouterr().err


@pytest.mark.parametrize(
    "changes",
    [
        {"disturbance": [2]},
        {"witness": {"box": {"lower": [5], "upper": [6]}, "lift": [[[], [], 0]]}},
        {"rows": [[[0], [1e300], 0], [[1], [1], 0]]},
    ],
)
def test_a_tube_that_is_not_valid_is_stamped_so(changes):
    ax = certcbf.plot(certify(band_fields() | changes), ax=Figure().add_subplot(), trajectories=3)
    assert "NOT PROVED" in [text.get_text() for text in ax.texts]


def test_a_start_may_have_a_negative_exponent(tmp_path):
    certify(band_fields()).save(tmp_path / "c.json")
    words = ["plot", str(tmp_path / "c.json"), "-o", str(tmp_path / "c.svg"), "--start", "-1e-3"]
    assert main(words) == 0
