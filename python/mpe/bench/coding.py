"""The Viterbi decoder against gr-fec's, on the same noisy blocks, and the speed of the LDPC code."""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import ByteArray, RealArray
from ..phy.coding import interleaver
from ..phy.coding.codes import CODES, warm_up
from .measuring import Result, race, seconds

from gnuradio import blocks, fec, gr  # isort: skip

_PAYLOAD_BYTES = 1024
_BITS = 8 * CODES["1/2"].capacity(_PAYLOAD_BYTES)
_POLYNOMIALS = [109, 79]  # 133 and 171, with the bits in gr-fec's order
_NOISE = 0.4  # a standard deviation at which 0.6% of the bits arrive wrong
_LDPC_DB = 3.0  # Eb/N0, at which the rate-3/4 code loses under 1% of its codewords. With less noise it is faster.


def _stock(levels: ByteArray) -> tuple[float, bytes]:
    """Return the time that gr-fec takes, and what it decodes."""
    graph = gr.top_block()
    sink = blocks.vector_sink_b(1, levels.size // 2)
    decoder = fec.decoder(fec.cc_decoder.make(_BITS, 7, 2, _POLYNOMIALS, 0, -1, fec.CC_TAILBITING), 1, 1)
    graph.connect(blocks.vector_source_b(levels.ravel().tolist()), decoder, sink)
    return seconds(graph.run), np.packbits(np.array(sink.data(), np.uint8)).tobytes()


def _ours(soft: RealArray) -> tuple[float, bytes]:
    decoded: list[bytes] = []
    return seconds(lambda: decoded.extend(map(CODES["1/2"].decode, soft))), b"".join(decoded)


def _ldpc(count: int, rng: np.random.Generator) -> Iterator[Result]:
    code = CODES["ldpc-3/4"]
    data = [rng.bytes(code.capacity(_PAYLOAD_BYTES)) for _ in range(count)]
    sent = np.frombuffer(b"".join(code.encode(block, _PAYLOAD_BYTES) for block in data), np.uint8)
    signs = 2.0 * np.unpackbits(sent).reshape(count, -1) - 1
    noise = (2 * code.rate * 10 ** (_LDPC_DB / 10)) ** -0.5
    soft = (signs + noise * rng.standard_normal(signs.shape)).astype(np.float32)
    right = sum(code.decode(llrs) == block for llrs, block in zip(soft, data))
    if right < 0.8 * count:
        raise ValueError(f"The LDPC decoder got only {right} of {count} payloads right, so its speed means nothing.")
    decoding, encoding = race(
        lambda: [code.decode(llrs) for llrs in soft],
        lambda: [code.encode(block, _PAYLOAD_BYTES) for block in data],
        rounds=5,
    )
    megabits = 8e-6 * sum(map(len, data))
    detail = f"{right} of {count} payloads right at an Eb/N0 of {_LDPC_DB:g} dB"
    yield Result("Mbit/s decoded, LDPC 3/4", megabits / decoding, detail, at_least=60)
    yield Result("Mbit/s encoded, LDPC 3/4", megabits / encoding)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    warm_up()
    rng = np.random.default_rng(0)
    count = math.ceil(500 * effort)
    data = [rng.bytes(_BITS // 8) for _ in range(count)]
    sent = np.frombuffer(b"".join(CODES["1/2"].encode(block, _PAYLOAD_BYTES) for block in data), np.uint8)
    signs = 2.0 * np.unpackbits(sent).reshape(count, -1) - 1
    soft = (signs + _NOISE * rng.standard_normal(signs.shape)).astype(np.float32)
    # gr-fec is handed bytes in the encoder's order, so only our time includes scaling and de-interleaving.
    levels = np.clip(128 + 48 * soft[:, interleaver.positions(2 * _BITS)], 0, 255).astype(np.uint8)

    best = {"our decoder": math.inf, "fec.cc_decoder": math.inf}
    for _ in range(5):
        for name, (time, decoded) in zip(best, (_ours(soft), _stock(levels))):
            right = sum(decoded[n * len(block) : (n + 1) * len(block)] == block for n, block in enumerate(data))
            if right < 0.98 * count:
                raise ValueError(f"{name} got only {right} of {count} blocks right, so its speed means nothing.")
            best[name] = min(best[name], time / count)
    ours, stock = best.values()
    detail = f"{_BITS / ours / 1e6:.0f} against {_BITS / stock / 1e6:.0f} Mbit/s"
    yield Result("decoder over fec.cc_decoder", stock / ours, detail, at_least=1)
    yield Result(f"ms to decode {_BITS} bits", 1e3 * ours, at_most=0.4)
    yield from _ldpc(count, rng)
