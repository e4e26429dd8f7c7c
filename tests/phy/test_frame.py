import binascii
import hashlib

import numpy as np
import pytest
from gnuradio.filter import firdes
from gnuradio.mpe.phy import header
from gnuradio.mpe.phy.coding import convolutional
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.preamble import PREAMBLE
from gnuradio.mpe.phy.single_carrier import pulse
from gnuradio.mpe.phy.single_carrier.assembly import FrameAssembler
from gnuradio.mpe.phy.single_carrier.frame import FrameFormat
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import Stream, streams_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import upfirdn
from support import gaussian


@pytest.mark.parametrize("antennas", [1, 2, 3, 4])
def test_a_default_frame_spends_at_most_a_fifth_on_overhead(antennas):
    assert 8 * 1024 / FrameFormat(LinkSettings(antennas)).symbols >= 0.8


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_sounding_and_precoded_pilots_are_orthogonal(antennas):
    layout = FrameFormat(LinkSettings(antennas))
    sounding = layout.broadcast[:, PREAMBLE : layout.header_start]
    np.testing.assert_allclose(sounding @ sounding.conj().T, layout.sounding / antennas * np.eye(antennas), atol=1e-3)
    pilots = 2.0 * layout.pilot_bits[:, : layout.pilot_block] - 1
    np.testing.assert_array_equal(pilots @ pilots.T, layout.pilot_block * np.eye(2 * antennas))


def test_version_1_of_the_frame_does_not_change():
    layout, fields = (
        FrameFormat(LinkSettings(2, payload_bytes=128)),
        header.Header(0x1234, 7, 9, streams_of([5, 0]), (np.pi / 2, -0.03), True),
    )
    body = bytes.fromhex("11 1234 00000007 0009 0540 00ff ff00 ff00")
    assert header.pack(fields, 4, 128) == body + binascii.crc_hqx(body, 0xFFFF ^ 128).to_bytes(2, "big")
    known = np.round(layout.chips).astype(np.complex64) + 0, layout.pilot_bits, fields.whitening(0, 128)
    assert hashlib.sha256(b"".join(part.tobytes() for part in known)).hexdigest()[:16] == "8e356f87760e77a1"
    assert (layout.header_start, layout.payload_start, layout.symbols) == (448, 1080, 2192)


@pytest.mark.parametrize("step", [2, 5])
def test_the_pulse_is_gnu_radios_root_raised_cosine(step):
    stock = np.array(firdes.root_raised_cosine(1, step, 1, 0.35, 12 * step + 1))
    np.testing.assert_allclose(pulse.pulse(step), stock / np.linalg.norm(stock), atol=1e-4)


@pytest.mark.parametrize("step", [2, 3])
def test_shaping_and_matched_filtering_match_scipy(step, rng):
    symbols = np.r_[np.zeros(12), gaussian(rng, 300), np.zeros(12)].astype(np.complex64)
    pulse.shape(symbols, pulse.polyphase(step), samples := np.empty(312 * step, np.complex64))
    np.testing.assert_allclose(samples, upfirdn(pulse.pulse(step), symbols[12:], step)[: len(samples)], atol=1e-5)
    received = (samples * np.exp(2j * np.pi * 0.02 * (np.arange(len(samples)) / step - 6)) + 3).astype(np.complex64)
    found = pulse.matched_filter(received, pulse.filter_bank(step), 6.0 * step, 0.0, 0.02, 3 + 0j, 300)
    np.testing.assert_allclose(found, np.convolve(samples, pulse.pulse(step))[12 * step :: step][:300], atol=1e-4)


def test_no_sample_reaches_full_scale_even_with_a_peaky_precoder(rng):
    assembler, fields = (
        FrameAssembler(FrameFormat(LinkSettings(2))),
        header.Header(0, 0, 0, streams_of(range(4)), (0,) * 4, False),
    )
    peaky = np.array([[2.0, 0.5, 0.25, 0.25], [0, 0, 0, 0]], complex)
    assert (assembler.back_off(peaky / 2.1), assembler.back_off(peaky)) == pytest.approx((1, 0.5))
    assert 0.8 < np.abs(assembler.assemble(fields, peaky, [rng.bytes(1024) for _ in range(4)])).max() < 1


def test_viterbi_matches_a_brute_force_search(rng):
    words = np.array([convolutional.encode(bytes([value])) for value in range(256)])
    for value in rng.integers(256, size=50):
        noisy = words[value] + 1.5 * gaussian(rng, words.shape[1])
        assert convolutional.decode(noisy)[0] == np.argmax((words.conj() @ noisy).real)
    distances = np.sum(words[1:].real != words[0].real, axis=1) + np.sum(words[1:].imag != words[0].imag, axis=1)
    assert distances.min() == 10  # the free distance of the (171, 133) code


