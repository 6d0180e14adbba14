"""The stream receiver, joining a signal that is already running. It follows no paper."""

import functools
import math

import numpy as np

from ..codes.nr_ldpc import NrLdpcCode
from ..conventions import Array
from ..files.documents import Table
from ..link import Link
from ..modems.stream.receiver import ITERATIONS, StreamReceiver
from ..modems.stream.transmitter import StreamTransmitter
from ..receivers.adaptive import learning_receiver
from ..simulation import plots
from ..simulation.tally import interval
from .air import with_an_echo
from .study import Study, crossing

_RATE, _LOCK_DB = 4, 10
#: Frames before and after a slip, and in one run of the error-rate curve. The first of those are
#: not counted, for either receiver.
_SETTLED, _RUN, _WARMUP = 30, 1000, 30
#: The receiver gets this many samples at a time, so a lock is timed to a tenth of a frame.
_PIECE = 44
_NOISE_JOB = 5_000_000


@functools.cache
def _link() -> Link:
    return Link(NrLdpcCode(100, 200), "qpsk", 11)


def _signal(frames: int, esn0_db: float, rng: np.random.Generator) -> tuple[Array, Array]:
    bits = rng.integers(0, 2, (frames, _link().code.k), np.uint8)
    transmitter = StreamTransmitter(_link(), _RATE)
    sent = np.concatenate([transmitter.send(bits), transmitter.flush()])
    return bits, with_an_echo(sent, esn0_db, rng)


def _frames_to_lock(receiver: StreamReceiver, samples: Array, bits: Array) -> float:
    """The frames' worth of samples that it takes in before it gives a right frame of theirs."""
    sent = {row.tobytes() for row in bits}
    for first in range(0, len(samples), _PIECE):
        out = receiver.receive(samples[first : first + _PIECE])
        if any(row.tobytes() in sent for row in out.bits):
            receiver.receive(samples[first + _PIECE :])
            return (first + _PIECE) / (_RATE * _link().frame_length)
    return math.inf


def _locks(offset: int) -> tuple[float, float]:
    """Frames to lock, when joining this many samples into a frame, and after losing as many."""
    rng, frame = np.random.default_rng(offset), _RATE * _link().frame_length
    bits, heard = _signal(3 * _SETTLED, _LOCK_DB, rng)
    start = offset + frame * int(rng.integers(1, _SETTLED // 2))
    slip = 2 * _SETTLED * frame + int(rng.integers(frame))
    receiver = StreamReceiver(_link(), _RATE)
    joined = _frames_to_lock(receiver, heard[start:slip], bits)
    return joined, _frames_to_lock(receiver, heard[slip + offset + 1 :], bits[2 * _SETTLED + 1 :])


def _errors(esn0_db: float, seed: int) -> tuple[int, int]:
    """Frames lost by the stream receiver, and by one that is aligned and has no offsets."""
    rng, link = np.random.default_rng(seed), _link()
    bits, heard = _signal(_WARMUP + _RUN + 1, esn0_db, rng)
    out = StreamReceiver(link, _RATE).receive(heard[int(rng.integers(_RATE * link.frame_length)) :])
    heard = with_an_echo(link.transmit(bits), esn0_db, rng, 1, frequency=0, clock=0)
    aligned = learning_receiver(link, "tracking", ITERATIONS).receive(heard)
    counted = {row.tobytes() for row in bits[_WARMUP:-1]}
    ours, theirs = (len(counted - {row.tobytes() for row in each.bits}) for each in (out, aligned))
    return ours, theirs


def _locks_in_noise(seed: int) -> int:
    noise = np.random.default_rng(seed).standard_normal(2 * _NOISE_JOB, np.float32)
    receiver = StreamReceiver(_link(), _RATE)
    return len(receiver.receive(noise.view(np.complex64)).events + receiver.flush().events)


def _curves(study: Study) -> list[list[Table]]:
    curves: list[list[Table]] = [[], []]
    for step, level in enumerate(np.arange(2.5, 5.1 if study.quick else 6.1, 0.5).tolist()):
        runs = (2 if study.quick else 20) * (1 + step // 2)
        jobs = [(level, 1000 * step + run) for run in range(runs)]
        for rows, lost in zip(curves, np.sum(study.workers.map(_errors, jobs), 0), strict=True):
            rate = lost / (frames := runs * _RUN)
            low, high = interval(rate, 0, frames)
            rows.append(
                {"esn0_db": level, "frames": frames, "fer": rate, "fer_low": low, "fer_high": high}
            )
    return curves


def reproduce(study: Study) -> None:
    offsets = range(0, _RATE * _link().frame_length, 23 if study.quick else 1)
    waits = np.array(study.workers.map(_locks, [(offset,) for offset in offsets]))
    study.at_most(f"frames to lock, the most of {len(offsets)} offsets", waits[:, 0].max(), 10)
    study.at_most(f"frames to lock again, the most of {len(offsets)} slips", waits[:, 1].max(), 10)

    ours, aligned = _curves(study)
    for target in (0.1, 0.01, 0.001)[: 2 if study.quick else 3]:
        first, second = (crossing(rows, "esn0_db", "fer", target) for rows in (ours, aligned))
        study.at_most(f"loss to the aligned receiver at FER {target:g}", first - second, 0.5, " dB")
    figure, (axis,) = plots.new_figure()
    plots.draw(axis, ours, "esn0_db", "fer", "joined midway: 1% carrier and 100 ppm clock offset")
    plots.draw(axis, aligned, "esn0_db", "fer", "aligned, with no offsets")
    plots.legend(axis)
    study.save(figure, "fer")

    jobs = [(seed,) for seed in range(2 if study.quick else 20)]
    locks = sum(study.workers.map(_locks_in_noise, jobs))
    study.at_most(f"locks in {len(jobs) * _NOISE_JOB:.0e} samples of noise", locks, 0)
