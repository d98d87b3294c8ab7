"""A polytope's file is read in the one way that it can be meant, or refused with the setting."""

import numpy as np
import pytest
from scipy.io import savemat

from importing.invariant_sets import TIGHT
from importing.saving import save_v73, without

H, h = TIGHT["H"], np.array(TIGHT["h"], dtype=float)
JOINED = np.column_stack([H, h])
PLANT = without(TIGHT, "H", "h")
CALM = without(TIGHT, "disturbance")
TURNED = TIGHT | {name: np.transpose(TIGHT[name]) for name in "HABK"}
MPT3 = {"H": JOINED, "A": H, "b": h, "He": np.zeros((0, 3))}
OTHER = {"A": 2 * H, "b": h}

# The arrays, what the refusal says, and the flags with which they are read as TIGHT is.
UNCERTAIN = {
    "sign": (without(TIGHT, "feedback"), "A - B K is 0.5", "--set feedback=-Kx"),
    "joined": (PLANT | {"H": JOINED}, "halfspaces=Ab", "--set halfspaces=Ab"),
    "transposed": (TURNED, "transposed=H,A,B,K", "--set transposed=H,A,B,K"),
    "no disturbance": (CALM, "disturbance=0", "--set disturbance=0.5,0.5"),
    "ball or box": (CALM | {"disturbance": 0.5}, "a ball", "--set disturbance=0.5,0.5"),
    "two disturbances": (
        TIGHT | {"disturbance_upper": 0.1},
        "either disturbance",
        "--ignore disturbance_upper",
    ),
    "no input limit": (
        without(TIGHT, "input_upper") | {"umax": 2},
        "input_upper=VARIABLE",
        "--name input_upper=umax",
    ),
    "no state limit": (without(TIGHT, "state_lower"), "-inf if", "--set state_lower=-1"),
    "two plants": (TIGHT | {"flow": {"A": np.eye(2)}}, "'A' or 'flow.A'", "--name A=A"),
    "two sets": (PLANT | {"X": OTHER, "O": without(MPT3, "H")}, "'X.A' or 'O.A'", "--name H=O.A"),
    "two of MPT3's": (PLANT | {"X": MPT3, "O": MPT3}, "'X.H' or 'O.H'", "--ignore X"),
    "disturbance matrix": (TIGHT | {"E": 2 * np.eye(2)}, "--ignore", "--ignore E"),
    "affine": (TIGHT | {"f": [0, 1]}, "offset=VARIABLE", "--ignore f"),
    "continuous": (TIGHT | {"Ts": 0}, "continuous time", "--ignore Ts"),
    "equalities": (PLANT | {"O": MPT3 | {"He": [[1, 0, 0]]}}, "equalities", "--ignore O.He"),
}
CERTAIN = {
    "MPT3": PLANT | {"Oinf": MPT3},
    "A and b": PLANT | {"P": {"A": H, "b": h}},
    "A and b beside a system": without(PLANT, "A", "B")
    | {"A": H, "b": h, "sys": {"A": TIGHT["A"], "B": TIGHT["B"]}},
    "joined, with h": TIGHT | {"H": JOINED},
    "the same plant twice": TIGHT | {"sys": {"A": TIGHT["A"], "Ts": 0.1, "f": [0, 0]}},
    "other sign": TIGHT | {"K": -TIGHT["K"], "feedback": "u = K*x"},
    "ends": CALM | {"disturbance_lower": -0.5, "disturbance_upper": [0.5, 0.5]},
    "single precision": TIGHT | {"A": np.float32(TIGHT["A"])},
}
WRONG = {
    "unbounded": (TIGHT | {"H": H[:3], "h": h[:3]}, "unbounded"),
    "empty": (TIGHT | {"h": [1, 1, -2, 1]}, "empty"),
    "flat": (TIGHT | {"h": [1, 1, -1, 1]}, "no volume"),
    "no plant": ({"H": JOINED, "A": H, "b": h}, "the plant's A is square"),
    "no gain": (without(TIGHT, "K"), "has no K"),
    "other h": (TIGHT | {"H": JOINED, "h": 2 * h}, "the last is not h"),
    "short h": (TIGHT | {"h": h[:3]}, "needs 4 numbers"),
    "wide gain": (TIGHT | {"K": [1, 2, 3]}, "must be 1 x 2"),
    "NaN": (TIGHT | {"state_upper": [1, np.nan]}, "is nan"),
    "infinite row": (TIGHT | {"h": [1, 1, 1, np.inf]}, "is inf"),
    "huge": (TIGHT | {"A": 1e300 * np.eye(2)}, "beyond 1e+30"),
    "crossed": (TIGHT | {"input_lower": 3}, "nothing is between"),
    "ends as widths": (TIGHT | {"disturbance": [-0.5, 0.5]}, "cannot be negative"),
    "other word": (TIGHT | {"feedback": "minus"}, "Kx or -Kx"),
    "complex": (TIGHT | {"K": TIGHT["K"] + 0j}, "real numbers"),
}


def save_mat(path, arrays):
    savemat(path, arrays, appendmat=False)


@pytest.mark.parametrize("name", UNCERTAIN)
def test_what_is_uncertain_is_refused_until_it_is_settled(convert, name):
    arrays, refusal, flags = UNCERTAIN[name]
    code, printed, fields = convert(arrays, save=save_mat)
    assert (code, fields) == (2, None) and refusal in printed
    assert convert(arrays, *flags.split(), save=save_mat)[::2] == (0, convert(TIGHT)[2])


@pytest.mark.parametrize("name", CERTAIN)
def test_what_is_certain_is_read(convert, name):
    assert convert(CERTAIN[name], save=save_mat)[::2] == (0, convert(TIGHT)[2])


@pytest.mark.parametrize("name", WRONG)
def test_what_is_wrong_is_named(convert, name):
    code, printed, fields = convert(WRONG[name][0])
    assert (code, fields) == (2, None) and WRONG[name][1] in printed


def test_a_square_matrix_of_matlab_s_hdf5_is_not_transposed(convert):
    _, _, fields = convert(without(TIGHT, "feedback"), "--set", "feedback=-Kx", save=save_v73)
    assert fields["step"]["A"] == [[0, 0.5, 0], [1.5, 1, 1]]


def test_a_list_of_transposed_matrices_is_read_whole(convert):
    assert convert(TURNED | {"transposed": list("HABK")})[::2] == (0, convert(TIGHT)[2])


def test_a_disturbance_that_is_not_centred_keeps_its_side(convert):
    lopsided = CALM | {"disturbance_lower": [-0.5, 0], "disturbance_upper": [0.25, 0.5]}
    code, _, fields = convert(lopsided)
    assert (code, fields["step"]["c"], fields["disturbance"]) == (0, [-0.125, 0.25], [0.375, 0.25])
    code, printed, _ = convert(lopsided | {"disturbance_lower": [-0.6, 0]})
    assert code == 1 and "d = (-0.6, " in printed


def test_an_infinite_limit_is_filled_in_and_said(convert):
    code, printed, fields = convert(
        TIGHT | {"state_upper": [np.inf, 1]}, "--set", "input_lower=-inf"
    )
    assert code == 0 and "infinite limits of x1, u1" in printed
    assert fields["state_set"]["upper"] == [1.02, 1] and fields["input_set"]["upper"] == [2]


@pytest.mark.parametrize("flags", ["--index-base 1", "--ignore nothing", "--set L=1"])
def test_a_flag_that_means_nothing_here_is_refused(convert, flags):
    assert convert(TIGHT, *flags.split())[::2] == (2, None)
