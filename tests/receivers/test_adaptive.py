import tracemalloc

import numpy as np
import pytest
from gnuradio import turboeq as tq
from support.signals import COMPLEX_TAPS, PROAKIS_C, noise, random_bits, receive_all, through

CODE = tq.NrLdpcCode(100, 200)
LINK = tq.Link(CODE, "qpsk", pilots=11)
VARIED = tq.Link(CODE, "qpsk", pilots=11, pilot_cycle=1000)


def measure(receiver, bits, samples, first=100):
    """FER and bits a symbol from the frame `first` on."""
    out = receiver.receive(samples)
    bits = bits[first : len(out.bits)]
    return tq.frame_error_rate(out.bits[first:], bits), 2 * tq.mutual_information(
        out.llr[first:], CODE.encode(bits)
    )


def faded(rng, link, frames, doppler, esn0_db):
    bits = random_bits(rng, frames, 100)
    channel = tq.JakesChannel("proakis_c", doppler, True, seed=4)
    samples = channel.apply(link.transmit(bits))
    return bits, samples + noise(rng, len(samples), 10 ** (-esn0_db / 10)), channel


@pytest.mark.parametrize(("pilots", "known_frames"), [(11, 0), (2, 3)])
def test_tracking_is_near_the_known_channel_in_fast_fading(rng, pilots, known_frames):
    link = tq.Link(CODE, "qpsk", pilots)
    bits, samples, channel = faded(rng, link, 5000, 1e-4, 7)
    fer, information = measure(
        tq.AdaptiveReceiver(link, known_bits=bits[:known_frames] if known_frames else None),
        bits,
        samples,
    )
    told = tq.TurboReceiver(
        link,
        tq.ShorteningEqualizer("proakis_c", "qpsk", 0.2),
        1,
        rule=tq.KnownChannel(channel.taps_at, 10**-0.7),
    )
    assert fer <= 0.015
    assert 0 < measure(told, bits, samples)[1] - information <= 0.05


@pytest.mark.parametrize(
    ("weights", "optimizer", "least"),
    [("free", "adam", 1.40), ("tied", "adam", 1.55), ("tied", "sgd", 1.5), ("free", "sgd", 0.95)],
)
def test_gradient_learns_proakis_c_from_random_weights(rng, weights, optimizer, least):
    bits = random_bits(rng, 3000, 100)
    samples = through(rng, VARIED.transmit(bits), PROAKIS_C, 10**-1.2)
    receiver = tq.AdaptiveReceiver(VARIED, rule=tq.GradientRule(weights, optimizer, start="random"))
    assert measure(receiver, bits, samples, 2000)[1] >= least


@pytest.mark.parametrize("pilots", [11, 2])
def test_the_decoder_teaches_better_than_pilots_over_30_doppler_cycles(rng, pilots):
    link = tq.Link(CODE, "qpsk", pilots, pilot_cycle=1000)
    bits, samples, _ = faded(rng, link, 30_000, 1e-5, 7)
    aided, alone = (
        measure(
            tq.AdaptiveReceiver(link, rule=tq.GradientRule(teacher=name, start="random")),
            bits,
            samples,
        )[1]
        for name in ("decoder", "pilots")
    )
    assert aided > alone + 0.1


def test_free_weights_assume_no_geometry(rng):
    link = tq.Link(CODE, "qpsk", 11, pilot_cycle=1000)
    bits = random_bits(rng, 1500, 100)
    labels = link.constellation.demap(link.transmit(bits), 1) > 0
    samples = through(
        rng, tq.Constellation([1, -1j, -0.6 + 0.9j, -1.1 - 0.5j]).map(labels), [0.9, 0.4j], 0.03
    )
    assert (
        measure(
            tq.AdaptiveReceiver(link, 1, tq.GradientRule("free", start="random")),
            bits,
            samples,
            1000,
        )[0]
        < 0.01
    )


@pytest.mark.parametrize("rule", ["tracking", "gradient"])
@pytest.mark.parametrize("gain", [1e-6, 1, 1e6])
def test_eight_taps_at_any_gain_and_an_abrupt_change(rng, gain, rule):
    bits, symbols = (bits := random_bits(rng, 400, 100)), LINK.transmit(bits)
    first, second = (through(rng, symbols, noise(rng, 8, 1 / 8), 0.02) for _ in range(2))
    samples = gain * np.concatenate([first[:22_222], second[22_222:]])
    wrong = np.flatnonzero(
        (receive_all(tq.AdaptiveReceiver(LINK, rule=rule), samples)[0] != bits).any(1)
    )
    assert set(wrong) <= {0, 1, *range(200, 206 if rule == "tracking" else 220), 399}


