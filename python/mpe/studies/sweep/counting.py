"""Errors that are counted: of bits before any code, and of packets through the real mapper, demapper and decoder."""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ...phy import mapping
from ...phy.coding.codes import CODES
from ...planning.plan import Plan
from ...settings import LinkSettings

_LARGEST_PAYLOAD = 16384  # bytes, as on air
MOST_FRAME_BITS = 4 * _LARGEST_PAYLOAD  # what that holds at the lowest rate


def _real_gains(H: ComplexArray, plan: Plan) -> RealArray:
    """Return (subcarriers, streams, beams), with one subcarrier for a flat channel."""
    gains = (plan.taps[..., None] * H @ plan.U).real
    return gains.reshape(-1, *gains.shape[-2:])


def _expected_gains(plan: Plan) -> RealArray:
    """Return the (subcarriers, streams) gains by which receivers set their thresholds."""
    assert plan.H is not None
    return np.diagonal(_real_gains(plan.H, plan), axis1=1, axis2=2)


def bit_errors(truth: ComplexArray, plan: Plan, noise: float, symbols: int, rng: np.random.Generator) -> float:
    """Return the sum of the streams' error rates over random symbols and noise. A band's subcarriers share them."""
    gains = _real_gains(truth, plan)
    each = math.ceil(symbols / len(gains))
    bits = np.array(plan.bits)[:, None]
    highest = 2**bits - 1
    spacing = np.sqrt(12 / (4**bits - 1))
    sent = rng.integers(highest + 1 if bits.max() > 1 else 2, size=(*gains.shape[:2], each))  # levels, from the lowest
    received = gains @ (spacing * (sent - highest / 2)) + math.sqrt(noise / 2) * rng.standard_normal(sent.shape)
    step = spacing * (np.abs(_expected_gains(plan))[..., None] + 1e-300)
    decided = np.clip(np.round(received / step + highest / 2), 0, highest).astype(np.int64)
    differing = sent ^ decided
    wrong = (differing ^ differing >> 1).astype(np.uint8)  # in Gray's labels
    return float(np.sum(np.unpackbits(wrong[..., None], axis=-1).sum(axis=-1) / bits)) / (each * len(gains))


def packet_errors(
    truth: ComplexArray, plan: Plan, noise: float, symbols: int, rng: np.random.Generator
) -> tuple[RealArray, int]:
    """Send whole payloads of at least so many symbols. Return each stream's share of bad packets, and their number.

    A payload's symbols take the subcarriers in turn, as on air. Receivers know what the design expected of their gain
    and their disturbance, and take the latter as Gaussian.
    """
    assert plan.frame_bits and plan.estimate_error is not None and plan.H is not None
    payload_bytes = max(LinkSettings.payload_bytes, 32 * math.ceil(plan.frame_bits / 128))
    count = len(plan.streams)
    expected = np.square(_real_gains(plan.H, plan))
    subcarriers = np.arange(8 * payload_bytes) % len(expected)
    power = np.square(np.abs(plan.U)).sum(axis=(-2, -1)).reshape(-1, 1)
    disturbance = (expected * (1 - np.eye(count))).sum(axis=2) + (noise + plan.estimate_error * power) / 2
    own = _expected_gains(plan)
    own = np.where(np.abs(own) > 1e-15, own, 1e-15)
    gains = (_real_gains(truth, plan) / own[..., None])[subcarriers]
    deviations = (math.sqrt(noise / 2) / own)[subcarriers].T
    variances = (disturbance / own**2)[subcarriers].T

    bad = np.zeros(count)
    sent = np.zeros(count)
    codes = [CODES[stream.code] for stream in plan.streams]
    sizes = [bits * payload_bytes for bits in plan.bits]
    for _ in range(math.ceil(symbols / len(subcarriers))):
        data = [rng.bytes(code.capacity(size)) for code, size in zip(codes, sizes)]
        payloads = (np.frombuffer(code.encode(own, size), np.uint8) for code, own, size in zip(codes, data, sizes))
        levels = np.array([mapping.to_levels(payload, bits) for payload, bits in zip(payloads, plan.bits)])
        received = np.einsum("tjk,kt->jt", gains, levels) + deviations * rng.standard_normal(levels.shape)
        for place, (code, bits) in enumerate(zip(codes, plan.bits)):
            decoded = code.decode(mapping.demap(received[place], variances[place], bits))
            wrong = np.unpackbits(np.frombuffer(decoded, np.uint8) ^ np.frombuffer(data[place], np.uint8))
            packets = len(wrong) // plan.frame_bits
            bad[place] += wrong[: packets * plan.frame_bits].reshape(packets, -1).any(axis=1).sum()
            sent[place] += packets
    return bad / sent, round(bad.sum())
