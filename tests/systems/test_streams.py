"""Joining a running stream."""

import binascii
import pickle
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks, digital, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.air import with_an_echo
from gnuradio.turboeq.papers.stock import run_through, symbol_sync
from scipy.signal import resample_poly

LINK = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", 11)
CHECKED = tq.Link(tq.NrLdpcCode(120, 240), "qpsk", 12, crc=16)
FRAME = 4 * LINK.frame_length


def ccsds(**given):
    code = tq.ConvolutionalCode(100, (0o171, 0o133), invert=[1], termination="continuous")
    return tq.Link(code, interleaver="none", **given)


def signal(link, frames, rng, esn0_db=12, rate=4, **air):
    bits = rng.integers(0, 2, (frames, link.code.k), np.uint8)
    transmitter = tq.StreamTransmitter(link, rate)
    sent = np.concatenate([transmitter.send(bits), transmitter.flush()])
    return bits, with_an_echo(sent, esn0_db, rng, rate, **{"clock": 1e-4 * (rate > 1), **air})


def run(receiver, samples, piece=None):
    piece = piece or len(samples)
    outs = [receiver.receive(samples[at : at + piece]) for at in range(0, len(samples), piece)]
    outs.append(receiver.flush())
    fields = {
        name: np.concatenate([getattr(o, name) for o in outs])
        for name in ("bits", "ok", "position")
    }
    lists = {name: [e for o in outs for e in getattr(o, name)] for name in ("events", "packets")}
    return SimpleNamespace(**fields, **lists)


def numbers(bits, out):
    """Which of the frames sent each one that came out is, or -1."""
    sent = {row.tobytes(): number for number, row in enumerate(bits)}
    return [sent.get(row.tobytes(), -1) for row in out.bits]


def noise(rng, count, size=1.0):
    return (size * rng.standard_normal(2 * count)).view(complex).astype(np.complex64)


@pytest.mark.parametrize("offset", [1, 57, 222, 443])
def test_it_joins_anywhere_and_says_where_the_frames_are(offset, rng):
    bits, heard = signal(LINK, 60, rng)
    receiver = tq.StreamReceiver(LINK, 4)
    receiver.receive(heard[FRAME + offset :][: 10 * FRAME])
    assert receiver.locked
    receiver.receive(heard[11 * FRAME + offset :])
    assert receiver.frequency_offset == pytest.approx(0.01, abs=1e-4)
    assert receiver.clock_offset == pytest.approx(100e-6, abs=50e-6)
    receiver.flush()

    out = run(receiver, heard[FRAME + offset :])
    found = np.array(numbers(bits, out))
    assert found.tolist() == list(range(found[0], 60))
    assert found[0] <= 2
    # By either of the two equal paths; the pulses peak 6 symbols late.
    late = out.position + FRAME + offset - (found * FRAME + 24) * 1.0001
    assert min(np.abs(late).max(), np.abs(late - 8).max()) < 2.5


@pytest.mark.parametrize("rate", [1, 2, 2.5, 7.3])
def test_any_rate(rate, rng):
    bits, heard = signal(LINK, 40, rng, 14, 1 if rate == 1 else 4)
    if rate > 1:
        heard = resample_poly(heard, round(10 * rate), 40)
    out = run(tq.StreamReceiver(LINK, rate), heard[77:])
    assert numbers(bits, out)[-38:] == list(range(2, 40))


def test_the_result_does_not_depend_on_how_the_samples_arrive(rng):
    _, heard = signal(LINK, 120, rng, 4)
    heard = np.delete(heard, slice(50 * FRAME, 50 * FRAME + 123))
    whole, pieces = (run(tq.StreamReceiver(LINK, 4), heard, piece) for piece in (None, 301))
    assert [e[:2] for e in whole.events] == [e[:2] for e in pieces.events]
    np.testing.assert_array_equal(whole.bits, pieces.bits)
    np.testing.assert_array_equal(whole.position, pieces.position)


@pytest.mark.parametrize("lost", [3, 20, 80, 300, 1500, -50])
def test_it_locks_again_after_a_slip(lost, rng):
    bits, heard = signal(LINK, 80, rng)
    heard = np.concatenate([heard[: 40 * FRAME + 100], heard[40 * FRAME + 100 + lost :]])
    out = run(tq.StreamReceiver(LINK, 4), heard)
    found = [number for number in numbers(bits, out) if number >= 0]
    assert found == sorted(set(found))
    assert len(found) >= 80 - 3 - abs(lost) // FRAME
    if abs(lost) >= 80:
        assert [event.locked for event in out.events] == [True, False, True]


@pytest.mark.parametrize("filling", [0, np.nan, np.inf, "noise"])
def test_it_reports_a_fade_and_comes_back(filling, rng):
    bits, heard = signal(LINK, 120, rng)
    fade = slice(40 * FRAME, 80 * FRAME)
    heard[fade] = noise(rng, 40 * FRAME, heard.std()) if filling == "noise" else filling
    out = run(tq.StreamReceiver(LINK, 4), heard)
    assert [event.locked for event in out.events] == [True, False, True]
    assert [round(event.position / FRAME) for event in out.events] == pytest.approx(
        [0, 40, 80], abs=1
    )
    assert {*range(39), *range(81, 120)} <= set(numbers(bits, out))


