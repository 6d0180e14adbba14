"""The shortwave waveforms and their transmitter, against other modems' signals where there are any.

A loop-back cannot tell a wrong table from a right one, so the recordings matter most here.
"""

import itertools
import pickle
import tracemalloc
import wave
import zlib

import numpy as np
import pytest
import scipy.signal
from gnuradio.turboeq.codes.convolutional import ConvolutionalCode
from gnuradio.turboeq.modems.hf import mil110a, stanag4285, stanag4539
from gnuradio.turboeq.modems.hf.audio import PEAK, PULSE_SPAN, ROLL_OFF
from gnuradio.turboeq.modems.hf.message import MessageReader, message_bits, word_bits
from gnuradio.turboeq.modems.hf.mode import END_WORD
from gnuradio.turboeq.modems.hf.modes import MODES, mode_named, modes_signalled
from gnuradio.turboeq.modems.hf.transmitter import HfTransmitter
from gnuradio.turboeq.waveforms.pulses import root_raised_cosine
from support.signals import SHARED, random_bits

RECORDINGS = SHARED / "hf"
needs_recordings = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the recordings are not here")
FOX = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
ALL_MODES = [mode for modes in MODES.values() for mode in modes.values()]
every_mode = pytest.mark.parametrize("mode", ALL_MODES, ids=lambda m: f"{m.waveform}-{m.name}")


def read_wav(path):
    with wave.open(str(path)) as file:
        kind = {1: np.uint8, 2: np.int16}[file.getsampwidth()]
        audio = np.frombuffer(file.readframes(file.getnframes()), kind)
        return audio - audio.mean(), file.getframerate()


def matched_filter(audio, rate, roll_off):
    """Complex samples, four a symbol, the first at the time of the audio's first."""
    mixed = audio * np.exp(-2j * np.pi * 1800 / rate * np.arange(len(audio)))
    baseband = scipy.signal.resample_poly(mixed, 9600, rate, window=("kaiser", 9))
    pulse = root_raised_cosine(np.arange(-128, 129) / 4, roll_off)
    return scipy.signal.fftconvolve(baseband, pulse, "same")


def likeness(samples, known):
    """How much the samples from each one on look like the known symbols."""
    spaced = np.kron(known, [1, 0, 0, 0])
    return np.abs(scipy.signal.correlate(samples, spaced, "valid"))


def windows(samples, start, count, reach):
    """(count, 4 reach + 1): the half-symbol samples around each symbol."""
    around = 4 * np.arange(count)[:, None] + np.arange(-4 * reach, 4 * reach + 1, 2)
    return samples.take(start + around, mode="clip")


def demodulate(path, roll_off, known, count):
    """A recording's first `count` symbols. Only `known`, the first of them, train the filter."""
    samples = matched_filter(*read_wav(path), roll_off)
    start = np.argmax(likeness(samples[: 4 * len(known) + 600], known))
    heard = windows(samples, start, count, 8)
    return heard @ np.linalg.lstsq(heard[: len(known)], known, rcond=1e-4)[0]


@needs_recordings
@pytest.mark.parametrize("interleave", "SL")
@pytest.mark.parametrize("rate", [75, 150, 300, 600, 1200, 2400])
def test_every_symbol_equals_that_of_ms_dmt(rate, interleave):
    """That includes the last block's D1 and D2. MS-DMT then goes on for 0.2 to 4.2 s more."""
    ours = HfTransmitter("110a", f"{rate}{interleave}").symbols(FOX)
    theirs = demodulate(RECORDINGS / f"110a/{rate}{interleave}.wav", 0.35, ours[:960], len(ours))
    assert np.abs(theirs - ours).max() < 0.05


@needs_recordings
@pytest.mark.parametrize(
    "name",
    ["4285_600L", "4285_1200S", "4285_2400S", "4539_4800US"]
    + [f"4539_{rate}S" for rate in (3200, 4800, 6400, 8000, 9600)],
)
def test_every_symbol_equals_that_of_hfmodem(name):
    payload = (RECORDINGS / "hfmodem/payload.bin").read_bytes()
    ours = HfTransmitter(*name.split("_")).symbols(payload)
    path = RECORDINGS / f"hfmodem/{name}.wav"
    assert np.abs(demodulate(path, 0.1, ours[:287], len(ours)) - ours).max() < 0.05
    # Its pulses add 148 symbols' time to the file.
    assert len(read_wav(path)[0]) == 4 * (len(ours) + 148)


