"""Each user's frequency response, delay profile and constellation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..._arrays import ComplexArray, RealArray
from ...io.record_tables import Run
from ...io.soundings import aligned, soundings_of
from .plots import is_known, line_style, new_page

_NEWEST = 32  # soundings, over which the delay profile is averaged
_DELAYS = 257
_PADDING = 16
_PROFILE_DB = 40
_MOST_SYMBOLS = 512  # of a user
_MOST_USERS = 32


class UserViews(NamedTuple):
    """What the users saw in one run. The dictionaries are by user."""

    frequencies: RealArray  # Hz, or the subcarriers' places
    delays: RealArray  # seconds, or shares of a symbol
    in_hertz: bool
    responses: dict[int, RealArray]  # dB: the newest report's power, averaged over the antennas
    profiles: dict[int, RealArray]  # dB from the peak. A flat channel has none.
    symbols: dict[int, ComplexArray]


def _decibels(power: RealArray) -> RealArray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _profile(reports: ComplexArray, delays: RealArray) -> RealArray:
    """Return the mean power of (reports, subcarriers, antennas) at delays from the strongest, through a Hann window.

    Gaps are bridged first, as they would show as echoes. That is done with the mean delay taken out.
    """
    places = np.arange(reports.shape[1])
    known = np.flatnonzero(reports.any(axis=(0, 2)))
    turn = np.exp(1j * places * np.angle(np.vdot(reports[:, :-1], reports[:, 1:])))
    bridge = np.column_stack([np.interp(places, known, known == place) for place in known])
    window = np.hanning(len(places) + 2)[1:-1]
    spectra = ((window * turn)[:, None] * bridge / turn[known]) @ reports[:, known]
    size = _PADDING * len(places)
    circle = np.mean(np.abs(np.fft.ifft(spectra, size, axis=1)) ** 2, axis=(0, 2))
    power = np.interp(delays * size + circle.argmax(), np.arange(size), circle, period=size)
    return _decibels(power / power.max())


def user_views(runs: Sequence[Run]) -> UserViews | None:
    """Return the views of the last of some draws that has reports or symbols, or None."""
    for run in reversed(runs):
        soundings = soundings_of(run, _NEWEST)
        heard = run.symbols
        symbols = {int(user): heard["symbol"][heard["user"] == user] for user in np.unique(heard["user"])}
        symbols = {user: each[:: math.ceil(len(each) / _MOST_SYMBOLS)] for user, each in symbols.items()}
        if soundings is None:
            if symbols:
                return UserViews(np.zeros(1), np.zeros(1), False, {}, {}, symbols)
            continue
        count = len(soundings.frequencies)
        delays = np.linspace(-1 / 8, 3 / 8, _DELAYS)
        H = aligned(soundings.H)[0]
        responses = {}
        profiles = {}
        for column, user in enumerate(soundings.users.tolist()):
            reports = H[~soundings.missing[:, column], :, column]
            if len(reports):
                responses[user] = _decibels(np.mean(np.abs(reports[-1]) ** 2, axis=-1))
                if count > 3:
                    profiles[user] = _profile(reports, delays)
        if count > 1 and np.isfinite(soundings.frequencies).all():
            spacing = soundings.frequencies[1] - soundings.frequencies[0]
            return UserViews(soundings.frequencies, delays / spacing, True, responses, profiles, symbols)
        return UserViews(np.arange(float(count)), delays, False, responses, profiles, symbols)
    return None


def _responses(axes: Axes, data: UserViews, styles: dict[int, dict[str, Any]]) -> None:
    is_flat = len(data.frequencies) == 1
    axes.set(title="Frequency response, newest report", ylabel="Power, with the receiver's gain (dB)")
    if not is_known(axes, *data.responses.values()):
        return
    for user in sorted(styles.keys() & data.responses.keys()):
        response = data.responses[user]
        known = np.isfinite(response)
        points = ([0, 1], response.repeat(2)) if is_flat else (data.frequencies[known], response[known])
        axes.plot(*points, label=f"user {user}", **styles[user])
    axes.figure.legend(loc="upper right", bbox_to_anchor=(1, 0.93), fontsize="x-small", frameon=False)
    if is_flat:
        axes.set(xticks=[], xlabel="Flat: a report has one gain for each antenna")
    elif data.in_hertz:
        axes.set_xlabel("From the band's centre (Hz)")
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.locator_params(axis="x", nbins=5)
    else:
        axes.set_xlabel("Subcarrier")


def _profiles(axes: Axes, data: UserViews, styles: dict[int, dict[str, Any]]) -> None:
    axes.set(title="Delay profile", ylabel="Power from the peak (dB)")
    if not is_known(axes, *data.profiles.values()):
        axes.set_xlabel("It needs the reports of a band")
        return
    delays = data.delays * (1e6 if data.in_hertz else 1)
    for user in sorted(styles.keys() & data.profiles.keys()):
        axes.plot(delays, data.profiles[user], **styles[user])
    unit = "µs" if data.in_hertz else "symbols"
    axes.set(xlabel=f"From the strongest path ({unit})", xlim=delays[[0, -1]], ylim=(-_PROFILE_DB, 2))


def _constellations(axes: Axes, data: UserViews, styles: dict[int, dict[str, Any]]) -> None:
    """Draw them side by side on one pair of axes, which is far quicker than a pair for each."""
    users = sorted(styles.keys() & data.symbols.keys())
    axes.set(title="Constellations, after each receiver's tap", xticks=[], yticks=[])
    if not is_known(axes, *(np.abs(data.symbols[user]) for user in users)):
        return
    columns = min(math.ceil(math.sqrt(2.5 * len(users))), len(users))
    for place, user in enumerate(users):
        row, column = divmod(place, columns)
        centre = 2.3 * column - 2.5j * row
        symbols = data.symbols[user]
        reach = max(math.ceil(2 * 1.2 * np.quantile(np.abs(symbols), 0.98)) / 2, 1.5)
        points = centre + np.clip(symbols.view(float) / reach, -1, 1).view(complex)
        frame = centre + np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j, np.nan, -1, 1, np.nan, -1j, 1j])
        axes.plot(frame.real, frame.imag, color="0.75", linewidth=0.6)
        axes.plot(points.real, points.imag, ".", markersize=2, color=styles[user]["color"])
        axes.text(centre.real, centre.imag + 1.05, f"user {user}, to ±{reach:g}", ha="center", va="bottom", size=8)
    axes.set(aspect="equal", frame_on=False)
    axes.margins(0.01, 0.08)


def draw_users(title: str, data: UserViews) -> Figure:
    """Return the three plots of the first users."""
    figure = new_page(title)
    users = sorted(data.responses.keys() | data.symbols.keys())
    styles = {user: line_style(place) for place, user in enumerate(users[:_MOST_USERS])}
    if len(users) > _MOST_USERS:
        figure.text(0.5, 0.005, f"The first {_MOST_USERS} of {len(users)} users", ha="center")
    for draw, box in (_responses, (0.08, 0.58, 0.37, 0.33)), (_profiles, (0.53, 0.58, 0.37, 0.33)):
        axes = figure.add_axes(box)
        axes.grid(alpha=0.3)
        draw(axes, data, styles)
    _constellations(figure.add_axes((0.04, 0.03, 0.92, 0.44)), data, styles)
    return figure