@pytest.mark.parametrize("link", [LINK, ccsds(constellation="bpsk")], ids=["pilots", "blind"])
@pytest.mark.parametrize("kind", ["noise", "tone", "silence", "another link"])
def test_it_never_locks_on_anything_else(link, kind, rng):
    other = tq.Link(tq.NrLdpcCode(100, 200), link.constellation, 11, seed=5)
    samples = {
        "noise": noise(rng, 200_000),
        "tone": np.exp(0.01j * np.arange(50_000)) + noise(rng, 50_000, 0.05),
        "silence": np.zeros(50_000),
        "another link": signal(other, 100, rng)[1],
    }[kind]
    out = run(tq.StreamReceiver(link, 4), samples)
    assert out.events == []
    assert out.bits.shape == (0, 100)


LINKS = {
    "bpsk, convolutional": lambda: tq.Link(tq.ConvolutionalCode(200), "bpsk", 24),
    "8psk, turbo": lambda: tq.Link(tq.TurboCode(256), "8psk", 20),
    "16qam, ten fields": lambda: tq.Link(tq.NrLdpcCode(1000, 2000), "16qam", 80, pilot_fields=10),
    "few pilots": lambda: tq.Link(tq.NrLdpcCode(1008, 2016), "qpsk", 16),
    "single pilots": lambda: tq.Link(tq.NrLdpcCode(400, 800), "qpsk", 40, pilot_fields=40),
    "pilot cycle": lambda: tq.Link(tq.NrLdpcCode(100, 200), "qpsk", 11, pilot_cycle=5),
    "continuous": lambda: ccsds(constellation="qpsk", pilots=12),
    "uncoded": lambda: tq.Link(tq.Uncoded(200), "qpsk", 16),
    "prefix": lambda: tq.Link(
        tq.NrLdpcCode(224, 448), "qpsk", 32, waveform=tq.CyclicPrefix(16, 256)
    ),
    "ofdm": lambda: tq.Link(tq.NrLdpcCode(192, 384), "qpsk", 64, waveform=tq.Ofdm(64, 16)),
}


@pytest.mark.parametrize("name", LINKS)
def test_any_link(name, rng):
    link = LINKS[name]()
    bits, heard = signal(link, 40, rng, 20)
    found = numbers(bits, run(tq.StreamReceiver(link, 4), heard[9 * link.frame_length :]))
    assert found[-34:] == list(range(6, 40))


@pytest.mark.parametrize("rule", ["gradient", "smoothing"])
def test_any_rule(rule, rng):
    bits, heard = signal(LINK, 400, rng, 14)
    assert numbers(bits, run(tq.StreamReceiver(LINK, 4, rule), heard[99:]))[-100:] == list(
        range(300, 400)
    )


def test_two_samples_a_symbol_on_a_moving_channel(rng):
    link = tq.Link(tq.NrLdpcCode(1000, 2000), "qpsk", 111, pilot_fields=10)
    bits = rng.integers(0, 2, (30, 1000), np.uint8)
    sent = np.pad(tq.StreamTransmitter(link, 4).send(bits), (0, 200))
    heard = tq.JakesChannel([0.6, 0, 0, 0.5, 0, 0, 0, 0, 0, 0.6], 2.5e-4, True, 1).apply(sent)
    heard += noise(rng, len(heard), 0.3 * heard.std())
    own = tq.AdaptiveReceiver(link, 2, "smoothing", iterations=6, samples_per_symbol=2)
    out = run(tq.StreamReceiver(link, 4, receiver=own), heard[1000:])
    assert set(numbers(bits, out)) >= set(range(2, 30))


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_a_blind_start_leaves_only_the_sign(constellation, rng):
    link = ccsds(constellation=constellation)
    bits = rng.integers(0, 2, (80, 100), np.uint8)
    sent = tq.StreamTransmitter(link, 4).send(bits)
    heard = (sent + 0.4j * np.roll(sent, 8)) * np.exp(0.03j * np.arange(len(sent)) + 1j)
    out = run(tq.StreamReceiver(link, 4), (heard + noise(rng, len(sent), 0.4 * sent.std()))[1237:])
    found = out.bits.ravel()[200:-200]
    assert len(found) > 6000
    assert found.tobytes() in bits.tobytes() or (found ^ 1).tobytes() in bits.tobytes()


@pytest.mark.parametrize("turn", [1, 1j, -1, -1j])
def test_a_block_code_with_a_crc_resolves_everything(turn, rng):
    link = tq.Link(tq.NrLdpcCode(120, 240), "qpsk", crc=16)
    bits = rng.integers(0, 2, (60, link.code.k), np.uint8)
    sent = tq.StreamTransmitter(link, 2).send(bits)
    out = run(tq.StreamReceiver(link, 2), (turn * sent + noise(rng, len(sent), 0.1))[333:])
    assert set(numbers(bits, out)) >= set(range(4, 59))


