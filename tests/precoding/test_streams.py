import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe._plugins import PluginError
from gnuradio.mpe.precoding import CannotServe, precode_streams
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.selection.api import make_offer
from gnuradio.mpe.streams import Stream, streams_of
from support import gaussian


def inverting(H, noise):
    return H.conj().T @ np.linalg.inv(H @ H.conj().T)


@pytest.mark.parametrize("method", ["zf", "wl-zf"])
@pytest.mark.parametrize("design", [precode_streams, lambda *args: precode_band(*args[:3], streams=args[3])])
def test_zero_forcing_separates_the_streams_of_qpsk_and_bpsk_users(design, method, rng):
    H = gaussian(rng, 3, 2, 2)[:, [0, 1, 1]]
    found = design(H, 0.01, method, streams_of([7, 3, 3]))
    gains = (found.taps[..., None] * H @ found.U).real
    np.testing.assert_allclose(gains / gains[:, :1, :1], [np.eye(3)] * 3, atol=1e-12)


def test_two_users_with_one_channel_are_not_taken_for_one_qpsk_user():
    H = np.array([[1, 2j], [1, 2j]])
    assert not precode_streams(H, 0.1, "zf", streams_of([0, 0])).error_floor
    with pytest.raises(CannotServe, match="independent channels"):
        precode_streams(H, 0.1, "zf", streams_of([0, 1]))


def test_the_matrices_of_a_batch_may_pair_their_rows_differently(rng):
    H = gaussian(rng, 2, 2)[[[0, 0, 1], [0, 1, 1]]]
    expected = [mpe.precode(h, 0.1, "zf", modulation="auto").U for h in H]
    np.testing.assert_array_equal(mpe.precode(H, 0.1, "zf", modulation="auto").U, expected)


@pytest.mark.parametrize(
    ("streams", "message"),
    [
        (streams_of([0, 1]), "each of H's 3 rows"),
        (streams_of([0, 0, 0]), "row 2 is"),
        ([Stream(0), Stream(1, axis=1), Stream(2)], "row 1 is"),
        ([0, 1, 2], "Stream objects"),
        (streams_of([0, 1, 2], bits=0), "bits must be"),
    ],
)
def test_streams_that_do_not_fit_are_refused(streams, message):
    with pytest.raises(ValueError, match=message) as caught:
        precode_streams(np.eye(3), 0.1, "mmse", streams)
    assert not isinstance(caught.value, CannotServe)


@pytest.mark.parametrize("method", ["zf", "wl-zf", inverting])
def test_a_batch_names_the_matrix_that_cannot_be_served(method):
    H = np.array([np.eye(2), np.eye(2), np.ones((2, 2))])
    with pytest.raises(CannotServe, match=r"at H\[2\]: ") as caught:
        mpe.precode(H, 0.1, method)
    assert isinstance(caught.value, PluginError) == callable(method)


def test_only_users_that_cannot_be_served_are_worth_nothing():
    def broken(rows):
        raise ValueError("a fault")

    offer = make_offer(np.ones((3, 2), complex), 0.1, 1.0, 100, None, None, 0.0)[1]
    assert offer._replace(precoder="zf").worth(np.arange(2)) == -1  # dependent
    assert offer._replace(precoder="zf").worth(np.arange(3)) == -1  # too many
    with pytest.raises(ValueError, match="a fault"):
        offer._replace(goodput=broken).worth(np.arange(2))
