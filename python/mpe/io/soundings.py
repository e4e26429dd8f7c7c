"""A run's reports on a grid of times, subcarriers, users and antennas."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..channels.band import subcarriers_of
from .channels.variables import check_size
from .record_tables import Run, Table

_PADDING = 8  # of the FFT that finds a delay roughly
_NEWTON_STEPS = 3


class Soundings(NamedTuple):
    """What the users reported, with a time for each sounding that any of them did."""

    H: ComplexArray  # (times, subcarriers, users, antennas): zero if missing, and at DC and the pilots
    missing: np.ndarray  # (times, users)
    from_transmitter: np.ndarray  # (times, users): the collector's output stands in for the receiver's own report
    noise: RealArray  # (times, users): NaN if unknown
    estimate_error: RealArray  # likewise
    times: RealArray  # seconds
    on_air: bool  # whether those are the radio's, and not Unix time
    sequence: IntArray
    users: IntArray
    frequencies: RealArray  # Hz from the band's centre, or NaN


def _joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _rows(table: Table, rows: np.ndarray) -> Table:
    return {name: column[rows] for name, column in table.items()}


def _reports(run: Run) -> Table | None:
    """Return each user's estimates, or else what the transmitter held of it. None if there is nothing."""
    estimates = run.estimates
    channels = run.channels
    stands_in = ~np.isin(channels["user"], estimates["user"])
    if len(estimates["user"]) and estimates["H"].shape[1:] != channels["H"].shape[1:]:
        stands_in[:] = False  # a band's are thinned, and its transmitter logs the estimates too
    parts = []
    for table, from_transmitter in (estimates, False), (_rows(channels, stands_in), True):
        if len(table["user"]):
            sound = np.isfinite(table["H"]).reshape(len(table["H"]), -1).all(axis=1)
            parts.append({**_rows(table, sound), "from_transmitter": np.full(sound.sum(), from_transmitter)})
    return _joined(parts) if any(len(part["user"]) for part in parts) else None


def receivers_together(runs: Sequence[Run]) -> list[Run]:
    """Make one run of those of different receivers that heard the same transmitter, whose own record is absent."""
    together: list[Run] = []
    for run in runs:
        place = next((place for place, other in enumerate(together) if _heard_the_same(other, run)), None)
        if place is None:
            together.append(run)
        else:
            other = together[place]
            together[place] = other._replace(estimates=_joined([other.estimates, run.estimates]))
    return together


def _heard_the_same(one: Run, other: Run) -> bool:
    if any(len(run.frames["time"]) or len(run.channels["time"]) for run in (one, other)):
        return False
    first = one.estimates
    second = other.estimates
    return bool(
        first["H"].shape[1:] == second["H"].shape[1:]
        and (np.intersect1d(first["epoch"], second["epoch"]) >= 0).any()
        and not np.isin(first["user"], second["user"]).any()
    )


def _places_in_time(reports: Table) -> tuple[IntArray, IntArray]:
    """Return the first report of each sounding, and each report's sounding. Unnumbered ones are told by their line."""
    _, firsts, epochs = np.unique(reports["epoch"], return_index=True, return_inverse=True)
    line = np.where(reports["sequence"] < 0, reports["time"], 0)
    keys = np.column_stack([firsts[epochs], reports["sequence"], np.nan_to_num(line)])
    _, first, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, places.ravel()


def _times(run: Run, heard: Table) -> tuple[RealArray, bool]:
    """Return when each sounding was sent. One whose frame is not in the record is reckoned from its neighbours."""
    times = heard["air_time"].copy()
    frames = run.frames
    timed = np.isfinite(frames["air_time"]) & np.isfinite(frames["frame_seconds"])
    for epoch in np.unique(heard["epoch"]):
        sent = _rows(frames, timed & (frames["epoch"] == epoch))
        rows = (heard["epoch"] == epoch) & (heard["sequence"] >= 0)
        if len(sent["time"]):
            period = sent["frame_seconds"][0]
            starts = np.interp(heard["sequence"][rows], sent["sequence"], sent["air_time"] - period * sent["sequence"])
            times[rows] = starts + period * heard["sequence"][rows]
    return (times, True) if np.isfinite(times).all() else (heard["time"], False)


def _subcarriers(run: Run, fft_size: int, count: int) -> tuple[IntArray, RealArray]:
    """Return the places of the reported subcarriers among evenly spaced ones, and the frequencies of all of those."""
    if fft_size < 0:
        return np.arange(count), np.full(count, math.nan if count > 1 else 0.0)
    used, data, _ = subcarriers_of(fft_size)
    rate = run.settings.get("sample_rate")
    spacing = rate / fft_size if isinstance(rate, (int, float)) and 0 < rate < 1e15 else math.nan
    return used[data] - used[0], spacing * np.arange(used[0], used[-1] + 1)


