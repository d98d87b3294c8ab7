"""A region's bound may only tighten the one around it."""

import pytest

from certcbf import InputError, load_problem

PROBLEM = """
[state]
lower = [-1, -1]
upper = [1, 1]
[model]
next = ["x2/2", "x1**3/12"]
[bounds]
hessian = [[[0, 0], [0, 0]], [[0.5, 0], [0, 0]]]
[[bounds.regions]]
lower = [-0.2, -1]
upper = [0.2, 1]
hessian = """


def with_region(folder, hessian):
    (folder / "a.toml").write_text(PROBLEM + hessian)
    return load_problem(folder / "a.toml")


def test_one_number_is_compared_with_the_largest_entry(tmp_path):
    assert (with_region(tmp_path, "0.1").bounds[1].value == 0.1).all()


@pytest.mark.parametrize("hessian", ["0.6", "[[[0.1, 0], [0, 0]], [[0.1, 0], [0, 0]]]"])
def test_a_looser_hessian_is_refused(tmp_path, hessian):
    with pytest.raises(InputError, match="its hessian is looser"):
        with_region(tmp_path, hessian)
