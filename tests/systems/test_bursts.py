import gc
import tracemalloc

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, pdu
from gnuradio import turboeq as tq
from gnuradio.turboeq.conventions import kernels
from gnuradio.turboeq.papers.air import through_the_air
from scipy import signal
from support.flowgraphs import finish, sink, source
from support.signals import ROOT, noise


def payloads(receiver, samples):
    return [packet.payload for packet in receiver.receive(samples) + receiver.flush()]


@pytest.mark.parametrize(("length", "count"), [(0, 20), (1500, 100), (8192, 10)])
def test_packets_arrive_through_all_impairments_at_once(rng, length, count):
    transmitter, receiver = tq.BurstTransmitter(), tq.BurstReceiver()
    before = 0
    for sequence in range(count):
        sent = rng.bytes(length)
        heard = through_the_air(transmitter.burst(sent), 12, rng)
        (packet,) = receiver.receive(heard.samples)
        assert (packet.payload, packet.sequence) == (sent, sequence)
        assert packet.frequency_offset == pytest.approx(heard.frequency, abs=2e-4)
        assert packet.esn0_db == pytest.approx(12, abs=2.5)
        assert (
            -6 <= packet.position - before - heard.start - 24 <= 30
        )  # the pulse's middle, and the echoes
        before += len(heard.samples)


@pytest.mark.parametrize(("frequency", "ppm"), [(0.04, 100), (-0.04, -100)])
def test_the_stated_limits_hold_through_the_longest_burst(rng, frequency, ppm):
    sent = rng.bytes(8192)
    samples = np.pad(tq.BurstTransmitter().burst(sent), 300)
    taps = np.zeros(22, complex)
    taps[[0, 10, 21]] = 0.4, 0.7j, -0.7  # the first path is the weakest
    top, out = gr.top_block(), sink(np.complex64)
    top.connect(
        source(samples),
        channels.channel_model(0.3, frequency / 4, 1 + ppm * 1e-6, taps.tolist(), 1),
        out,
    )
    finish(top)
    assert payloads(tq.BurstReceiver(), np.array(out.data())) == [sent]


@pytest.mark.parametrize("padding", [0, 256])
def test_back_to_back_bursts_of_any_gain_however_the_stream_is_cut(rng, padding):
    transmitter = tq.BurstTransmitter(padding=padding)
    sent = [rng.bytes(size) for size in (1, 700, 0, 1500, 20, 300)]
    gains = (1, 1, 1, 1, 1, 1) if not padding else (100, 0.01, 100, 1, 0.01, 0.01)
    samples = np.concatenate(
        [gain * transmitter.burst(payload) for gain, payload in zip(gains, sent, strict=True)]
    )
    receiver = tq.BurstReceiver()
    found = [
        packet.payload
        for piece in np.split(samples, np.sort(rng.integers(0, len(samples), 300)))
        for packet in receiver.receive(piece)
    ]
    assert found == sent == payloads(tq.BurstReceiver(), samples)


@pytest.mark.parametrize("damage", ["drop", "nan", "huge"])
def test_damage_costs_only_the_bursts_that_it_touches(rng, damage):
    transmitter, sent = tq.BurstTransmitter(), [rng.bytes(1500) for _ in range(5)]
    samples = np.concatenate([transmitter.burst(payload) for payload in sent])
    samples += noise(rng, len(samples), 0.01).astype(np.complex64)
    touched = slice(len(samples) // 5 + 3000, len(samples) // 5 + 40_001)
    if damage == "drop":
        samples = np.delete(samples, touched)
    else:
        samples[touched] = np.nan if damage == "nan" else 1e30
    assert payloads(tq.BurstReceiver(), samples) == [sent[0], *sent[2:]]


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "offset"])
def test_10_to_the_8_idle_samples_give_no_packet_in_flat_memory(rng, kind):
    steps, receiver = np.arange(1 << 21), tq.BurstReceiver()
    chunk = {
        "noise": lambda: noise(rng, len(steps)),
        "zeros": lambda: steps * 0,
        "tone": lambda: np.exp(0.1j * steps),
        "offset": lambda: 5 + noise(rng, len(steps), 0.01),
    }[kind]().astype(np.complex64)
    sizes = []
    for turn in range(48):
        if turn == 36:  # tracing slows the removal of tones fivefold
            tracemalloc.start()
        assert receiver.receive(np.roll(chunk, 1001 * turn)) == []
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[-9] < 19_000  # a byte in 880 samples
    assert not receiver.counts["failed"]


