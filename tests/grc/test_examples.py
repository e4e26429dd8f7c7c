import pytest
from support import ROOT

from examples import carries_bits, loopback_matches_theory


def test_the_headless_loopback_ends_by_itself_and_matches_theory(tmp_path):
    loopback_matches_theory(tmp_path, ROOT / "examples/loopback.grc")


@pytest.mark.parametrize(
    ("names", "users", "ber"),
    [
        (["loopback_qt"], 4, 0.1),
        (["link_qt"], 4, 0.1),
        (["usrp_tx_2", "usrp_rx"], 1, 1e-4),
        (["usrp_tx_4", "usrp_rx"], 1, 1e-4),
    ],
)
def test_an_example_compiles_and_carries_bits(names, users, ber, tmp_path):
    carries_bits(tmp_path, [ROOT / "examples" / f"{name}.grc" for name in names], users, ber)
