"""The simulated radio's work on each sample.

Inside, a signal is a pair of float32 rows, I and Q, so that loops vectorise. Whatever varies with time is a function of
the sample's number, so results do not depend on how the scheduler cuts up the stream.
"""

import math
from typing import Any

import numpy as np

from ..._jit import brief, compiled, in_place
from ..._limits import MAX_MAGNITUDE

INTERPOLATOR_TAPS = 16
_GROUP = 8  # taps of a delay filter that are applied in one pass
_TILE = 1024  # samples, so that all paths' signals stay in the cache
_F = np.float32
_U = np.uint64


@brief
def copy_clipped(source: np.ndarray, target: np.ndarray) -> int:
    """Copy samples with I and Q limited to +-1, and return how many were beyond. A NaN or absurd sample becomes 0."""
    parts = source.view(np.float32)
    out = target.view(np.float32)
    within = np.int32(0)
    for n in range(len(parts)):
        out[n] = parts[n]
        within = np.int32(within + np.int32(abs(parts[n]) <= _F(1)))
    if within == len(parts):
        return 0
    beyond = 0
    for n in range(0, len(out), 2):
        is_sound = abs(out[n]) < MAX_MAGNITUDE and abs(out[n + 1]) < MAX_MAGNITUDE
        for part in range(n, n + 2):
            value = out[part] if is_sound else _F(0)
            if abs(value) > 1:
                beyond += 1
            out[part] = min(max(value, _F(-1)), _F(1))
    return beyond


@in_place
def _phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Return the cosine and sine of -1/2 to 1/2 turns, to 1e-6: Taylor's series at half the angle."""
    x = turns * _F(math.pi)
    q = x * x
    sin = _F(1 / 362880) - q * _F(1 / 39916800)
    sin = x * (_F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * (_F(1 / 5040) - q * sin))))
    cos = _F(1 / 40320) - q * (_F(1 / 3628800) - q * _F(1 / 479001600))
    cos = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * (_F(1 / 720) - q * cos)))
    return cos * cos - sin * sin, _F(2) * sin * cos


@compiled
def gaussian_pairs(key: np.uint64, first: int, count: int) -> np.ndarray:
    """Return (2, count) standard normals: numbers `first` onwards of the stream that `key` names.

    It is Box and Muller's method on SplitMix64. The radius takes 40 bits, so the tails hold to 7.5 deviations.
    """
    result = np.empty((2, count), np.float32)
    a = result[0]
    b = result[1]
    for n in range(count):
        z = key + _U(first + n) * _U(0x9E3779B97F4A7C15)
        z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
        z ^= z >> _U(31)
        high = _F(np.int32(z >> _U(44)))
        low = _F(np.int32((z >> _U(24)) & _U(0xFFFFF)))
        a[n] = (high + (low + _F(0.5)) * _F(2.0**-20)) * _F(2.0**-20)
        b[n] = _F(np.int32(z & _U(0xFFFFFF))) * _F(2.0**-24) - _F(0.5)
    bits = a.view(np.int32)
    logs = np.empty(count, np.float32)
    for n in range(count):  # split into a power of 2 and a factor from 0.71 to 1.41: libm's log does not vectorise
        exponent = np.int32(bits[n] - 0x3F3504F3) >> 23
        logs[n] = _F(np.int32(exponent)) * _F(math.log(2))
        bits[n] -= exponent << 23
    for n in range(count):
        s = (a[n] - _F(1)) / (a[n] + _F(1))
        q = s * s
        log = logs[n] + s * (_F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7))))
        radius = np.sqrt(abs(_F(2) * log))
        cos, sin = _phasor(b[n])
        a[n] = radius * cos
        b[n] = radius * sin
    return result