@pytest.mark.parametrize(("name", "rate"), [("bpsk", 2), ("8psk", 3), ("16qam", 4), ("64qam", 8)])
def test_other_links_and_rates_and_no_clipping(rng, name, rate):
    link = tq.Link(tq.TurboCode(600, 0o13, 0o15, "1/2"), name, pilots=12, pilot_cycle=3)
    sent = bytes(900)
    samples = tq.BurstTransmitter(link, rate).burst(sent)
    assert 0.6 < np.abs(samples).max() <= 0.95 * (1 + 1e-6)
    assert not samples[-256 * rate :].any()
    frequencies, density = signal.welch(samples, rate, nperseg=512, return_onesided=False)
    assert density[np.abs(frequencies) > 0.75].sum() < 1e-4 * density.sum()
    assert payloads(
        tq.BurstReceiver(link, rate),
        through_the_air(samples, 25, rng, rate).samples if rate > 2 else samples,
    ) == [sent]
    stranger = tq.BurstReceiver(None, rate)
    assert payloads(stranger, samples) == []
    assert stranger.counts["another link"] == 1


def test_a_rate_that_is_no_whole_multiple(rng):
    samples = signal.resample_poly(tq.BurstTransmitter().burst(b"hello"), 6, 5)
    assert payloads(tq.BurstReceiver(samples_per_symbol=4.8), samples) == [b"hello"]


def test_the_blocks_tag_their_bursts_deliver_metadata_and_end(rng):
    data = rng.integers(0, 256, 3000, dtype=np.uint8)
    top = gr.top_block()
    store = blocks.message_debug()
    air = sink(np.complex64)
    cut = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    transmitter = tq.burst_transmitter_c(padding=0)
    receiver = tq.burst_receiver_c(ROOT / "examples/links/bursts.toml")
    top.connect(source(data), blocks.stream_to_tagged_stream(1, 1, 1000, "len"), cut)
    top.msg_connect(cut, "pdus", transmitter, "pdus")
    top.connect(transmitter, blocks.rotator_cc(0.01), tq.noise_cc(0.01), receiver)
    top.connect(transmitter, air)
    top.msg_connect(receiver, "pdus", store, "store")
    del transmitter, receiver
    gc.collect()
    finish(top)
    length = len(air.data()) // 3
    assert [(t.offset, str(t.key), pmt.to_long(t.value)) for t in air.tags()] == [
        (i * length, "burst_len", length) for i in range(3)
    ]
    fields, contents = zip(
        *(pmt.to_python(store.get_message(i)) for i in range(store.num_messages())), strict=True
    )
    np.testing.assert_array_equal(np.concatenate(contents), data)
    assert set(fields[2]) == {
        "sequence",
        "position",
        "esn0_db",
        "frequency_offset",
        "taps",
        "iterations",
        "swapped",
    }
    assert (fields[2]["sequence"], fields[2]["position"]) == (2, 2 * length + 24)
    assert fields[2]["frequency_offset"] == pytest.approx(0.04 / 2 / np.pi, abs=1e-5)


def test_too_long_a_payload_is_refused():
    with pytest.raises(ValueError, match="8,192 bytes, not 8,193"):
        tq.BurstTransmitter().burst(bytes(8193))


def test_the_samplers_carrier_does_not_drift():
    count, sampler = 100_003, kernels.Sampler([1, 1], 1)
    found = sampler.sample(np.full(count, 1.5, np.complex64), 0, 1, count, 0.5, 0.3, 0.0123, False)
    exact = np.exp(-2j * np.pi * (0.3 + 0.0123 * np.arange(count)))
    np.testing.assert_allclose(found, exact, rtol=0, atol=3e-5)
