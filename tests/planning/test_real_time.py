"""The real-time planner, against the full one and against exact error probabilities."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.mpe.bench.planning_loss import run
from gnuradio.mpe.channels.band import data_frequencies, delay_responses
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.planning.csi import Csi, Selection
from gnuradio.mpe.planning.planner import MOST_SHORTCUTS, SHORTCUTS, Planner
from gnuradio.mpe.precoding import bit_error_rates
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.selection import SELECTORS
from gnuradio.mpe.settings import PlanningSettings


def room(antennas, snr, seed=0, users=8, error=0.002):
    paths = complex_normal(np.random.default_rng(seed), 3, users, antennas) * np.sqrt([[[0.6]], [[0.3]], [[0.1]]])
    H = np.tensordot(delay_responses(data_frequencies(64), 5 + np.arange(3.0)), paths, 1)
    return Csi.of(H, 10 ** (-snr / 10), error)._replace(air_time=0.0)


def real_time(shortcuts=0, **settings):
    planner = Planner(PlanningSettings(**{"code": "3/4", "frame_bits": 4000, **settings}), real_time=True)
    planner.shortcuts = shortcuts
    return planner


def exact(plan):
    return bit_error_rates(plan.H, plan.U, plan.taps, plan.noise, plan.estimate_error, plan.streams)


def matched(H, noise):
    return H.conj().T


@pytest.mark.parametrize(("antennas", "code", "snrs"), [(2, "auto", [15, 20, 30]), (4, "3/4", [12]), (4, "auto", [20])])
def test_little_goodput_is_lost(antennas, code, snrs):
    full = run(antennas, snrs, code, None).goodput
    for level in range(len(SHORTCUTS)):
        assert run(antennas, snrs, code, level).goodput > (0.90 if level else 0.97) * full


@pytest.mark.parametrize("shortcuts", range(MOST_SHORTCUTS + 1))
@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("snr", [20, 30])
def test_twice_as_many_users_as_antennas_are_served(antennas, snr, shortcuts):
    plan = real_time(shortcuts).plan(room(antennas, snr))
    assert len(set(plan.users)) == 2 * antennas
    assert plan.predicted().packet_error_rate.max() < 0.01


@pytest.mark.parametrize("code", ["none", "3/4", "auto"])
def test_the_prediction_is_near_the_exact_one_and_the_power_is_kept(code):
    plan = real_time(power=2.0).design(Selection.of(room(4, 10), np.arange(8), code=code, frame_bits=4000))
    assert plan.error_probability == pytest.approx(exact(plan).mean(axis=0), rel=0.25)
    assert plan.packet_error_rate == pytest.approx(plan.predicted().packet_error_rate, abs=0.1)
    assert np.sum(np.abs(plan.U) ** 2) / len(plan.U) == pytest.approx(2.0)
    assert np.abs(plan.taps) == pytest.approx(1)


def test_the_design_is_near_mpe_and_beats_its_stand_in():
    csi = room(4, 14)
    selection = Selection.of(csi, np.arange(8), code="3/4", frame_bits=4000)
    stepped, unstepped = (exact(real_time(level).design(selection)).mean() for level in (0, MOST_SHORTCUTS))
    full = precode_band(csi.H, csi.noise, estimate_error=csi.estimate_error).error_probability.mean()
    assert stepped < unstepped
    assert stepped < 2 * full


def test_a_design_continues_by_user_whatever_their_order_and_phases():
    csi = room(4, 14)
    planner = real_time()
    for _ in range(20):
        settled = planner.design(Selection.of(csi, np.arange(8), code="3/4", frame_bits=4000))
    turned = csi._replace(H=csi.H * np.exp(1j * np.arange(8.0))[:, None])
    plan = planner.design(Selection.of(turned, np.arange(8)[::-1], code="3/4", frame_bits=4000))
    before = settled.H * settled.taps[..., None]
    after = (plan.H * plan.taps[..., None])[:, ::-1]
    assert np.median(np.abs(np.angle(np.sum(before * after.conj(), axis=-1)))) < 0.1


def test_users_are_kept_until_clearly_beaten_or_the_settings_change():
    planner = real_time()
    first = planner.select(room(2, 25)).csi.users
    assert np.array_equal(planner.select(room(2, 25, seed=1)).csi.users, first)
    faded = room(2, 25)
    faded.H[:, first[0]] *= 1e-3
    users = planner.select(faded).csi.users
    assert len(users) == 4 and first[0] not in users
    assert len(planner.select(faded.take(np.delete(np.arange(8), users[0]))).streams) == 4
    planner.change(max_users=2)
    assert len(planner.select(faded).streams) == 2


def test_fairness_reaches_everyone():
    planner = real_time(fair=True)
    assert {user for _ in range(6) for user in planner.select(room(2, 25)).csi.users} == set(range(8))


@pytest.mark.parametrize("is_band", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"selector": name} for name in SELECTORS]
    + [{"precoder": name, "selector": "greedy"} for name in ("zf", "wl-mmse", "mpe-ml", "wl-mmse-joint")]
    + [{"modulation": "qpsk"}, {"modulation": "auto"}, {"code": "none"}]
    + [{"precoder": matched, "selector": lambda H, noise: [1]}],
)
def test_every_method_delivers_about_as_much(settings, is_band):
    csi = room(2, 22, users=4)
    csi = csi if is_band else csi._replace(H=csi.H[0])
    planner = real_time(**settings)
    full = Planner(planner.settings).plan(csi).goodput().sum()
    for _ in range(2):
        assert planner.plan(csi).predicted().goodput().sum() >= 0.95 * full > 0


def test_neighbours_share_a_precoder_that_runs_in_python():
    calls = []

    def counted(H, noise):
        calls.append(H)
        return matched(H, noise)

    selection = Selection.of(room(2, 20), [0], code="3/4", frame_bits=4000)
    plan = real_time(MOST_SHORTCUTS, precoder=counted).design(selection)
    assert len(calls) == 12
    unshared = real_time(precoder=matched).design(selection)
    gains = [np.einsum("nk,nkm,nmk->n", each.taps, each.H, each.U).real.mean() for each in (plan, unshared)]
    assert gains[0] == pytest.approx(gains[1], rel=0.05)


def test_a_dead_subcarrier_is_silent_and_bad_channels_are_refused():
    csi = room(2, 20, users=4)
    csi.H[5] = 0
    planner = real_time(code="auto")
    plan = planner.plan(csi)
    assert not plan.U[5].any() and np.isfinite(plan.U).all() and np.isfinite(plan.packet_error_rate).all()
    with pytest.raises(ValueError, match="finite"):
        planner.design(Selection.of(csi._replace(H=csi.H * np.nan), np.arange(4)))
    assert planner.plan(csi).goodput().sum() > 2


def test_selecting_in_another_thread_changes_no_design():
    rooms = [room(2, 15, seed) for seed in range(10)]

    def designs(planner):
        return [planner.design(Selection.of(csi, np.arange(4), code="3/4", frame_bits=4000)).U for csi in rooms]

    planner = real_time()
    with ThreadPoolExecutor(1) as pool:
        selections = pool.map(planner.select, rooms)
        together = designs(planner)
        assert all(selection.streams for selection in selections)
    assert np.array_equal(together, designs(real_time()))
