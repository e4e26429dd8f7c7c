import itertools

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.mac.tx.plans import PlanOnAir
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.planning.coupling import Coupling, coupling_of, sinrs_of
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.loading import best_modes, load
from gnuradio.mpe.planning.modes import allowed_modes, tables_for
from gnuradio.mpe.planning.planner import Planner, selection_of
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.streams import streams_of

ADAPTIVE = {"modulation": "adaptive", "code": "ldpc", "frame_bits": 1024}


def band(seed, users=8, antennas=2):
    taps = complex_normal(np.random.default_rng(seed), 4, users, antennas) / 2
    return np.fft.fft(taps, 64, axis=0)[:48]


def planner(**changes):
    return Planner(PlanningSettings(**ADAPTIVE | changes), independent=True)


@pytest.mark.parametrize("seed", range(4))
def test_loading_is_near_the_best_of_a_grid_of_powers(seed):
    rng = np.random.default_rng(seed)
    coupling = Coupling(rng.exponential([[30], [200], [900]], (3, 12)), rng.exponential(0.2, (3, 3, 12)))
    weights = rng.uniform(0.5, 1, 3)
    tables = tables_for(1024, False, False)
    allowed = allowed_modes(streams_of(range(3), 4), "ldpc", adapts=True)

    def worth(modes, failures):
        return weights @ (tables.rates[modes] * (1 - failures))

    grid = (np.array([a, b, 40 - a - b]) / 40 for a, b in itertools.product(range(41), repeat=2) if a + b <= 40)
    best = max(worth(*best_modes(coupling, powers, tables, allowed)) for powers in grid)
    powers, modes, failures = load(coupling, tables, allowed, weights, np.zeros(3, bool))
    assert powers.sum() == pytest.approx(1)
    assert worth(modes, failures) > 0.96 * best


@pytest.mark.parametrize("on_air", [False, True])
def test_the_coupling_gives_the_sinr_that_symbols_meet(on_air):
    rng = np.random.default_rng(0)
    H = complex_normal(rng, 1, 2).repeat(2, axis=0)
    U = H[:1].conj().T * [0.6, 0.4j] + 0.05 * complex_normal(rng, 2, 2)
    taps = np.exp(-1j * np.angle(np.diag(H @ U)))
    noise, error = np.full(2, 0.002), np.full(2, 0.01)
    gains = (H[0] + 0.1 * complex_normal(rng, 100_000, 2)) @ U
    heard = (gains * (np.exp(-1j * np.angle(gains[:, :1])) if on_air else taps[0])).real
    own = 0 if on_air else np.var(heard[:, 0])
    counted = np.mean(heard[:, 0]) ** 2 / (noise[0] / 2 + own + np.mean(heard[:, 1] ** 2))
    stated = sinrs_of(coupling_of(H[None], U[None], taps[None], noise, error, on_air))
    assert stated[0, 0] == pytest.approx(counted, rel=0.05)


def test_adaptive_rates_serve_twice_the_antennas_and_beat_fixed_ones():
    channels = [Csi.of(band(seed)[::4], 10**-2.0) for seed in range(4)]
    plans = [planner().plan(csi) for csi in channels]
    for plan in plans:
        assert np.sum(np.abs(plan.U) ** 2) / len(plan.U) == pytest.approx(1)
        assert plan.packet_error_rate.mean() < 0.1
    assert np.mean([len(set(plan.users)) for plan in plans]) > 2.5
    for modulation in ("16qam", "64qam"):
        fixed = [planner(selector="greedy", precoder="zf", modulation=modulation).plan(csi) for csi in channels]
        assert sum(plan.goodput().sum() for plan in plans) > sum(plan.goodput().sum() for plan in fixed)


def test_of_plans_that_carry_the_same_the_one_with_more_users_wins():
    H = np.array([[10, 0], [0, 10], [1, 0], [0, 1]], complex)
    plan = planner().plan(Csi.of(H, 1e-5))
    assert plan.users.tolist() == [0, 1, 2, 3]
    assert {(stream.bits, stream.code) for stream in plan.streams} == {(4, "ldpc-5/6")}


def test_a_lone_user_gets_both_axes():
    assert planner().plan(Csi.of(band(0, users=1), 0.01)).users.tolist() == [0, 0]


def test_fairness_reaches_a_user_that_is_far_weaker():
    csi = Csi.of(band(1, users=4)[::8] * np.array([1, 1, 1, 0.1])[:, None], 0.01)

    def goodput_of_the_weak(fair):
        each = planner(fair=fair)
        plans = [each.plan(csi) for _ in range(90)]
        return np.mean([plan.goodput()[plan.users == 3].sum() for plan in plans[30:]])

    assert goodput_of_the_weak(False) == 0
    alone = planner().plan(csi.take([3])).goodput().sum()
    assert goodput_of_the_weak(True) > 0.8 * alone / 4 > 0  # proportional fairness owes it a quarter of the time


def test_the_outer_loops_margin_lowers_even_a_lone_users_rate():
    csi = Csi.of(band(0, users=1), 0.01)._replace(epoch=1)
    rates = [planner().plan(csi._replace(margin=np.array([factor]))).goodput().sum() for factor in (1.0, 10.0)]
    assert rates[1] < rates[0] - 2


def test_a_transmitter_that_backs_off_lowers_the_rate():
    waveform = make_waveform(LinkSettings())
    plan = planner().plan(Csi.of(band(2)[0], 10**-2.2)._replace(epoch=1))
    roomy, tight = (PlanOnAir(plan, waveform, waveform.assembler(peak)).plan for peak in (4.0, 1.0))
    assert roomy.streams == plan.streams
    rates = [sum(stream.bits * CODES[stream.code].rate for stream in each.streams) for each in (tight, plan)]
    assert rates[0] < rates[1]
    assert tight.packet_error_rate.mean() < 0.15


def test_the_header_fits_codes_that_the_transmitter_picks_again():
    waveform = make_waveform(LinkSettings())
    plan = planner(modulation="bpsk", code="1/2").plan(Csi.of(band(2)[0], 0.1))
    held = PlanOnAir(plan._replace(U=3 * plan.U, code_rule="ldpc"), waveform, waveform.assembler())
    assert (held.plan.streams[0].code[:4], held.version) == ("ldpc", 3)


def test_a_user_of_no_weight_or_no_channel_takes_no_stream():
    csi = Csi.of(band(0, users=6)[::8], 0.01)
    best = planner().plan(csi).users[0]
    assert best not in planner(weights={best: 0}).plan(csi).users
    each = planner()
    plan = each.design(selection_of(Csi.of(np.array([[1, 0], [0, 0]], complex), 1e-5), np.arange(2), each.settings))
    assert (plan.users.tolist(), np.sum(np.abs(plan.U) ** 2)) == ([0], pytest.approx(1))


def test_a_sweep_counts_the_errors_that_it_predicts_for_pam():
    rows = mpe.run_sweep(
        users=6, snr=18, selector="phase-aware", modulation="adaptive", code="ldpc", draws=10, symbols=4000, workers=1
    )
    assert rows[0]["ber"] == pytest.approx(rows[0]["predicted_ber"], rel=0.05)


def test_selecting_on_arrays_names_the_way_to_adaptive_rates():
    with pytest.raises(ValueError, match="run_sweep"):
        mpe.select_users(np.eye(2), noise=0.1, modulation="adaptive")