def hard_bits(mode, symbols):
    """The channel bits of a body without noise."""
    plan = mode.plan(0, len(symbols))
    llr = mode.constellation.demap(symbols / plan.rotation, 1e-3)
    bits = ((llr > 0).reshape(plan.flips.shape) ^ plan.flips)[plan.data >= 0].ravel()
    if mode.spreading is None:
        return bits
    chips = bits.reshape(-1, 1, 32)
    matches = (mode.spreading(0, len(chips)) == chips).all(axis=2)
    assert (matches.sum(axis=1) == 1).all()
    return (matches.argmax(axis=1)[:, None] >> np.array([1, 0]) & 1).ravel()


def parity_checks(mode, channel_bits):
    """The results of those parity checks of the code whose bits were all heard: 0 is a pass."""
    places = mode.places(np.arange(2 * len(channel_bits)))[0]
    heard = (places >= 0) & (places < len(channel_bits))
    # Each output through the other's generator gives the same sequence.
    taps = np.array([[g >> age & 1 for g in mode.coding.generators[::-1]] for age in range(7)])
    sums = np.correlate(channel_bits.take(places, mode="clip").astype(int), taps.ravel())[::2]
    return sums[np.correlate(~heard * 1, taps.ravel())[::2] == 0] % 2


@needs_recordings
def test_the_off_air_clip_has_our_4285_frames_and_long_interleaver():
    mode = mode_named("4285", "1200L")
    samples = matched_filter(*read_wav(RECORDINGS / "4285_off_air.wav"), 0.3)
    plan, scores = mode.plan(0, 256 + 80), likeness(samples, stanag4285.SYNC.fixed)
    known = plan.data < 0
    sent = plan.rotation * mode.constellation.points[0]
    start, frames = np.argmax(scores[:1024]), []
    while start + 4 * len(sent) < len(samples):
        heard = windows(samples, start, len(sent), 2)
        # The clip is 5.2 Hz high, which is more than half a turn in a frame.
        turn = np.angle(np.vdot(heard[:80, 4], heard[256:, 4])) % (2 * np.pi) / 256
        heard = heard * np.exp(-1j * turn * np.arange(len(sent)))[:, None]
        frames.append(heard[:256] @ np.linalg.lstsq(heard[known], sent[known], rcond=1e-3)[0])
        start += 1020 + np.argmax(scores[start + 1020 : start + 1029])
    bits = hard_bits(mode, np.concatenate(frames))
    checks = parity_checks(mode, bits)
    assert len(frames) >= 90 and len(checks) > 600
    assert not checks.any()
    assert parity_checks(mode_named("4285", "1200S"), bits).mean() > 0.4


