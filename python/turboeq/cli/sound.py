"""Audio from and to files, pipes and sound cards."""

import contextlib
import queue
import signal
import struct
import sys
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from gnuradio import blocks, gr

from .. import checks
from ..blocks.base import native
from ..blocks.bursts import BurstSource, SampleSink
from ..conventions import Array
from ..files.recordings import Recording
from ..files.sample_types import SampleType, wav_layout
from ..modems.hf.mode import CARRIER, SYMBOL_RATE

#: Every sound card has this rate.
USUAL_RATE = 48_000
#: Bytes that are read from a pipe at a time; and the most that a WAV header may take there.
_PIPE_BYTES, _LONGEST_HEADER = 4096, 1 << 20
#: Pieces of a sound card's samples that may wait for the receiver. That is minutes.
_MOST_WAITING = 10_000
#: An I/Q recording's signal is taken to lie elsewhere than on the upper sideband if it is this many
#: times as strong there.
_STRONGER = 1.1
_UNKNOWN_SIZE = 0xFFFFFFFF


class Source(NamedTuple):
    rate: float
    carrier: float
    chunks: Generator[Array, None, None]
    #: The file that holds the samples, if there is one.
    path: Path | None = None
    #: If not, the samples are I and Q, or two channels of audio.
    is_real: bool = True


def is_pipe(path: Path) -> bool:
    return str(path) == "-"


def _likeliest_carrier(recording: Recording, rate: float) -> float:
    """The dial may have been set for either sideband, or on the signal's middle."""
    carriers, power = np.array([CARRIER, -CARRIER, 0]), np.zeros(3)
    for chunk in recording.chunks():
        spectrum = np.abs(scipy.fft.fft(np.nan_to_num(chunk - chunk.mean()))).astype(float) ** 2
        away = np.abs(scipy.fft.fftfreq(len(chunk), 1 / rate) - carriers[:, None])
        power += np.sum(spectrum * (away < SYMBOL_RATE / 2), 1)
    return float(carriers[np.argmax(power * [_STRONGER, 1, 1])])


def _from_pipe(
    rate: int | None, sample_type: str | None
) -> tuple[float, Generator[Array, None, None], bool]:
    """Standard input is a WAV stream, or else raw: 16-bit audio unless `sample_type` says."""
    pipe = sys.stdin.buffer
    held, kind = pipe.read(_PIPE_BYTES), SampleType(sample_type or "ri16")
    if held[:4] in (b"RIFF", b"RF64"):
        while not (wav := wav_layout(held, audio=True)):
            if len(held) > _LONGEST_HEADER or not (more := pipe.read(_PIPE_BYTES)):
                raise ValueError("standard input starts like a WAV file, but has no samples")
            held += more
        held, kind, rate = held[wav.start :], wav.sample_type, rate or wav.sample_rate
    if rate is None:
        raise ValueError("standard input has no WAV header: give --rate, and --format unless ri16")

    def chunks(held: bytes) -> Generator[Array, None, None]:
        while True:
            whole = len(held) // kind.size * kind.size
            yield kind.convert(held[:whole])
            if not (more := pipe.read(_PIPE_BYTES)):
                return
            held = held[whole:] + more

    return rate, chunks(held), kind.is_real


def _card(direction: str, rate: int, device: str) -> Any:
    from gnuradio import audio  # it loads the sound system's libraries, which files do not need

    try:
        return getattr(audio, direction)(rate, device, True)
    except RuntimeError as error:
        raise ValueError(
            f"cannot use the sound card {device or 'default'!r} at {rate} Hz ({error}). "
            f"`arecord -L` and `aplay -L` list them"
        ) from None


def _from_card(card: Any) -> Generator[Array, None, None]:
    waiting: queue.Queue[Array | None] = queue.Queue(_MOST_WAITING)
    top = gr.top_block()

    def take(samples: Array, last: bool) -> None:
        waiting.put(samples)
        if last:
            waiting.put(None)

    top.connect(card, blocks.float_to_complex(), native.PacketBlock("sound", SampleSink(take)))
    top.start()
    try:
        while (samples := waiting.get()) is not None:
            yield samples
    finally:
        top.stop()
        with contextlib.suppress(queue.Empty):  # so that the last put() returns
            for _ in range(_MOST_WAITING):
                waiting.get_nowait()
        top.wait()


def open_source(
    path: Path | None,
    device: str | None,
    rate: int | None,
    sample_type: str | None,
    carrier: float | None,
) -> Source:
    """A recording, standard input if `path` is "-", or a sound card if it is None."""
    usual = CARRIER if carrier is None else carrier
    if path is None:
        rate = checks.integer("--rate", USUAL_RATE if rate is None else rate, 8000)
        return Source(rate, usual, _from_card(_card("source", rate, device or "")))
    if is_pipe(path):
        found, chunks, is_real = _from_pipe(rate, sample_type)
        return Source(found, usual, chunks, None, is_real)
    recording = Recording(path, sample_type, audio=True)
    if not (known := rate or recording.sample_rate):
        raise ValueError(f"{path} does not say its sample rate: give --rate")
    if recording.is_real and known < 2 * (abs(usual) + SYMBOL_RATE * 0.7):
        raise ValueError(
            f"{path} has {known:g} samples a second, too few for audio around {usual:g} Hz"
        )
    if carrier is None and not recording.is_real and recording.length:
        usual = _likeliest_carrier(recording, known)
    return Source(known, usual, recording.chunks(), recording.path, recording.is_real)


def until_stopped(source: Source, seconds: float | None) -> Generator[Array, None, None]:
    """The source's samples for so many seconds, or until Ctrl-C. A second Ctrl-C ends at once."""
    left = np.inf if seconds is None else checks.number("--seconds", seconds, 0) * source.rate

    def stop(*_: Any) -> None:
        nonlocal left
        left = 0
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, stop)
    try:
        for chunk in source.chunks:
            yield chunk[: int(min(left, len(chunk)))]
            if (left := left - len(chunk)) <= 0:
                return
    finally:
        signal.signal(signal.SIGINT, before)
        source.chunks.close()


def _wav_header(rate: int, size: int) -> bytes:
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16)
    whole = min(size + len(form) + 12, _UNKNOWN_SIZE)
    return (
        struct.pack("<4sI4s", b"RIFF", whole, b"WAVE") + form + struct.pack("<4sI", b"data", size)
    )


def write_wav(pieces: Iterator[Array], rate: int, path: Path) -> int:
    """Writes 16-bit audio as it is made, also to a pipe. Returns the number of samples."""
    with contextlib.nullcontext(sys.stdout.buffer) if is_pipe(path) else path.open("wb") as file:
        file.write(_wav_header(rate, _UNKNOWN_SIZE))
        size = sum(file.write(np.round(piece * 32767).astype("<i2").tobytes()) for piece in pieces)
        if not is_pipe(path) and file.seekable():
            file.seek(0)
            file.write(_wav_header(rate, min(size, _UNKNOWN_SIZE)))
    return size // 2


def play(pieces: Iterator[Array], rate: int, device: str) -> int:
    """Returns the number of samples, once they have been played."""
    count, top = 0, gr.top_block()

    def counted() -> Iterator[Array]:
        nonlocal count
        for piece in pieces:
            count += len(piece)
            yield piece
        yield np.zeros(rate // 2, np.float32)  # the card drops what it holds when it stops

    source = native.PacketBlock("sound", BurstSource(counted(), "piece"))
    top.connect(source, blocks.complex_to_real(), _card("sink", rate, device))
    top.run()
    if source.error():
        raise ValueError(source.error())
    return count
