"""Small files that could cost far more than they should."""

import tracemalloc
from fractions import Fraction
from unittest.mock import patch

from certcbf_checker import algebra, check
from checker.build import encode, kuhn, reach


def test_memory_does_not_grow_with_planes_times_cover():
    def peak(count):
        document = reach(kuhn(range(50)), lambda x: x, lambda x: [0], disturbance=99)
        data = encode(document | {"planes": [[0, 0, [0]]] * count})
        tracemalloc.start()
        verdict, size = check(data).verdict, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert verdict == "invalid"
        return size

    assert peak(100) - peak(1) < 100 * 1000


def test_a_common_factor_is_taken_out_before_elimination():
    factor = 7**500
    with patch.object(algebra, "Fraction", side_effect=Fraction) as made:
        assert algebra.has_negative_blend([(factor, -2 * factor), (-2 * factor, factor)])
    assert max(abs(call.args[0]) for call in made.call_args_list) < 10
    with patch.object(algebra, "gcd", side_effect=algebra.gcd) as divisor:
        frame = algebra.frame([(0, 0), (2 * factor, 0), (0, 3 * factor)])
    divisor.assert_called_once_with(2 * factor, 0, 0, 3 * factor)
    assert (frame.size, frame.rows[1:]) == (6 * factor**2, [(3 * factor, 0), (0, 2 * factor)])