@pytest.mark.parametrize(
    ("waveform", "checksum"), [("110a", 3693674600), ("4285", 4112289526), ("4539", 2783466929)]
)
def test_the_symbols_of_every_mode_stay_the_same(waveform, checksum):
    """These were compared with hfmodem 0.2.1's. It differs only in 110A, where it leaves D1 and D2
    out of a transmission's last two probes, and sends no flush at 4800 b/s."""
    total = 0
    for name, mode in MODES[waveform].items():
        payload = bytes(n * n % 251 for n in range(mode.bits_per_second * 5 // 4))
        symbols = HfTransmitter(waveform, name).symbols(payload)
        total = zlib.crc32(np.rint(100 * symbols.view(np.float32)).astype(np.int8), total)
    assert total == checksum


@every_mode
def test_the_description_is_enough_to_decode(mode, rng):
    """Ten seconds, which is more than any period or block."""
    payload = rng.bytes(mode.bits_per_second * 5 // 4)
    symbols = HfTransmitter(mode.waveform, mode.name).symbols(payload)
    channel_bits = hard_bits(mode, symbols[len(mode.preamble()) :])
    count = len(message_bits(mode, payload))
    places = mode.places(np.arange(count * (2 if mode.coding else 1)))
    heard = (places >= 0) & (places < len(channel_bits))
    assert len(np.unique(places[heard])) == heard.sum()
    assert not np.delete(channel_bits, places[heard]).any()
    llr = (heard * (8.0 * channel_bits.take(places, mode="clip") - 4)).sum(axis=0)
    bits = llr > 0
    if mode.coding:
        block = mode.coding.tail_biting_bits
        ending = "tail_biting" if block else "truncated"
        code = ConvolutionalCode(block or count, mode.coding.generators, termination=ending)
        bits = code.decode(llr).bits
    reader = MessageReader(mode)
    message = reader.feed(bits)
    assert reader.ended == (mode.envelope.end_word is not None)
    assert message == (payload if reader.ended else payload.ljust(count // 8, b"\0"))


@every_mode
def test_any_window_of_the_plan_agrees_with_the_whole(mode, rng):
    assert pickle.loads(pickle.dumps(mode)) == mode == mode_named(mode.waveform, mode.name.lower())
    period, preamble = mode.period_symbols, mode.preamble()
    whole = mode.plan(0, 2 * period)
    first, far = int(rng.integers(period)), 10**7
    window = mode.plan(far * period + first, period)
    for name in ("rotation", "flips", "unsure"):
        assert np.array_equal(getattr(window, name), getattr(whole, name)[first:][:period])
    for plan, start in ((whole, 0), (window, far * period + first)):
        at = np.flatnonzero(plan.data >= 0)
        assert (np.diff(plan.data[at]) == 1).all()
        assert np.array_equal(mode.positions(plan.data[at]), start + at)
    early = mode.plan(-len(preamble) - 3, len(preamble) + 3)
    assert np.allclose(early.rotation * mode.constellation.points[0], [0, 0, 0, *preamble])
    assert (early.data == -1).all() and not early.flips.any()
    units = 720 * 20736 // mode.body_symbols(1)
    assert units * mode.unit_bits / mode.body_symbols(units) * 2400 == pytest.approx(
        mode.bits_per_second, 1e-4
    )


def field_values(preamble, symbols):
    assert np.array_equal(symbols[preamble.fixed != 0], preamble.fixed[preamble.fixed != 0])
    return [int(np.argmax((f.candidates.conj() @ symbols[f.span]).real)) for f in preamble.fields]


def test_preambles_name_their_modes():
    for mode in MODES["110a"].values():
        values = [field_values(mil110a.SEGMENT, s) for s in mode.preamble().reshape(-1, 480)]
        counts = [mil110a.segments_to_come(value[2:]) for value in values]
        assert counts == list(range(24 if mode.interleave == "L" else 3))[::-1]
        named = modes_signalled("110a", values[0][:2])
        assert mode in named and len(named) == (2 if mode.interleave in "SZ" else 1)
    for mode in MODES["4539"].values():
        again = mode.plan(mode.period_symbols - 103, 103).rotation * mode.constellation.points[0]
        assert np.allclose(again, mode.preamble()[-103:], atol=1e-6)
        values = field_values(stanag4539.PREAMBLE, mode.preamble())
        assert values == field_values(stanag4539.REINSERTED_PREAMBLE, mode.preamble()[-103:])
        assert modes_signalled("4539", values) == [mode]
    assert modes_signalled("110a", (3, 3)) == modes_signalled("4539", (0, 0, 0)) == []


@pytest.mark.parametrize("rate", [8000, 8001, 11025, 44100, 48000])
def test_audio_at_any_rate_is_clean(rate, rng):
    transmitter, payload = HfTransmitter("4539", "9600US", rate), rng.bytes(600)
    audio, symbols = transmitter.audio(payload), transmitter.symbols(payload)
    assert audio.dtype == np.float32 and 0.6 < np.abs(audio).max() <= PEAK
    assert max(abs(audio[0]), abs(audio[-1])) < 1e-4
    heard = matched_filter(audio, rate, ROLL_OFF)[4 * PULSE_SPAN :: 4][: len(symbols)]
    assert np.abs(heard / np.mean(heard / symbols).real - symbols).max() < 0.01
    power = np.abs(np.fft.rfft(audio)) ** 2
    outside = np.abs(np.fft.rfftfreq(len(audio), 1 / rate) - 1800) > 1500
    assert power[outside].sum() < 1e-5 * power.sum()


@pytest.mark.parametrize("name", ["110a 150Z", "110a 75S", "4285 2400L", "4539 3200M"])
def test_a_message_in_pieces_sounds_the_same(name, rng):
    transmitter = HfTransmitter(*name.split(), 11025, "8N1")
    payload = rng.bytes(transmitter.mode.bits_per_second)
    cuts = [0, *sorted(rng.integers(0, len(payload), 30)), len(payload)]
    pieces = (payload[first:end] for first, end in itertools.pairwise(cuts))
    streamed = np.concatenate(list(transmitter.stream_audio(pieces)))
    assert np.abs(streamed - transmitter.audio(payload)).max() < 1e-5


def test_a_long_message_takes_no_more_memory():
    transmitter, peaks = HfTransmitter("4285", "2400L"), []
    for pieces in (10, 100):
        tracemalloc.start()
        for _ in transmitter.stream_audio(itertools.repeat(bytes(2000), pieces)):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def read(mode, bits, piece=10**9, **options):
    reader = MessageReader(mode, **options)
    message = b"".join(reader.feed(bits[at : at + piece]) for at in range(0, len(bits), piece))
    return message, reader


@pytest.mark.parametrize("framing", [None, "8N1", "7E1", "7o2", "5N1.5"])
@pytest.mark.parametrize("name", ["110a 2400S", "110a 4800U", "4285 75S", "4539 3200US"])
def test_messages_are_read_in_pieces_of_any_size(name, framing, rng):
    mode = mode_named(*name.split())
    # 44 bytes and the end word fill a block of 3200US exactly.
    for length, piece in itertools.product((0, 1, 43, 44, 45), (1, 7, 1000)):
        payload = rng.integers(0, 32, length, np.uint8).tobytes()
        bits = np.append(message_bits(mode, payload, framing), random_bits(rng, 50))
        message, reader = read(mode, bits, piece, framing=framing)
        assert (message, reader.finish(), reader.character_errors) == (payload, b"", 0)
        assert np.array_equal(bits[: reader.end_bit][-32:], word_bits(END_WORD))


def test_characters_are_those_of_a_serial_port():
    mode = mode_named("4285", "1200U")
    bits = message_bits(mode, b"CA", "7E1")
    assert "".join(map(str, bits[:26])) == "0110000111" + "0100000101" + "1111" + "00"
    bits[8] ^= 1
    message, reader = read(mode, bits, framing="7E1")
    assert message.startswith(b"CA") and len(message) == 2 and reader.character_errors == 1


def test_only_a_real_end_word_ends_a_message():
    mode, word = mode_named("110a", "600S"), word_bits(END_WORD)
    inside = np.packbits(word, bitorder="little").tobytes() + b" and more"
    overlapping = np.packbits(np.append([0] * 7, word[:17]), bitorder="little").tobytes()
    for payload in (inside, overlapping):
        assert read(mode, message_bits(mode, payload), 5)[0] == payload
    bits = message_bits(mode, FOX)
    end = 8 * len(FOX)
    bits[[end + 3, end + 20]] ^= 1
    message, reader = read(mode, bits)
    assert message == FOX and reader.ended


def test_little_is_held_back_and_finish_gives_it():
    mode = mode_named("110a", "600S")
    for extra, ended in ((0, False), (32, True)):
        message, reader = read(mode, message_bits(mode, FOX)[: 8 * len(FOX) + extra])
        assert len(message) >= len(FOX) - 1 and not reader.ended
        assert message + reader.finish() == FOX and reader.ended == ended


def test_4285_is_read_from_its_start_word_or_joined_late(rng):
    mode = mode_named("4285", "300S")
    bits = message_bits(mode, FOX)
    for offset in range(1, 10):
        assert read(mode, np.append(random_bits(rng, 100 + offset), bits), 13)[0] == FOX
    missed = bits[2 * mode.unit_bits :]
    message, reader = read(mode, missed)
    assert (message, reader.finish(), reader.started) == (b"", b"", False)
    assert read(mode, missed, late=True)[0] == FOX[4:]
    text = message_bits(mode, FOX, "8N1")[2 * mode.unit_bits :]
    assert read(mode, text, late=True, framing="8N1")[0].endswith(FOX[20:])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"waveform": "110"}, "Did you mean '110a'"),
        ({"mode": "2400"}, "a mode of 110a cannot be '2400'.*2400L"),
        ({"waveform": "4539"}, "3200US"),
        ({"sample_rate": 7999}, "sample_rate"),
        ({"sample_rate": 8000.5}, "sample_rate"),
        ({"framing": "9N1"}, "framing cannot be '9N1'"),
    ],
)
def test_bad_arguments_are_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        HfTransmitter(**arguments)


def test_bad_payloads_are_refused():
    with pytest.raises(TypeError, match="must be bytes"):
        HfTransmitter().audio("text")
    with pytest.raises(TypeError, match="must be bytes"):
        HfTransmitter().audio(np.arange(3))
    with pytest.raises(ValueError, match="0xe9 does not fit 7"):
        HfTransmitter(framing="7E1").audio(b"caf\xe9")
