"""turboeq decode --symbol-rate."""

import runpy

import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.air import with_an_echo
from scipy.io import wavfile
from support.commands import turboeq
from support.signals import ROOT, SHARED, random_bits

LINKS = ROOT / "examples" / "links"


@pytest.mark.skipif(not (SHARED / "by701.wav").exists(), reason="the recording is not here")
@pytest.mark.parametrize(("echo", "least"), [(0, 25), (0.4, 19), (-0.4, 19)])
def test_a_satellites_pass(echo, least, tmp_path):
    path, out = SHARED / "by701.wav", tmp_path / "out.bits"
    if echo:
        rate, audio = wavfile.read(path)
        audio = audio / 2**15
        wavfile.write(
            path := tmp_path / "echo.wav", rate, np.float32(audio + echo * np.roll(audio, 10))
        )
    tuning = "--symbol-rate", 9600, "--carrier", 12000
    turboeq("decode", path, "--link", LINKS / "ccsds_bpsk.toml", *tuning, "-o", out)
    count_frames = runpy.run_path(SHARED.parent / "tools" / "ccsds_frames.py")["count_frames"]
    assert count_frames(np.fromfile(out, np.uint8)) >= least


@pytest.fixture
def signal(rng):
    bits, link = random_bits(rng, 40, 100), tq.Link.from_file(LINKS / "qpsk_ldpc.toml")
    sent = np.pad(tq.StreamTransmitter(link, 8).send(bits), (5000, 200))
    heard = with_an_echo(sent, 12, rng, 8)
    return bits, heard / np.abs(heard).max()


def decode(path, *arguments, code=0):
    out = path.with_name("out.bits")
    text = turboeq(
        "decode", path, "--link", LINKS / "qpsk_ldpc.toml", "-o", out, *arguments, code=code
    )
    return text, np.fromfile(out, np.uint8) if out.exists() else None


@pytest.mark.parametrize("kind", ["audio", "raw"])
def test_audio_and_iq(kind, signal, tmp_path):
    bits, heard = signal
    shifted = heard * np.exp(2j * np.pi * 1500 / 8000 * np.arange(len(heard)))
    if kind == "audio":
        wavfile.write(path := tmp_path / "in.wav", 8000, np.int16(30_000 * shifted.real))
    else:
        shifted.astype(np.complex64).tofile(path := tmp_path / "in.cf32")
    rate = ["--rate", 8000] * (kind == "raw")
    text, found = decode(path, "--symbol-rate", 1000, "--carrier", 1500, *rate)
    assert "locked  +10 Hz" in text
    assert bits[1:].tobytes() in found.tobytes()


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("--symbol-rate 1000", 2, "needs a --carrier from 500 to 3500 Hz"),
        ("--symbol-rate 6000 --carrier 1500", 2, "1.333 samples per symbol"),
        ("--symbol-rate 0 --carrier 1500", 2, "--symbol-rate"),
        ("--carrier 1500", 2, "need --symbol-rate"),
        ("--symbol-rate 1000 --carrier 3000", 1, "no signal was found"),
    ],
)
def test_mistakes_are_named(arguments, code, cause, rng, tmp_path):
    wavfile.write(path := tmp_path / "in.wav", 8000, np.float32(rng.normal(size=20_000)))
    assert cause in decode(path, *arguments.split(), code=code)[0]