@in_place
def _add_filtered(line: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add a filter's output to `out`. `line` holds as many earlier samples as there are taps, and then the input."""
    length = len(taps)
    lag = 0
    while lag < length:
        if not taps[lag]:
            lag += 1
        elif lag + _GROUP > length:
            tap = taps[lag]
            x = line[length - lag :]
            for n in range(len(out)):
                out[n] += tap * x[n]
            lag += 1
        else:
            a, b, c, d, e, f, g, h = taps[lag : lag + _GROUP]
            lag += _GROUP
            x = line[length - lag + 1 :]
            for n in range(len(out)):
                early = h * x[n] + g * x[n + 1] + f * x[n + 2] + e * x[n + 3]
                out[n] += early + d * x[n + 4] + c * x[n + 5] + b * x[n + 6] + a * x[n + 7]


@compiled
def radiate(
    samples: np.ndarray, images: np.ndarray, leaks: np.ndarray, saturation: float, taps: np.ndarray, past: np.ndarray
) -> np.ndarray:
    """Return (antennas * paths, 2, count): what each antenna sends, delayed for each path.

    An antenna sends v / (1 + |v / saturation|^4)^(1/4), with v = x + image conj(x) + leak. `taps` is (antennas, paths,
    length). `past` is (antennas, 2, length), and is brought up to date.
    """
    antennas, paths, length = taps.shape
    count = samples.shape[1]
    result = np.zeros((antennas * paths, 2, count), np.float32)
    line = np.empty((2, length + count), np.float32)
    i = line[0, length:]
    q = line[1, length:]
    for m in range(antennas):
        for n in range(count):
            v = samples[m, n] + images[m] * np.conj(samples[m, n]) + leaks[m]
            i[n] = v.real
            q[n] = v.imag
        if saturation < math.inf:
            for n in range(count):
                drive = (i[n] * i[n] + q[n] * q[n]) / saturation**2
                gain = 1 / np.sqrt(np.sqrt(1 + drive * drive))
                i[n] *= gain
                q[n] *= gain
        for part in range(2):
            for n in range(length):
                line[part, n] = past[m, part, n]
            for path in range(paths):
                _add_filtered(line[part], taps[m, path], result[m * paths + path, part])
            for n in range(length):
                past[m, part, n] = line[part, count + n]
    return result


@compiled
def mix(signals: np.ndarray, knots: np.ndarray, places: np.ndarray, out: np.ndarray, offset: int) -> None:
    """Write the sum of the signals times their gains to (users, 2, offset:) of `out`.

    `knots` is (knots, users, signals). A sample's gains lie on the line between the two knots around its place.
    """
    count = len(places)
    first = 0
    parts = np.empty(count, np.float32)
    while first < count:
        knot = int(places[first])
        last = first
        while last < count and places[last] < knot + 1:
            parts[last] = places[last] - knot
            last += 1
        part = parts[first:last]
        for k in range(knots.shape[1]):
            i = out[k, 0, offset + first : offset + last]
            q = out[k, 1, offset + first : offset + last]
            for n in range(last - first):
                i[n] = q[n] = 0
            for s in range(len(signals)):
                gain = knots[knot, k, s]
                slope = knots[knot + 1, k, s] - knots[knot, k, s]
                x = signals[s, 0, first:last]
                y = signals[s, 1, first:last]
                for n in range(last - first):
                    real = gain.real + part[n] * slope.real
                    imag = gain.imag + part[n] * slope.imag
                    i[n] += real * x[n] - imag * y[n]
                    q[n] += real * y[n] + imag * x[n]
        first = last


@compiled
def propagate(
    samples: np.ndarray,
    front_ends: tuple[np.ndarray, np.ndarray, float],
    taps: np.ndarray,
    past: np.ndarray,
    knots: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
    offset: int,
) -> None:
    """Do `radiate` and then `mix`, a tile at a time."""
    images, leaks, saturation = front_ends
    for first in range(0, len(places), _TILE):
        signals = radiate(samples[:, first : first + _TILE], images, leaks, saturation, taps, past)
        mix(signals, knots, places[first : first + _TILE], out, offset + first)


@compiled
def _resample(line: np.ndarray, origin: int, first: int, count: int, user: Any, table: np.ndarray) -> np.ndarray:
    """Return (2, count) samples on a user's clock, from number `first`. `line` begins at the air's sample `origin`."""
    result = np.zeros((2, count), np.float32)
    phases = len(table)
    places = np.empty(count, np.int64)  # in phases, less one sample for each sample: so it seldom changes
    for n in range(count):
        places[n] = math.floor(((first + n) * (user.ratio - 1) - user.delay) * phases + 0.5)
    start = 0
    while start < count:
        stop = start + 1
        while stop < count and places[stop] == places[start]:
            stop += 1
        whole, phase = divmod(places[start], phases)
        base = first + start + whole - origin - (INTERPOLATOR_TAPS // 2 - 1)
        taps = table[phase]
        for part in range(2):
            x = line[part, base:]
            out = result[part, start:stop]
            for n in range(stop - start):
                total = _F(0)
                for lag in range(INTERPOLATOR_TAPS):
                    total += taps[lag] * x[n + lag]
                out[n] = total
        start = stop
    return result


@in_place
def _add_jitter(turns: np.ndarray, steps: np.ndarray, skipped: int, user: Any) -> None:
    """Add white steps through a one-pole filter to some phases, which stay from -1/2 to 1/2 turns."""
    jitter = user.jitter
    for n in range(len(turns)):
        index = n + skipped
        jitter = user.jitter_memory * jitter + user.jitter_step * steps[index & 1, index >> 1]
        angle = turns[n] + jitter
        turns[n] = angle - np.rint(angle)
    user.jitter = jitter


@compiled
def receive(
    lines: np.ndarray,
    kept: int,
    start: int,
    stop: int,
    users: np.ndarray,
    table: np.ndarray,
    noise: float,
    out: np.ndarray,
) -> None:
    """Write what each user's radio makes of the air's samples `start` to `stop`, and set its `first` and `count`.

    `lines` is (users, 2, :), and holds `kept` earlier samples before those. The latest are moved there in turn.
    """
    deviation = _F(math.sqrt(noise / 2))
    for k in range(len(users)):
        user = users[k]
        first = user.first = math.ceil(start / user.ratio)
        count = user.count = math.ceil(stop / user.ratio) - first
        signal = _resample(lines[k], start - kept, first, count, user, table)
        for part in range(2):
            for n in range(kept):
                lines[k, part, n] = lines[k, part, stop - start + n]
        steps = gaussian_pairs(user.walk_key, first // 2, count // 2 + 1)
        turns = np.empty(count, np.float32)
        walk = user.walk
        walk_step = user.walk_step
        carrier = user.carrier
        for n in range(count):
            index = n + (first & 1)
            walk += walk_step * steps[index & 1, index >> 1]
            angle = walk + carrier * (first + n)
            turns[n] = angle - np.rint(angle)
        user.walk = walk
        if user.jitter_step:
            _add_jitter(turns, gaussian_pairs(user.jitter_key, first // 2, count // 2 + 1), first & 1, user)
        hiss = gaussian_pairs(user.noise_key, first, count)
        i = signal[0]
        q = signal[1]
        hiss_i = hiss[0]
        hiss_q = hiss[1]
        image = user.image
        dc = user.dc
        gain = user.gain
        row = out[k].view(np.float32)
        for n in range(count):
            cos, sin = _phasor(turns[n])
            real = i[n] * cos - q[n] * sin + deviation * hiss_i[n]
            imag = i[n] * sin + q[n] * cos + deviation * hiss_q[n]
            row[2 * n] = gain * (real + image.real * real + image.imag * imag + dc.real)
            row[2 * n + 1] = gain * (imag + image.imag * real - image.real * imag + dc.imag)