def test_it_reads_gnu_radios_constellation_modulator(rng):
    bits = rng.integers(0, 2, (60, 100), np.uint8)
    points = LINK.constellation.points
    labels = np.argmin(np.abs(LINK.transmit(bits)[:, None] - points), 1).astype(np.uint8)
    constellation = digital.constellation_calcdist(points.tolist(), [], 4, 1).base()
    top, sink = gr.top_block(), blocks.vector_sink_c()
    data = np.packbits(np.unpackbits(labels[:, None], axis=1)[:, -2:])
    modulator = digital.generic_mod(constellation, False, 4, False, 0.35)
    top.connect(blocks.vector_source_b(data.tolist()), modulator, sink)
    top.run()
    heard = with_an_echo(np.array(sink.data()), 12, rng)
    assert set(numbers(bits, run(tq.StreamReceiver(LINK, 4), heard[500:]))) >= set(range(2, 59))


def test_the_stock_symbol_sync_can_go_in_front(rng):
    bits, heard = signal(LINK, 200, rng)
    symbols = run_through(heard / heard.std(), symbol_sync(4))
    assert set(numbers(bits, run(tq.StreamReceiver(LINK), symbols))) >= set(range(40, 199))


def test_the_crc_is_ccitts_and_ieees(rng):
    for size, check in ((16, lambda data: binascii.crc_hqx(data, 0xFFFF)), (32, zlib.crc32)):
        link = tq.Link(tq.Uncoded(64 + size), "bpsk", interleaver="none", crc=size)
        data = rng.bytes(8)
        word = link.code.encode(np.unpackbits(np.frombuffer(data, np.uint8))[None])[0]
        assert np.packbits(word).tobytes() == data + check(data).to_bytes(size // 8, "big")


def test_with_a_crc_ok_is_a_fact(rng):
    link = tq.Link(tq.ConvolutionalCode(116), "qpsk", 16, crc=16)
    bits, heard = signal(link, 600, rng, 1.5)
    out = run(tq.StreamReceiver(link, 4), heard)
    assert 0.2 < out.ok.mean() < 0.97
    right = np.array(numbers(bits, out)) >= 0
    assert right[out.ok].all()
    assert right[~out.ok].mean() < 0.1  # the errors may lie in the CRC alone


def test_packets_arrive_whole_or_not_at_all(rng):
    transmitter = tq.StreamTransmitter(CHECKED, 4)
    payloads = [b"", b"a", bytes(500), *(rng.bytes(size) for size in (11, 12, 13, 900, 100))]
    parts = [transmitter.idle(5)]
    for payload in payloads:
        parts += [transmitter.send_packet(payload), transmitter.idle(len(payload) % 3)]
    parts[-4][8000:8600] = 0
    heard = with_an_echo(np.concatenate([*parts, transmitter.flush()]), 12, rng)
    assert run(tq.StreamReceiver(CHECKED, 4), heard[700:]).packets == payloads[:-2] + payloads[-1:]


def test_no_sample_passes_the_peak(rng):
    link = tq.Link(tq.Uncoded(400), "16qam")
    sent = tq.StreamTransmitter(link, 4, peak=0.5).send(rng.integers(0, 2, (200, 400)))
    assert 0.4 < np.abs(sent).max() <= 0.5


def test_a_copy_in_midstream_goes_on_alike(rng):
    _, heard = signal(LINK, 60, rng, 5)
    receiver = tq.StreamReceiver(LINK, 4)
    receiver.receive(heard[:12_345])
    twin = pickle.loads(pickle.dumps(receiver))
    np.testing.assert_array_equal(*(each.receive(heard[12_345:]).llr for each in (receiver, twin)))


def test_an_aligned_receiver_warns_once_when_it_is_not(rng, caplog):
    receiver = tq.AdaptiveReceiver(LINK)
    sent = LINK.transmit(rng.integers(0, 2, (300, 100)))
    receiver.receive(sent)
    assert not caplog.records
    receiver.receive(sent[20:]), receiver.receive(sent)
    assert len(caplog.records) == 1
    assert "StreamReceiver" in caplog.text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: tq.StreamReceiver(LINK, 1.5), "1, or 2 or more"),
        (lambda: tq.StreamReceiver(LINK, 4, "trackng"), "tracking"),
        (lambda: tq.StreamReceiver(LINK, receiver=tq.AdaptiveReceiver(CHECKED)), "same link"),
        (lambda: tq.StreamReceiver(tq.Link(tq.NrLdpcCode(4000, 9000), "bpsk")), "give it pilots"),
        (lambda: tq.StreamReceiver(tq.Link(tq.Uncoded(100))), "give it pilots"),
        (lambda: tq.StreamReceiver(LINK).receive(np.zeros((5, 2))), "samples"),
        (lambda: tq.StreamTransmitter(LINK).send_packet(b"x"), "crc"),
        (lambda: tq.StreamTransmitter(CHECKED).send_packet(bytes(70_000)), "65,535"),
        (lambda: tq.Link(tq.Uncoded(100), crc=8), "crc"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
