import numpy as np
import pytest
from gnuradio import mpe


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (([0.5, 0, 1], 2), 1.25),
        (([0.5, 0], 2.0, [4, 3]), 4),
        (([0.5, 0], 1, 0), 0),
        ((0.5, 3), 0.125),
        (([], 10), 0),
        (([[0.5, 0], [0, 0]], 1, [2, 1]), 5),
    ],
)
def test_throughput_is_the_weighted_count_of_whole_frames(arguments, expected):
    assert mpe.throughput(*arguments) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-0.5], 10), "error_probability .* from 0 to 1.* -0.5"),
        *(((bad, 10), "error_probability") for bad in ([0.1, 1.5], np.nan, [np.inf], [1j], "0.1", None, [[0], [0, 0]])),
        *((([0.1], bad), "frame_bits") for bad in (0, -1, 2.5, np.nan, "10", None)),
        *((([0.1, 0.2], 10, bad), "priorities") for bad in (-1.0, [1, np.nan], [1, 2, 3], [[1], [2]], 1j, "1")),
    ],
)
def test_throughput_names_a_bad_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        mpe.throughput(*arguments)
