import numpy as np
import pytest
from gnuradio.mpe.studies.link.api import run_link
from support import gr_mpe_json

SHORT = {"frames": 4, "payload_bytes": 128}


def test_the_function_gives_the_commands_rows_as_flat_dictionaries():
    rows = run_link(snr=[6, 9], selector="sus", precoder="zf", seed=3, **SHORT)
    flags = ("--snr", 6, 9, "--selector", "sus", "--precoder", "zf", "--seed", 3, "--frames", 4, "--payload-bytes", 128)
    for row, printed in zip(rows, gr_mpe_json("link", *flags), strict=True):
        assert list(row) == list(printed)
        assert all(value is None or np.isscalar(value) for value in row.values())
        assert (row["snr_db"], row["ber"]) == pytest.approx((printed["snr_db"], printed["ber"]), rel=0.05)


def test_a_users_pseudo_inverse_gives_the_results_of_zf():
    def pinv(H, noise):
        return np.linalg.pinv(H)

    ours, theirs = run_link(snr=6, selector="sus", precoder=["zf", pinv], users=2, **SHORT)
    assert "pinv" in theirs["precoder"]
    for key in ("users_served", "ber", "predicted_ber", "ideal_ber"):
        assert theirs[key] == pytest.approx(ours[key], rel=0.05)


def test_a_qpsk_user_counts_once_and_carries_twice_the_bits():
    options = {"selector": "all", "precoder": "zf", "channels": np.eye(2), "snr": 30, **SHORT}
    bpsk, qpsk = run_link(modulation=["bpsk", "qpsk"], **options)
    assert [(row["users_served"], row["streams"]) for row in (bpsk, qpsk)] == [(2, 2), (2, 4)]
    assert (qpsk["bits"], qpsk["frames_lost"], qpsk["ber"]) == (4 * 4 * 8 * 128, 0, 0)
    assert qpsk["bit_rate"] == pytest.approx(2 * bpsk["bit_rate"])


@pytest.mark.parametrize(
    "wrong", [{"frames": 0}, {"snr": []}, {"snr": "high"}, {"users": 65}, {"code": "2/3"}, {"channels": [1, 2]}]
)
def test_a_bad_keyword_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        run_link(**wrong)
