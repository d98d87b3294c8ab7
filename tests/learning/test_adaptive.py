import re

import pytest

from certcbf import InputError, learn
from certcbf.certificate.mesh_view import mesh_view
from learning.plants import TURN, turning


def rounds(problem, **arguments):
    """The certificate, with the samples and the volume after each round."""
    lines = []
    certificate = learn(problem, progress=lines.append, **arguments)
    found = re.findall(r"([\d,]+) samples: (?:volume (\S+)|no set)", "\n".join(lines))
    return certificate, [(int(n.replace(",", "")), float(volume or 0)) for n, volume in found]


@pytest.mark.parametrize("rule", ["theorem1", "reach"])
def test_linear_beats_the_uniform_grid_and_its_volume_never_falls(rule):
    certificate, history = rounds("linear", rule=rule, cells=5, max_samples=453)
    counts, volumes = zip(*history)
    assert counts[0] == 36 and len(counts) > 3 and counts[-1] <= 453
    assert list(volumes) == sorted(volumes)
    assert certificate.volume == pytest.approx(volumes[-1], rel=1e-5)
    assert certificate.volume > learn("linear", rule=rule).volume


def test_nonlinear_matches_the_uniform_volume_with_a_third_of_the_samples():
    certificate = learn("nonlinear", max_samples=3400)
    assert len(mesh_view(certificate).W) <= 3400 and certificate.volume >= 3.4164


def test_ico_refines_until_it_has_a_set_and_then_grows_it():
    problem = turning(cells=[3, 3])
    certificate, history = rounds(problem, method="ico", max_samples=60)
    volumes = [volume for _, volume in history]
    assert volumes[0] == 0 < min(filter(None, volumes)) < certificate.volume


@pytest.mark.slow
def test_ico_on_linear_beats_the_uniform_grid():
    assert learn("linear", method="ico", cells=5, max_samples=453).volume > learn("linear").volume


def test_a_simulator_is_called_within_the_budget_and_never_twice(tmp_path):
    calls, stop_at = [], [60]

    def simulator(x, u):
        if len(calls) in stop_at:
            stop_at.clear()
            raise KeyboardInterrupt
        calls.append(tuple(x))
        return TURN @ x

    problem = turning(model=simulator, cells=[6, 6])
    arguments = {"max_samples": 120, "checkpoint": tmp_path / "samples.csv"}
    partial, whole = learn(problem, **arguments), learn(problem, **arguments)
    assert len(set(calls)) == len(calls) <= 120
    assert partial.volume < whole.volume
    assert whole.data == learn(problem, max_samples=120).data


def test_a_box_that_is_safe_whole_stops_early():
    problem = turning(state_lower=[-1, -1], state_upper=[1, 1], cells=[4, 4])
    certificate = learn(problem, max_samples=2000)
    assert certificate.volume > 3.9 and len(mesh_view(certificate).W) < 1000


def test_a_budget_below_the_coarsest_grid_is_refused():
    with pytest.raises(InputError, match="takes 9 samples"):
        learn("linear", max_samples=8)
