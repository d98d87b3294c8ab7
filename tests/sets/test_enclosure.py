"""The boxes hold the true next state, on plants that attain their bounds."""

import numpy as np
import pytest

from certcbf.sets.on_mesh.enclosure import Encloser
from certcbf.sets.on_mesh.point_location import Locator
from certcbf.sets.on_mesh.smoothness import Bounds
from sets.plants import NAMES, plant, states_in


def held(boxes, points):
    return (np.hstack([points, -points]) <= boxes).all()


@pytest.mark.parametrize("name", NAMES)
def test_boxes_hold_the_next_state(name):
    step, safe_set = plant(name).step, plant(name).safe_set
    locator, bounds = Locator(safe_set.certificate), Bounds(safe_set.certificate)
    encloser = Encloser(safe_set.certificate, locator.rounding.weight)
    u = np.random.default_rng(0).uniform(-1, 1, (40, encloser.inputs.shape[1]))
    for x in states_in(safe_set, 60):
        place = locator.find(x.tolist())
        in_state, joint = bounds.at(place.simplex)
        listed = encloser.listed(x, place, in_state)
        assert held(listed, step(np.tile(x, (len(listed), 1)), encloser.inputs))
        if joint is not None:
            xs = np.tile(x, (len(u), 1))
            boxes = encloser.between(listed, u, joint.bounds)
            assert held(boxes, step(xs, u))
            chords = (boxes + boxes[::-1]) / 2 + joint.bounds.bow(u - u[::-1])
            assert held(chords, step(xs, (u + u[::-1]) / 2))
