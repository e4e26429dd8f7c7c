"""Finding steady tones in a spectrum, and cancelling each with a phase-locked loop."""

import cmath
import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import in_place

MOST_TONES = 4
_GUARD = 3  # bins on each side of a peak that its window fills
_REFERENCE = 16  # bins beyond those, that it is compared with
_STANDS_OUT = 32.0  # times their mean. Noise does that in about one bin of 50 million.
_LEAST_SHARE = 1e-3  # of all the power
_MEMORY = 128  # blocks: a notch of about 1/4000 of the sample rate, at 64 samples a block
_JUMP = 0.4  # the share of a block's power that a tone's error has, past which its loop starts afresh
_NEAR = 0.002  # cycles a sample, within which a peak is what a loop has left of its own tone
_FADED = 4.0  # times a loop's own noise
# The columns of a loop's state.
_PHASOR, _RADIANS, _ERROR, _ENERGY, _BLOCKS, _LONGEST, _NOISE = range(7)


@in_place
def strongest_line(spectrum: RealArray) -> int:
    """Return the bin of the strongest line in a Hann periodogram, or 0. Bins at DC are left to the receiver."""
    size = len(spectrum)
    least = _LEAST_SHARE * spectrum.sum()
    best = 0
    for n in range(_GUARD, size - _GUARD + 1):
        power = spectrum[n]
        if power > least and power >= spectrum[n - 1] and power >= spectrum[n + 1]:
            around = 0.0
            for distance in range(_GUARD, _GUARD + _REFERENCE):
                around += spectrum[n - distance] + spectrum[(n + distance) % size]
            if power > _STANDS_OUT * around / (2 * _REFERENCE):
                best = n
                least = power
    return best


@in_place
def _update(loop: ComplexArray, block: int) -> None:
    """End a block, with the gains of a least-squares line through the blocks so far."""
    error = loop[_ERROR] / block
    power = loop[_ENERGY].real / block
    phasor = loop[_PHASOR]
    size = abs(phasor) + 1e-30
    blocks = min(loop[_BLOCKS].real + 1, loop[_LONGEST].real)
    turn = error * phasor.conjugate() / size
    if abs(error) ** 2 > _JUMP * power:  # samples were lost, or the tone has moved or stopped
        blocks = 4.0
        loop[_PHASOR] = phasor + error
    else:
        turn *= min(1.0, size / (abs(turn) + 1e-30))
        loop[_PHASOR] = (size + turn * min(4 / blocks, 1.0)) * phasor / size
        loop[_RADIANS] += 6 / (blocks * (blocks + 1)) * turn.imag / size / block
        loop[_NOISE] += (abs(turn) ** 2 - loop[_NOISE]) / blocks
    loop[_BLOCKS] = blocks
    loop[_ERROR] = 0
    loop[_ENERGY] = 0


@in_place
def _cancel(samples: ComplexArray, loop: ComplexArray, block: int, filled: int, dc: complex) -> None:
    """Subtract one loop's tone from samples that begin `filled` into a block. Their DC stays, and is no error."""
    first = 0
    while first < len(samples):
        count = min(block - filled, len(samples) - first)
        advance = cmath.exp(1j * loop[_RADIANS].real)
        phasor = loop[_PHASOR]
        error = loop[_ERROR]
        energy = 0.0
        for n in range(first, first + count):
            rest = samples[n] - phasor
            samples[n] = rest
            rest -= dc
            energy += rest.real**2 + rest.imag**2
            error = (error + rest) * advance  # turned on to the block's end
            phasor *= advance
        loop[_PHASOR] = phasor
        loop[_ERROR] = error
        loop[_ENERGY] += energy
        first += count
        filled = (filled + count) % block
        if not filled:
            _update(loop, block)


class ToneCanceller:
    """Subtracts up to `MOST_TONES` tones, with no delay.

    Args:
        block: The samples between two updates of a loop. The wanted signal must look like noise over so many.
    """

    def __init__(self, block: int) -> None:
        self._block = block
        self._filled = 0
        self._dc = 0j
        self._loops: list[ComplexArray] = []

    def __len__(self) -> int:
        return len(self._loops)

    def strongest(self) -> tuple[float, float]:
        """Return the power of the strongest tone, and its cycles a sample."""
        loop = max(self._loops, key=lambda each: abs(each[_PHASOR]))
        return abs(loop[_PHASOR]) ** 2, math.remainder(loop[_RADIANS].real / math.tau, 1)

    def cancel(self, samples: ComplexArray) -> None:
        """Take the tones out of the next samples."""
        for loop in self._loops:
            _cancel(samples, loop, self._block, self._filled, self._dc)
        self._filled = (self._filled + len(samples)) % self._block

    def follow(self, samples: ComplexArray, spectrum: RealArray, peak: int) -> None:
        """Take the tone at a peak of their periodogram out of the latest samples, and out of those to come."""
        size = len(spectrum)
        below, middle, above = np.sqrt(spectrum[peak - 1 : peak + 2], dtype=float)
        radians = math.tau * (peak + 2 * (above - below) / (below + 2 * middle + above)) / size  # exact for Hann
        wave = np.exp(1j * radians * np.arange(-size, 0))
        phasor = np.vdot(wave, samples - samples.mean()) / size
        samples -= phasor * wave
        self._dc = complex(samples.mean())
        for loop in self._loops:
            if abs(math.remainder((loop[_RADIANS].real - radians) / math.tau, 1)) < _NEAR:
                loop[_LONGEST] = max(loop[_LONGEST].real / 2, 4)  # it wanders, so it needs a wider notch
                return
        if len(self._loops) < MOST_TONES:
            self._loops.append(np.array([phasor, radians, 0, 0, max(size / self._block, 4), _MEMORY, 0], complex))

    def forget_faded(self) -> None:
        """Stop the loops whose tones have sunk into their own noise."""
        self._loops = [
            loop
            for loop in self._loops
            if abs(loop[_PHASOR]) ** 2 > _FADED * loop[_NOISE].real * 4 / loop[_BLOCKS].real
        ]