@pytest.mark.parametrize("rule", ["tracking", "gradient"])
def test_silence_a_fade_and_a_change_of_gain(rng, rule):
    bits = random_bits(rng, 500, 100)
    level = np.repeat([0, 1, 0, 1, 30], [90, 110, 50, 100, 150]).repeat(111)
    samples = through(rng, LINK.transmit(bits) * level, COMPLEX_TAPS, 0.03)
    samples[: 90 * 111] = 0
    found, ok, llr = receive_all(tq.AdaptiveReceiver(LINK, rule=rule), samples)
    right = (found == bits).all(1)
    assert right[93:199].all() & right[253:349].all() & right[356:499].all()
    # Parity is no CRC: a detector that trains on noise alone can find a codeword in it.
    assert np.count_nonzero(ok & ~right) <= 1
    assert np.isfinite(llr).all()


@pytest.mark.parametrize(
    ("name", "memory", "esn0_db"),
    [("bpsk", 0, 12), ("bpsk", 5, 3), ("8psk", 1, 18), ("16qam", 2, 20), ("qpsk", 2, 60)],
)
def test_other_constellations_and_memories(rng, name, memory, esn0_db):
    link = tq.Link(tq.ConvolutionalCode(300), name, pilots=24)
    bits = random_bits(rng, 60, 300)
    samples = through(rng, link.transmit(bits), COMPLEX_TAPS, 10 ** (-esn0_db / 10))
    assert (
        measure_errors(tq.AdaptiveReceiver(link, memory, iterations=2), samples, bits)[2:].sum()
        == 0
    )


def measure_errors(receiver, samples, bits):
    return (receive_all(receiver, samples)[0] != bits).any(1)


def test_estimates_of_taps_and_noise(rng):
    receiver = tq.AdaptiveReceiver(LINK)
    out = receiver.receive(
        5 * through(rng, LINK.transmit(random_bits(rng, 200, 100)), COMPLEX_TAPS, 0.1)
    )
    np.testing.assert_allclose(receiver.rule.taps, 5 * np.pad(COMPLEX_TAPS, (0, 5)), atol=0.15)
    assert out.noise_var[-1] == pytest.approx(2.5, rel=0.1)


def test_cutting_the_stream_changes_nothing_and_frames_come_on_time(rng):
    samples = through(rng, LINK.transmit(random_bits(rng, 30, 100)), PROAKIS_C, 0.1)
    receiver = tq.AdaptiveReceiver(LINK, iterations=3)
    parts = [
        receiver.receive(piece)
        for piece in np.split(
            samples, [0, 110 + receiver.lookahead, 111 + receiver.lookahead, 500, 501]
        )
    ]
    assert [len(part.ok) for part in parts[:3]] == [0, 0, 1]
    whole = receive_all(tq.AdaptiveReceiver(LINK, iterations=3), samples)[2]
    np.testing.assert_array_equal(
        np.concatenate([part.llr for part in [*parts, receiver.flush()]]), whole
    )


@pytest.mark.parametrize("rule", ["tracking", "gradient", tq.GradientRule("free")])
def test_saved_weights_decode_at_once_without_pilots(rng, tmp_path, rule):
    trained = tq.AdaptiveReceiver(LINK, rule=rule)
    trained.receive(through(rng, LINK.transmit(random_bits(rng, 100, 100)), COMPLEX_TAPS, 0.05))
    trained.save_weights(tmp_path / "weights.json")
    bare, bits = tq.Link(CODE, "qpsk"), random_bits(rng, 20, 100)
    samples = through(rng, bare.transmit(bits), COMPLEX_TAPS, 0.05)
    receiver = tq.AdaptiveReceiver(bare, rule=rule)
    with pytest.raises(ValueError, match="0 pilots"):
        receiver.receive(samples)
    receiver.load_weights(tmp_path / "weights.json")
    assert not measure_errors(receiver, samples, bits).any()
    with pytest.raises(tq.FileFormatError, match=r"weights\.json"):
        tq.AdaptiveReceiver(
            bare, 1, tq.TrackingRule(3) if rule == "tracking" else rule
        ).load_weights(tmp_path / "weights.json")


def test_a_continuous_code_needs_only_its_first_bits(rng):
    code = tq.ConvolutionalCode(100, (0o171, 0o133), invert=[1], termination="continuous")
    link, bits = tq.Link(code, "bpsk", interleaver="none"), random_bits(rng, 101, 100)
    samples = through(rng, link.transmit(bits), COMPLEX_TAPS, 0.3)[
        200:
    ]  # the encoder is already running
    assert not measure_errors(
        tq.AdaptiveReceiver(link, known_bits=bits[1:].ravel()[:450]), samples, bits[1:]
    )[:-1].any()


def test_memory_is_flat(rng):
    receiver = tq.AdaptiveReceiver(LINK)
    samples = through(rng, LINK.transmit(random_bits(rng, 50, 100)), PROAKIS_C, 0.05)
    tracemalloc.start()
    sizes = [(receiver.receive(samples), tracemalloc.get_traced_memory()[0])[1] for _ in range(60)]
    tracemalloc.stop()
    assert sizes[-1] - sizes[10] < 20_000


def test_learning_from_a_few_fixed_pilots_is_refused():
    with pytest.raises(ValueError, match="pilot_cycle"):
        tq.AdaptiveReceiver(LINK, rule=tq.GradientRule(start="random"))
