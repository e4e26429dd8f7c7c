"""Planning for a band, without a scheduler."""

import numpy as np
import pytest
from gnuradio.mpe.channels.prediction import Predictor
from gnuradio.mpe.mac.tx.plans import PlanOnAir
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.csi_table import CsiTable
from gnuradio.mpe.planning.planner import Planner, selection_of
from gnuradio.mpe.planning.rates import by_stream_and_case, choose_codes
from gnuradio.mpe.planning.status import FrameStatus
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.precoding.power_sharing import power_shares
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from scipy import optimize, special
from support import brute_force, echoes, gaussian, response


def offered(H, noise, **more):
    each = np.ones(H.shape[-2])
    return Csi(np.arange(len(each)), H, noise * each, 0 * each, np.zeros(len(each), int))._replace(**more)


def plan_for_all(csi, streams=1, **settings):
    planner = Planner(PlanningSettings(**settings))
    return planner.design(selection_of(csi, np.arange(len(csi.users)).repeat(streams), planner.settings))


def test_power_shares_come_near_the_convex_optimum(rng):
    margins, weights = rng.uniform(1.5, 4, (12, 3)), np.array([1, 0.5, 2])

    def cost(shares):
        return np.log(np.sum(weights * special.ndtr(-margins * np.sqrt(shares)[:, None])))

    budget = {"type": "eq", "fun": lambda shares: shares.mean() - 1}
    best = optimize.minimize(cost, np.ones(12), bounds=[(0.25, 4)] * 12, constraints=budget).fun
    shares = power_shares(special.ndtr(-margins), weights)
    assert shares.mean() == pytest.approx(1)
    assert best - 1e-3 < cost(shares) < best + 0.05 < cost(np.ones(12))


@pytest.mark.parametrize(("code", "snr", "share"), [("none", 18, 0.5), ("1/2", 6, 0.85)])
def test_fitting_a_design_to_its_code_loses_fewer_packets_at_the_same_power(code, snr, share, rng):
    noise, lost = 10 ** (-snr / 10), np.zeros(2)
    for _ in range(20):
        H = response(echoes(rng, 4, 2))
        fitted = plan_for_all(offered(H, noise), code=code, frame_bits=1024).precoding
        for place, design in enumerate((fitted, precode_band(H, noise))):
            assert np.sum(np.abs(design.U) ** 2) == pytest.approx(48)
            assert design.error_probability[5] == pytest.approx(brute_force(H[5], design.U[5], design.taps[5], noise))
            lost[place] += (
                4 - choose_codes(by_stream_and_case(design.error_probability), code, 1024)[1].sum() / CODES[code].rate
            )
    assert lost[0] < share * lost[1]


def test_a_code_lets_the_selector_serve_more_users_on_the_same_band(rng):
    channels = offered(response(echoes(rng, 8, 2)), 0.15)
    counts = [
        len(Planner(PlanningSettings(frame_bits=1024, code=code)).select(channels).streams) for code in ("none", "1/2")
    ]
    assert counts[0] < counts[1] == 4


@pytest.mark.parametrize(("method", "streams"), [("zf", 2), ("mpe", 2), (lambda H, _: np.linalg.pinv(H), 1)])
def test_any_precoder_plans_around_a_dead_subcarrier(method, streams, rng):
    H = response(echoes(rng, 2, 2))
    H[9] = 0
    plan = plan_for_all(offered(H, 1e-6), streams, precoder=method)
    assert plan.U.shape == (48, 2, 2 * streams)
    assert plan.error_probability == pytest.approx([0.5 / 48] * 2 * streams, rel=1e-3)


def test_a_prediction_on_air_includes_the_back_off_and_the_clipping(rng):
    waveform, H = make_waveform(LinkSettings(4, waveform="ofdm")), np.tile([[[1.0 + 0j, 0, 0, 0]]], (48, 1, 1))
    plan = plan_for_all(offered(H, 0.2), precoder="mrt")
    for peak in (1.0, 1.5):
        held = PlanOnAir(plan, waveform, assembler := waveform.assembler(peak))
        scale, distortion = assembler.back_off(plan.U), assembler.clipping(plan.U).distortion[0]
        assert held.plan.error_probability[0] == pytest.approx(
            special.ndtr(-scale * np.sqrt(2 / (0.2 + distortion))), rel=0.01
        )
        assert (scale**2, held.clipping_rate) == pytest.approx((0.52, np.exp(-((peak * 5 / 3) ** 2)) / 4), rel=0.01)


def test_a_plan_for_another_band_is_refused(rng):
    plan = plan_for_all(offered(response(echoes(rng, 2, 2)), 0.1))
    for waveform, message in (
        (make_waveform(LinkSettings()), "one carrier"),
        (make_waveform(LinkSettings(waveform="ofdm", subcarriers=128)), "96"),
    ):
        with pytest.raises(ValueError, match=message):
            PlanOnAir(plan, waveform, waveform.assembler())


def test_taps_are_tracked_to_the_band_that_is_to_come_and_never_mixed_with_flat_reports(rng):
    table, waves = CsiTable(2), echoes(rng, 6, 2) / np.sqrt(6)
    table.use(Predictor)

    def taps(time):
        return np.einsum("lwm,w->lm", waves, np.exp(2j * np.pi * 10 * np.cos(np.arange(6) + 0.3) * time))[:, None]

    for frame in range(60):
        table.tick(FrameStatus(0, frame, 0.005))
        report = taps(0.005 * frame) * np.exp(6j * rng.random()) + 0.003 * gaussian(rng, 12, 1, 2)
        stamp = {"sequence": np.array([frame]), "epoch": 0, "estimate_error": np.full(1, 1.1e-4)}
        assert table.add(offered(report, 0.01, fft_size=64, **stamp), 0)
    offer = table.offer(0)
    truth = response(taps(offer.air_time))

    def miss(H):
        return 1 - abs(np.vdot(H, truth)) ** 2 / np.vdot(H, H).real / np.vdot(truth, truth).real

    assert miss(offer.H) < 0.1 * miss(response(report))
    assert np.linalg.norm(offer.H) == pytest.approx(np.linalg.norm(truth), rel=0.1)
    with pytest.raises(ValueError, match="has a flat channel, but the other users' have 12 taps"):
        table.add(offered(gaussian(rng, 1, 2), 0.01), 0)


@pytest.mark.parametrize(("method", "users"), [("zf", 2), ("wl-zf", 4)])
def test_one_users_null_silences_one_subcarrier_of_zero_forcing(method, users, rng):
    H = gaussian(rng, 6, users, 2)
    whole = precode_band(H, 0.1, method).U
    H[3, 0] = 0
    np.testing.assert_allclose(precode_band(H, 0.1, method).U, whole * (np.arange(6) != 3)[:, None, None])
    H[:, 0] = 0
    with pytest.raises(ValueError, match="zf"):
        precode_band(H, 0.1, method)