def soundings_of(run: Run, newest: int | None = None) -> Soundings | None:
    """Return a run's reports, or only those of its newest soundings. Of two for one place, the first counts."""
    reports = _reports(run)
    if reports is None:
        return None
    first, places = _places_in_time(reports)
    if newest is not None:
        reports = _rows(reports, places >= len(first) - newest)
        first, places = _places_in_time(reports)
    heard = _rows(reports, first)
    users, columns = np.unique(reports["user"], return_inverse=True)
    _, once = np.unique(places * len(users) + columns, return_index=True)
    reports = _rows(reports, once)
    cells = places[once], columns[once]
    responses = reports["H"].reshape(len(once), -1, reports["H"].shape[-1])
    known, frequencies = _subcarriers(run, int(reports["fft_size"][0]), responses.shape[1])
    shape = (len(first), len(frequencies), len(users), responses.shape[-1])
    check_size(shape)
    H = np.zeros(shape, complex)
    H[cells[0][:, None], known, cells[1][:, None]] = responses

    def on_grid(name: str, blank: float | bool) -> np.ndarray:
        grid = np.full((len(first), len(users)), blank)
        grid[cells] = reports[name]
        return grid

    times, on_air = _times(run, heard)
    return Soundings(
        H=H,
        missing=~H.any(axis=(1, 3)),
        from_transmitter=on_grid("from_transmitter", False),
        noise=on_grid("noise", math.nan),
        estimate_error=on_grid("estimate_error", math.nan),
        times=times,
        on_air=on_air,
        sequence=heard["sequence"],
        users=users,
        frequencies=frequencies,
    )


def at_unit_noise(soundings: Soundings) -> Soundings:
    """Take out each receiver's own gain, by scaling its reports to a median noise of 1."""
    scales = np.empty(len(soundings.users))
    for column, noise in enumerate(soundings.noise.T):
        if not (noise > 0).any():
            raise ValueError(f"the reports of user {soundings.users[column]} state no noise. Leave out `unit_noise`.")
        scales[column] = 1 / np.median(noise[noise > 0])
    return soundings._replace(
        H=soundings.H * np.sqrt(scales)[:, None],
        noise=soundings.noise * scales,
        estimate_error=soundings.estimate_error * scales,
    )


def _best_slope(cross: ComplexArray, offsets: RealArray) -> float:
    """Return the radians a subcarrier that maximise |sum(cross exp(-j slope offsets))|."""
    size = _PADDING * len(cross)
    slope = 2 * np.pi * np.fft.fftfreq(size, 1.0)[np.abs(np.fft.fft(cross, size)).argmax()]
    for _ in range(_NEWTON_STEPS):
        terms = cross * np.exp(-1j * slope * offsets)
        terms *= np.exp(-1j * np.angle(terms.sum()))
        total = terms.real.sum()
        if total <= 0:
            break
        centred = offsets - offsets @ terms.real / total  # so that the best phase stays where it is
        curvature = centred**2 @ terms.real
        if curvature <= 1e-9 * total:
            break
        slope += np.clip(centred @ terms.imag / curvature, -np.pi / size, np.pi / size)
    return float(slope)


def aligned(H: ComplexArray) -> tuple[ComplexArray, RealArray, RealArray]:
    """Turn and delay each report, alike on all antennas, to be nearest to that user's report before.

    Returns:
        The new H, and the (times, users) phase and slope that were taken out: subcarrier k from the middle was
        multiplied by exp(-j (phase + k slope)).
    """
    H = H.copy()
    offsets = np.arange(H.shape[1]) - (H.shape[1] - 1) / 2
    reported = H.any(axis=(1, 3))
    phases = np.zeros(reported.shape)
    slopes = np.zeros(reported.shape)
    for user in range(H.shape[2]):
        times = np.flatnonzero(reported[:, user])
        for before, now in itertools.pairwise(times):
            cross = np.sum(H[now, :, user] * H[before, :, user].conj(), axis=1)
            slope = _best_slope(cross, offsets) if len(cross) > 1 else 0.0
            phase = np.angle(cross @ np.exp(-1j * slope * offsets))
            H[now, :, user] *= np.exp(-1j * (phase + slope * offsets))[:, None]
            phases[now, user] = phase
            slopes[now, user] = slope
    return H, phases, slopes
