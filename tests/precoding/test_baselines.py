import cvxpy as cp
import numpy as np
import pytest
from gnuradio import mpe
from scipy.linalg import eigh
from support import all_symbols, gaussian


def unit(U):
    return U / np.linalg.norm(U)


def test_closed_forms_match_their_textbook_formulas(rng):
    H, noise, power = gaussian(rng, 3, 4), np.array([0.1, 0.2, 0.05]), 2.0
    G, loading = np.hstack([H.real, -H.imag]), np.diag(3 * noise / power)
    expected = {
        "mrt": H.conj().T,
        "zf": np.linalg.pinv(H),
        "mmse": H.conj().T @ np.linalg.inv(H @ H.conj().T + loading),
        "wl-zf": np.kron([1, 1j], np.eye(4)) @ np.linalg.pinv(G),
        "wl-mmse": np.kron([1, 1j], np.eye(4)) @ G.T @ np.linalg.inv(G @ G.T + loading / 2),
    }
    for method, U in expected.items():
        np.testing.assert_allclose(mpe.precode(H, noise, method, power=power).U, np.sqrt(power) * unit(U), atol=1e-12)


def test_mslnr_beams_are_the_top_generalised_eigenvectors(rng):
    H = gaussian(rng, 4, 3)
    for user, beam in enumerate(mpe.precode(H, 0.1, "mslnr").U.T):
        others = np.delete(H, user, axis=0)
        best = eigh(np.outer(H[user].conj(), H[user]), others.conj().T @ others + 0.4 * np.eye(3))[1][:, -1]
        assert abs(np.vdot(unit(best), beam)) == pytest.approx(0.5)


def margin(H, design):
    s = all_symbols(len(H))
    return (s * (design.taps[:, None] * H @ design.U @ s).real).min()


@pytest.mark.parametrize("peak", [None, 0.8])
def test_max_margin_matches_the_program_over_all_symbol_vectors(peak, rng):
    H, s = gaussian(rng, 4, 2), all_symbols(4)
    design = mpe.precode(H, 0.1, "max-margin", peak=peak)
    U = cp.Variable((2, 4), complex=True)
    least = cp.min(cp.multiply(s, cp.real(design.taps[:, None] * H @ U) @ s))
    limits = [cp.norm(U, "fro") <= 1, cp.abs(U @ s) <= (peak or 10)]
    assert margin(H, design) == pytest.approx(
        cp.Problem(cp.Maximize(least), limits).solve(solver=cp.CLARABEL), rel=1e-4
    )
    for rival in ("mpe", "wl-zf"):
        assert margin(H, design) >= margin(H, mpe.precode(H, 0.1, rival, peak=peak)) - 1e-6


def test_max_margin_compiles_once_for_each_shape(rng):
    from gnuradio.mpe.precoding.baselines.max_margin import _program

    _program.cache_clear()
    for H in gaussian(rng, 3, 3, 2):
        mpe.precode(H, 0.1, "max-margin")
    assert _program.cache_info().misses == 1
    assert _program(3, 2, False)._problem.is_dpp()
