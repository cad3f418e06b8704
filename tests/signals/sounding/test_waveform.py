"""Pilots, modulation and the bits on them."""

import math

import numpy as np
import pytest
import scipy.io
from gnuradio.multiband import Carrier, Pilot, load_plan
from gnuradio.multiband.core.presets import PRESETS
from gnuradio.multiband.signals.sounding.ofdm import modulate, sounding_frame
from gnuradio.multiband.signals.sounding.payload import Chunk, ChunkCodec
from gnuradio.multiband.signals.sounding.pilots import pilot_grid
from gnuradio.multiband.signals.sounding.qam import Qam
from gnuradio.multiband.signals.sounding.reassembly import Reassembler
from gnuradio.multiband.signals.sounding.sequences import cazac
from hypothesis import assume, given
from hypothesis import strategies as st
from signals import SMALL

MODULATIONS = ["qpsk", "16qam", "64qam", "256qam"]


@given(st.integers(12, 700), st.integers(1, 200))
def test_cazac_has_constant_amplitude_in_both_domains(length, root):
    assume(math.gcd(length, root) == 1)
    sequence = cazac(length, root)
    np.testing.assert_allclose(np.abs([sequence, np.fft.fft(sequence, norm="ortho")]), 1)


def test_the_pilots_halves_match_up_to_sign():
    (pilot,) = pilot_grid(load_plan("cazac-4x256").carriers[0])
    np.testing.assert_allclose(pilot[128:], pilot[:128] * np.tile([-1, 1], 64), atol=1e-12)


@pytest.mark.parametrize("name", PRESETS)
def test_the_waveform_leaves_headroom(name):
    samples = sounding_frame(PRESETS[name].carriers[0])
    assert np.sqrt(np.mean(np.abs(samples) ** 2)) == pytest.approx(0.2, rel=0.03)
    assert np.abs(samples).max() < 0.9


def test_the_modulator_matches_matlab(outside_data):
    given = scipy.io.loadmat(next((outside_data / "nr").glob("nrDL_lowphy*")))
    ours = modulate(
        Carrier(3.8e9, 15e3, 4096, 2592, "nr", 28, upconversion_hz="center"),
        given["fd_slot_data"].reshape(1, 28, 2592),
    )[0]
    theirs = given["waveform"][0]
    ours *= np.linalg.norm(theirs) / np.linalg.norm(ours)
    assert np.abs(ours - theirs).max() < 1e-5 * np.abs(theirs).max()


def test_the_dmrs_matches_matlab(outside_data):
    files = sorted((outside_data / "nr").glob("nrPDSCH*"))
    assert len(files) == 13
    for path in files:
        given = scipy.io.loadmat(path)
        scs, blocks = int(given["scs"].item()), given["PRBSet"].ravel().astype(int)
        slots = given["fd_slot_data"][0].reshape(14 * given["rv_out"].size, -1)
        pilot = Pilot("dmrs", [2], scrambling_id=int(given["NID"].item()))
        (ours,) = pilot_grid(Carrier(3e9, scs * 1e3, 4096, slots.shape[1], pilot=pilot))
        tones = (12 * blocks[:, None] + np.arange(0, 12, 2)).ravel()
        theirs = slots[2, tones]
        assert np.abs(theirs / np.abs(theirs).mean() - ours[tones]).max() < 1e-5, path.name


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_qam_has_unit_power_and_neighbours_one_bit_apart(modulation):
    qam = Qam(modulation)
    bits = (np.arange(1 << qam.bits)[:, None] >> np.arange(qam.bits)) & 1
    symbols = qam.map(bits)
    np.testing.assert_array_equal(qam.demap(symbols), bits)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    apart = np.abs(symbols - symbols.T)
    first, second = np.nonzero(np.isclose(apart, apart[apart > 0].min(), rtol=1e-3))
    assert ((bits[first] != bits[second]).sum(axis=1) == 1).all()


@given(st.binary(max_size=100), st.integers(0, 2**40), st.sampled_from(MODULATIONS))
def test_a_chunk_comes_back(data, offset, modulation):
    codec = ChunkCodec(SMALL.carriers[0], modulation)
    assert codec.decode(codec.encode(Chunk(offset, data))) == Chunk(offset, data)
    assert codec.decode(np.zeros(codec.symbols, np.complex64)) is None


def reassembled(frames):
    """From each carrier's chunks, with None for a frame that cannot be read."""
    reassembler, frames, ready = Reassembler(len(frames)), list(map(list, frames)), b""
    while all(frames[k] for k in reassembler.awaited):
        ready += reassembler.push([frames[k].pop(0) for k in reassembler.awaited])
    return ready, reassembler


def dealt(content):
    """One byte in each frame of each of three carriers, between idle frames."""
    return [
        [Chunk(0, b"")] * 6
        + [Chunk(n, content[n : n + 1]) for n in range(k, len(content), 3)]
        + [Chunk(len(content), b"")] * 30
        for k in range(3)
    ]


def test_a_lost_chunk_becomes_zeros_and_later_bytes_keep_their_places():
    idle = [Chunk(8, b"")] * 6
    ready, counts = reassembled(
        [[Chunk(0, b"ab"), None, *idle], [Chunk(2, b"cd"), Chunk(6, b"gh", intact=False), *idle]]
    )
    assert ready == b"abcd\0\0gh"
    assert (counts.lost, counts.damaged) == (2, 1)


@given(st.lists(st.tuples(*map(st.integers, (0, 0, 1), (2, 60, 20)), st.booleans()), max_size=4))
def test_only_the_frames_that_are_lost_or_unreadable_cost_bytes(faults):
    frames = dealt(bytes(range(1, 241)))
    for k, first, count, vanish in faults:
        frames[k][6 + first : 6 + first + count] = [] if vanish else [None] * count
    frames = [own + [Chunk(240, b"")] * 90 for own in frames]
    kept = {chunk.offset for own in frames for chunk in own if chunk and chunk.data}
    assert reassembled(frames)[0] == bytes((n + 1) * (n in kept) for n in range(240))


def test_the_bytes_of_a_restarted_sender_follow_though_a_carrier_is_ahead():
    frames = [a + b for a, b in zip(dealt(b"abcdefghi"), dealt(b"jklmno"), strict=True)]
    del frames[1][12:20]
    assert reassembled(frames)[0] == b"abcdefghijklmno"