@given(
    st.integers(0, 2**16 - 1),
    st.integers(0, 2**32 - 1),
    st.lists(st.integers(0, 254), max_size=8, unique=True),
    st.data(),
)
def test_a_header_survives_packing_and_no_flipped_bit_does(epoch, sequence, users, data):
    offsets = tuple(data.draw(st.floats(-7, 7)) for _ in users)
    packed = header.pack(header.Header(epoch, sequence, 3, streams_of(users), offsets, False), 8, 1024)
    found = header.unpack(packed, 1024)
    assert found[:4] == (epoch, sequence, 3, streams_of(users))
    assert np.all(np.abs(np.angle(np.exp(1j * np.subtract(found.tap_offsets, offsets)))) <= np.pi / 256 + 1e-9)
    flipped = int.from_bytes(packed, "big") ^ 1 << data.draw(st.integers(0, 8 * len(packed) - 1))
    assert header.unpack(flipped.to_bytes(len(packed), "big"), 1024) is None
    assert header.unpack(packed, 512) is None


@given(st.sampled_from([b"", b"\x10", b"\x11", b"\x20", b"\x30"]), st.binary(max_size=30))
def test_any_bytes_with_a_good_crc_give_a_sound_header_or_none(first, rest):
    body = first + rest
    found = header.unpack(body + binascii.crc_hqx(body, 0xFFFF ^ 1024).to_bytes(2, "big"), 1024)
    assert found is None or (
        len(found.streams) == len(found.tap_offsets) <= len({stream.user for stream in found.streams}) * (body[0] >> 4)
        and not found.slots_of(255)
        and body[0] >> 4 in (1, 2, 3)
    )


@given(
    st.lists(
        st.tuples(st.integers(0, 254), st.floats(-7, 7), st.sampled_from(["none", "1/2", "3/4"])),
        max_size=16,
        unique_by=lambda s: s[0],
    )
)
def test_a_header_of_version_2_tells_each_user_its_code_in_the_same_length(slots):
    users, offsets, codes = zip(*slots) if slots else ((), (), ())
    streams = tuple(Stream(user, code=code) for user, code in zip(users, codes))
    packed = header.pack(header.Header(5, 6, 7, streams, offsets, False, 2, True), 16, 1024)
    found = header.unpack(packed, 1024)
    assert (packed[0], len(packed)) == (
        0x22,
        len(header.pack(found._replace(streams=streams_of(users), version=1), 16, 1024)),
    )
    assert (found.streams, found.acknowledged) == (streams, True)
    assert np.all(np.abs(np.angle(np.exp(1j * np.subtract(found.tap_offsets, offsets)))) <= np.pi / 128 + 1e-9)


def test_version_3_of_the_header_does_not_change():
    streams = Stream(5, 0, 4, "ldpc-5/6"), Stream(5, 1, 2, "3/4"), Stream(3, code="ldpc-1/2")
    fields = header.Header(0x1234, 7, 9, streams, (0.0,) * 3, False, header.lowest_version(streams), True)
    packed = header.pack(fields, 4, 128)
    assert packed[:-2] == bytes.fromhex("32 1234 00000007 0009 05d8 0548 030c ff00")
    assert header.unpack(packed, 128) == fields


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
@pytest.mark.parametrize("code", CODES)
def test_a_header_names_every_code_with_any_bits_in_the_lowest_version_that_can(bits, code):
    streams = (Stream(254, 0, bits, code),)
    version = header.lowest_version(streams)
    assert (version == 3) == (bits > 1 or code.startswith("ldpc"))
    assert (
        header.unpack(header.pack(header.Header(0, 0, 0, streams, (0.0,), False, version), 2, 128), 128)[3] == streams
    )


def test_version_2_of_the_header_does_not_change():
    streams = Stream(5, code="3/4"), Stream(0), Stream(3, code="1/2")
    fields = header.Header(0x1234, 7, 9, streams, (np.pi / 2, -0.05, 0), False, 2, True)
    assert header.pack(fields, 4, 128)[:-2] == bytes.fromhex("22 1234 00000007 0005 0541 00fe 0300 ff00")


@pytest.mark.parametrize(
    ("streams", "version", "words"),
    [
        ((Stream(3, bits=2),), 2, "Use version 3"),
        ((Stream(3, code="ldpc-1/2"),), 2, "Use version 3"),
        ((Stream(3, bits=5),), 3, "1 to 4 bits a symbol, but user 3's stream has 5"),
        ((Stream(3),), 4, "no header of version 4"),
        ((Stream(3, code="5/6"),), 2, "user 3 has 5/6"),
        ((Stream(3, axis=1),), 2, "on axis 0 and then 1"),
        (streams_of([3, 4, 3]), 2, "adjacent"),
        (streams_of([3, 3]), 1, "Use version 2"),
        ((Stream(3, code="1/2"),), 1, "Use version 2"),
        (streams_of(range(5)), 1, "carries 4 streams"),
    ],
)
def test_streams_that_a_header_cannot_name_are_refused(streams, version, words):
    with pytest.raises(ValueError, match=words):
        header.pack(header.Header(0, 0, 0, streams, (0.0,) * len(streams), False, version), 4, 128)
