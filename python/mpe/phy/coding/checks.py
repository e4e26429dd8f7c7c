"""The sizes that every code asks for."""

import numpy as np

from ..._arrays import RealArray


def payload_size(payload_bytes: int) -> None:
    """Refuse a payload that no code can fill."""
    if payload_bytes < 128 or payload_bytes % 32:
        raise ValueError(f"A coded payload must be a multiple of 32 bytes, from 128 up, but got {payload_bytes}.")


def data_size(data: bytes, capacity: int, payload_bytes: int, rate: float) -> None:
    """Refuse data that does not fill a payload exactly."""
    if len(data) != capacity:
        raise ValueError(
            f"A payload of {payload_bytes} bytes at rate {rate:.3g} holds exactly {capacity} bytes of data, "
            f"but got {len(data)}. Pad or split the data."
        )


def llr_shape(llrs: RealArray) -> None:
    """Refuse LLRs that are not a vector for whole bytes."""
    if np.ndim(llrs) != 1 or len(llrs) % 8:
        raise ValueError(f"llrs must have one value for each bit of a payload, but its shape is {np.shape(llrs)}.")
