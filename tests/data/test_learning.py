"""From data to a valid certificate whose closed loop stays in the set."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import load_rows
from benchmarks.datasets import oscillator_grid, oscillator_step, pendulum_step, random_pendulum
from certcbf import NoSafeSetError, check, learn
from certcbf.audit.simulation.closed_loop import run_closed_loop
from certcbf.certificate.mesh_view import mesh_view
from certcbf.sets.rules import invariant_set

MAXIMAL_PENDULUM = 2.56


def assert_safe(certificate, step, count=200, steps=50):
    assert certificate.report.valid
    starts = invariant_set(certificate).starts(count, np.random.default_rng(0))
    assert not run_closed_loop(certificate, step, starts, steps).escaped.any()


def learned_from_grid(folder, digits):
    """A grid of thirds, printed with so many digits."""
    axis = np.linspace(-1, 1, 19)
    states = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    table = np.hstack([states, states @ [[0.2, -0.4], [0.4, 0.2]]])
    np.savetxt(folder / "d.csv", table, f"%.{digits}f", ",", header="a,b,a_next,b_next")
    (folder / "p.toml").write_text(
        'state = { names = ["a", "b"], lower = [-1, -1], upper = [1, 1] }\n'
        'data = { file = "d.csv" }\nbounds = { lipschitz = 0.45, noise = 2e-4 }'
    )
    return learn(folder / "p.toml")


def test_a_grid_rounded_in_print_is_still_a_grid(tmp_path):
    rounded, clean = (learned_from_grid(tmp_path, digits) for digits in (4, 15))
    assert np.array_equal(mesh_view(rounded).mesh.simplices, mesh_view(clean).mesh.simplices)
    assert rounded.volume == pytest.approx(clean.volume, rel=1e-3)


def test_scattered_samples_with_one_input_each():
    problem = random_pendulum(1500)
    certificate = learn(problem, cells=40)
    assert_safe(certificate, pendulum_step)
    assert not certificate.estimated
    assert check(certificate, problem=problem).valid


def test_estimates_are_said_to_be_estimates():
    problem = replace(random_pendulum(1500), bounds=())
    certificate = learn(problem, cells=40, estimate_bounds=True)
    assert certificate.estimated
    assert "estimate" in certificate.report.to_text().lower()


def test_noise_beyond_the_input_gives_no_set_and_says_so():
    with pytest.raises(NoSafeSetError, match="The noise alone does"):
        learn(random_pendulum(500, noise=0.2), cells=20)


@pytest.mark.slow
def test_random_pendulum_target():
    certificate = learn(random_pendulum())
    assert certificate.volume >= 0.6 * MAXIMAL_PENDULUM
    assert_safe(certificate, pendulum_step, 4000, 500)


@pytest.mark.slow
def test_oscillator_grid_target():
    certificate = learn(oscillator_grid())
    assert certificate.volume >= 23
    assert_safe(certificate, oscillator_step, 4000, 500)


@pytest.mark.slow
def test_a_million_rows_load_whole_and_fit_within_two_gigabytes():
    table, log, fitted = load_rows.measure().values()
    assert (table["transitions"], log["transitions"]) == (1_000_000, 999_999)
    assert max(table["megabytes"], log["megabytes"], fitted["megabytes"]) < 2000
