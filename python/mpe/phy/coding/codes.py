"""The table of payload codes, and what the link asks of one."""

from typing import Protocol

import numpy as np

from ..._arrays import RealArray
from .information import Calibration
from .ldpc import Ldpc
from .punctured import Punctured

__all__ = ["BY_PLACE", "CODES", "NAMES_BY_PLACE", "Code", "Uncoded", "warm_up"]


class Code(Protocol):
    """Between a user's data and the bits of one payload."""

    rate: float  # data bits for each bit of the payload

    def capacity(self, payload_bytes: int) -> int:
        """Return the bytes of data that a payload holds."""

    def encode(self, data: bytes, payload_bytes: int) -> bytes:
        """Return the payload for exactly `capacity` bytes."""

    def decode(self, llrs: RealArray) -> bytes:
        """Return the most likely data, given the LLR of each bit of the payload: above 0 means 1."""

    def harm(self, ber: RealArray, bits: int = 1) -> RealArray:
        """Return what each uncoded error rate of `bits`-bit PAM costs. `across_band` rises with the mean of this."""

    def across_band(self, ber: RealArray, bits: int = 1) -> RealArray:
        """Return the one BPSK error rate that is as harmful as those of `bits`-bit PAM along the last axis."""

    def packet_error_rate(self, ber: RealArray, data_bits: int) -> RealArray:
        """Predict the share of packets that are wrong, where uncoded BPSK would have the given error rate."""


class Uncoded:
    """Data goes out as it is."""

    rate = 1.0

    def capacity(self, payload_bytes: int) -> int:
        return payload_bytes

    def encode(self, data: bytes, payload_bytes: int) -> bytes:
        return data

    def decode(self, llrs: RealArray) -> bytes:
        return np.packbits(llrs > 0).tobytes()

    def harm(self, ber: RealArray, bits: int = 1) -> RealArray:
        return ber

    def across_band(self, ber: RealArray, bits: int = 1) -> RealArray:
        return ber.mean(axis=-1)

    def packet_error_rate(self, ber: RealArray, data_bits: int) -> RealArray:
        return -np.expm1(data_bits * np.log1p(-np.minimum(ber, 0.999)))


CODES: dict[str, Code] = {
    "none": Uncoded(),
    "1/2": Punctured((1, 1), fit=(0.2227, 8.953, 48.8), penalties_db=(0, -0.25, 0, 0.2)),
    "3/4": Punctured((1, 1, 1, 0, 0, 1), fit=(0.1965, 4.948, 4.28), penalties_db=(0, -0.3, 0.4, 0.1)),
    "ldpc-1/2": Ldpc("1/2", fit=(1.174, 0.0415, 0.532), calibration=Calibration(1.2, (0, -0.13, -0.08, 0.11))),
    "ldpc-2/3": Ldpc("2/3", fit=(1.45, 0.0413, 0.599), calibration=Calibration(1.1, (0, -0.04, -0.1, -0.14))),
    "ldpc-3/4": Ldpc("3/4", fit=(1.625, 0.0497, 0.56), calibration=Calibration(1.1, (0, -0.12, -0.09, -0.14))),
    "ldpc-5/6": Ldpc("5/6", fit=(1.843, 0.0633, 0.526), calibration=Calibration(1.07, (0, -0.19, -0.19, -0.26))),
}
BY_PLACE = tuple(CODES.values())  # messages name a code by its place
NAMES_BY_PLACE = tuple(CODES)


def warm_up() -> None:
    """Compile every kernel now, so that the first frame does not wait for it."""
    for code in CODES.values():
        code.encode(bytes(code.capacity(128)), 128)
        code.decode(np.ones(8 * 128, np.float32))
