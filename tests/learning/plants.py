"""Small problems that the learners' tests share."""

import numpy as np

from certcbf import make_problem

TURN = np.array([[0.2, 0.4], [-0.4, 0.2]])


def turning(**changes):
    """A contraction on a box that it does not keep whole."""
    arguments = {
        "state_lower": [-0.4, -1],
        "state_upper": [1, 0.4],
        "model": ["0.2*x1 + 0.4*x2", "-0.4*x1 + 0.2*x2"],
        "cells": [10, 10],
        "lipschitz": 0.45,
    }
    return make_problem(**(arguments | changes))


def recorded(states, **changes):
    """The same plant, known only by its samples at `states`."""
    data = {"model": None, "cells": None, "states": states, "successors": states @ TURN.T}
    return turning(**(data | changes))


def on_a_line(model, **changes):
    """A plant with one state, in [-1, 1]."""
    arguments = {
        "state_names": ["x1"],
        "state_lower": [-1],
        "state_upper": [1],
        "model": [model],
        "cells": [40],
    }
    return make_problem(**(arguments | changes))
