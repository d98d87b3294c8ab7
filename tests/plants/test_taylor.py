import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from certcbf.errors import InputError
from certcbf.expressions.intervals import sides
from certcbf.expressions.parse import parse_expression
from certcbf.expressions.taylor import Expander
from expressions.formulas import formulas, precise

_JUMPS = [
    "{}",
    "{1}*sign({0})",
    "where(x <= y, {}, {})",
    "atan2({}, {})",
    "exp(where({} < 0, x, {}))",
]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(formulas, formulas, st.sampled_from(_JUMPS), st.integers(1, 3), st.integers(0, 2**32))
def test_a_form_holds_every_value_on_its_box(first, second, shape, order, seed):
    try:
        root = parse_expression(shape.format(first, second), ["x", "y"], "")
    except InputError:
        return
    rng = np.random.default_rng(seed)
    middles, widths = rng.normal(size=(6, 2)), 10 ** rng.uniform(-2, 0, (6, 2))
    anchors, points = (middles + widths * rng.uniform(-k, k, (6, 2)) for k in (2, 1))
    boxes = sides(middles - widths, middles + widths)
    with np.errstate(all="ignore"):
        expander = Expander(boxes, {k: (a, a) for k, a in enumerate(anchors.T)}, order, 4)
        (form,) = expander.expand([root])
        total = np.zeros((2, 6))
        for monomial, ends in form.terms.items():
            factor = (points - anchors)[:, list(monomial)].prod(axis=1)
            total += np.sort([end * factor for end in ends], axis=0)
        spans = np.broadcast_to(np.array(form.span).reshape(2, -1), (2, 6))
    for point, (low, high), span in zip(points, total.T, spans.T):
        if np.isfinite([low, high, *span]).all():
            value, slack = precise(root, point), 1e-9 * (1 + abs(low) + abs(high))
            # The reference evaluates a branch that is not taken, and may fail there.
            if value is not None or "where" not in shape:
                assert span[0] <= value <= span[1] and low - slack <= value <= high + slack
