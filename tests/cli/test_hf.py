"""turboeq hf, and the shortwave blocks."""

import os
import subprocess
import wave

import numpy as np
import pmt
import pytest
import scipy.signal
from gnuradio import blocks, gr
from gnuradio import pdu as pdus
from gnuradio import turboeq as tq
from scipy.io import wavfile
from support.commands import COMMAND, turboeq
from support.flowgraphs import finish, source, tag

TEXT = b"RYRY de turboeq\r\n" * 30


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in.txt").write_bytes(TEXT)
    return tmp_path


def audio(rate=8000):
    return tq.HfTransmitter("110a", "2400S", rate).audio(TEXT)


def test_a_file_there_and_back_with_a_picture(folder):
    turboeq(
        "hf", "tx", "in.txt", "--waveform", "4539", "--mode", "6400s", "-o", "a.wav", cwd=folder
    )
    with wave.open(str(folder / "a.wav")) as file:
        assert (file.getframerate(), file.getnchannels()) == (48_000, 1)
        assert 2 * file.getnframes() + 44 == (folder / "a.wav").stat().st_size
    text = turboeq("hf", "rx", "a.wav", "-o", "out", "--plot", "a.png", cwd=folder)
    assert all(
        word in text for word in ("4539 6400S", "SNR", "offset", "delay", "Doppler", "510 bytes.")
    )
    assert (folder / "out").read_bytes() == TEXT
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")


def test_pipes():
    def piped(data, *arguments):
        return subprocess.run(
            [*COMMAND, "hf", *arguments], input=data, capture_output=True, check=True
        ).stdout

    sent = piped(
        TEXT, "tx", "-", "-o", "-", "--mode", "1200S", "--framing", "8N1", "--rate", "11025"
    )
    assert piped(sent, "rx", "-", "--framing", "8N1") == TEXT
    assert piped(sent[44:], "rx", "-", "--framing", "8N1", "--rate", "11025") == TEXT


@pytest.mark.parametrize("kind", ["stereo", "24 bits", "lower sideband I/Q", "centred I/Q"])
def test_recordings_as_programs_save_them(kind, folder):
    path, sound = folder / "a.wav", audio(12_000)
    turns = np.exp(-2j * np.pi * 1800 / 12_000 * np.arange(len(sound)))
    analytic = scipy.signal.hilbert(sound)
    if kind == "24 bits":
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 3, 12_000, 0, "NONE", ""))
            file.writeframes(np.int32(sound * 2**30).view("u1").reshape(-1, 4)[:, 1:].tobytes())
    else:
        pairs = {"stereo": sound * (1 + 1j), "lower sideband I/Q": analytic.conj()}.get(
            kind, analytic * turns
        )
        wavfile.write(path, 12_000, pairs.astype(np.complex64).view(np.float32).reshape(-1, 2))
    turboeq("hf", "rx", path, "-o", folder / "out")
    assert (folder / "out").read_bytes() == TEXT


ALSA = 'pcm.through_files {{ type file; slave.pcm null; file "{played}"; infile "{heard}" }}'


def test_a_sound_card_through_alsas_file_plugin(folder):
    options = {"cwd": folder, "env": {**os.environ, "HOME": str(folder)}}
    played, config = folder / "played.raw", folder / ".asoundrc"
    config.write_text(ALSA.format(played=played, heard=os.devnull))
    turboeq("hf", "tx", "in.txt", "--mode", "2400S", "--audio", "through_files", **options)
    config.write_text(ALSA.format(played=os.devnull, heard=played))
    turboeq("hf", "rx", "--audio", "through_files", "--seconds", 2.7, "-o", "out", **options)
    assert (folder / "out").read_bytes() == TEXT
    assert "cannot use the sound card" in turboeq(
        "hf", "rx", "--audio", "nothing", code=2, **options
    )


def test_doubts_and_silence_give_exit_code_1(folder, rng):
    sound = audio()
    sound[9000:12_000] = 0
    wavfile.write(folder / "a.wav", 8000, np.float32(sound + rng.normal(0, 0.05, len(sound))))
    assert "In doubt: bytes " in turboeq("hf", "rx", "a.wav", "-o", "out", code=1, cwd=folder)
    wavfile.write(folder / "a.wav", 8000, np.zeros(0, np.int16))
    assert "no transmission" in turboeq("hf", "rx", "a.wav", code=1, cwd=folder)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("tx in.txt", "-o or --audio"),
        ("tx in.txt -o in.txt", "also an input"),
        ("tx in.txt -o a.wav --mode 9600L", "9600L"),
        ("rx in.txt --format ri16", "give --rate"),
    ],
)
def test_mistakes_are_named(arguments, cause, folder):
    assert cause in turboeq("hf", *arguments.split(), code=2, cwd=folder)
    assert (folder / "in.txt").read_bytes() == TEXT


def test_the_blocks_carry_pdus_and_end_by_themselves():
    top, store = gr.top_block(), blocks.message_debug()
    tx, rx = tq.hf_transmitter_f("4285", "1200S", 8000), tq.hf_receiver_f(8000)
    packets = pdus.tagged_stream_to_pdu(gr.types.byte_t, "size")
    lengths = [tag(0, "size", 10), tag(10, "size", len(TEXT) - 10)]
    top.connect(source(np.frombuffer(TEXT, np.uint8), lengths), packets)
    top.msg_connect(packets, "pdus", tx, "pdus")
    top.connect(tx, rx)
    top.msg_connect(rx, "pdus", store, "store")
    finish(top)
    found = [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]
    assert [bytes(data) for _, data in found] == [TEXT[:10], TEXT[10:]]
    assert (found[0][0]["mode"], found[0][0]["has_end"]) == ("1200S", True)
