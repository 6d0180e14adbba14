"""A radio's samples to packets."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike
from ..equalizers.known_channel import ShorteningEqualizer
from ..link import Link
from ..receivers.adaptive import AdaptiveReceiver
from ..receivers.turbo import Received, TurboReceiver
from ..training.tracking import TrackingRule
from . import acquisition
from .acquisition import Lock
from .format import (
    HEADER_LINK,
    MAX_PAYLOAD,
    PAYLOAD_START,
    PREAMBLE,
    TAIL,
    VERSION,
    BurstFormat,
    Header,
)
from .front_end import FrontEnd, Tuning

#: Echoes over six symbols, and the pulse's skirts on either side.
TAP_COUNT = 14
#: Symbols from which the frequency or the clock is measured, and how often the clock is.
_PIECE, _CLOCK_PIECES = 1000, 3
_MOST_CLOCK_ERROR = 200e-6
#: Tried in turn while the first frame fails, in cycles over a piece: the preamble leaves about as
#: much.
_FREQUENCY_TRIES = (0, 0.07, -0.07)


def receiver_defaults(link: Link) -> dict[str, Any]:
    """AdaptiveReceiver's arguments for bursts, with a trellis of at most 512 edges."""
    memory = min(9 // link.constellation.bits_per_symbol - 1, 2)
    return {
        "memory": max(memory, 0),
        "iterations": 4,
        "filter_length": 2 * TAP_COUNT + 2,
        "rule": TrackingRule(TAP_COUNT),
    }


@dataclass(frozen=True)
class Packet:
    #: None only with keep_failed, for a burst whose CRC failed.
    payload: bytes | None
    sequence: int
    #: The sample of the stream at which the first symbol arrived by the strongest path.
    position: int
    esn0_db: float
    #: In cycles a symbol.
    frequency_offset: float
    #: One a symbol, at the burst's start.
    taps: Array
    #: Turbo iterations a frame.
    iterations: float
    _header: Header
    _bits: Array
    _llr: Array


class BurstReceiver:
    """Finds bursts in a stream of any gain, and returns the packets whose CRC holds.

    The carrier may be off by 4% of the symbol rate and the clock by 100 ppm. `receiver` replaces
    the usual AdaptiveReceiver for the link's frames. `counts` says how many bursts were "decoded",
    "failed", had "no header", or were of "another link" or "another version".
    """

    def __init__(
        self,
        link: Link | None = None,
        samples_per_symbol: float = 4,
        receiver: TurboReceiver | None = None,
        keep_failed: bool = False,
    ) -> None:
        self._format = BurstFormat(link)
        self.link = link = self._format.link
        self._front = FrontEnd(checks.number("samples_per_symbol", samples_per_symbol, 2, 256))
        self._frames = checks.instance(
            "receiver", receiver or AdaptiveReceiver(link, **receiver_defaults(link)), TurboReceiver
        )
        if self._frames.link is not link:
            raise ValueError("the receiver must be one for the same link")
        self._tap_count = checks.integer(
            "the rule's tap_count", getattr(self._frames.rule, "tap_count", TAP_COUNT), 4, 32
        )
        self._frames._start_from(
            np.ones(self._tap_count, np.complex64), 0, 1, np.empty(0, np.complex64)
        )
        header = ShorteningEqualizer(
            np.ones(self._tap_count), "qpsk", 1, filter_length=2 * self._tap_count + 2
        )
        self._headers = TurboReceiver(HEADER_LINK, header, 3)
        self._keep_failed = keep_failed
        self.counts: Counter[str] = Counter()
        #: Where the search goes on, and the burst whose samples are still to come.
        self._next = -2.0 * acquisition.REACH * self._front.rate
        self._look = 512
        self._waiting: tuple[Lock, Header] | None = None

    def receive(self, samples: ArrayLike) -> list[Packet]:
        """Takes the next samples, any number of them, and returns the packets completed."""
        samples, packets = checks.samples("samples", samples), []
        for first in range(0, len(samples), 1 << 18):
            self._front.push(
                samples[first : first + (1 << 18)],
                self._next - 2 * PAYLOAD_START * self._front.rate,
            )
            packets += self._run(self._front.end - self._front.reach)
        return packets

    def flush(self) -> list[Packet]:
        """Returns what is left at the end of the stream."""
        return self._run(math.inf)

    def _run(self, end: float) -> list[Packet]:
        """Reads the stream up to the sample `end`."""
        packets, rate = [], self._front.rate
        while self._waiting or self._find(end):
            if not self._waiting:
                continue
            lock, header = self._waiting
            # The last taps, and a slow clock, reach into the tail but not beyond it.
            burst_end = lock.tuning.start + self._format.symbols_for(header.length) * rate
            if burst_end - acquisition.REACH * rate > end:
                break
            self._waiting = None
            packet = self._decode(lock, header)
            self.counts["failed" if packet.payload is None else "decoded"] += 1
            if packet.payload is not None or self._keep_failed:
                packets.append(packet)
            # After a failure, samples may be missing and the next burst come early.
            if packet.payload is not None:
                self._next = burst_end - TAIL * rate
        return packets

    def _find(self, end: float) -> bool:
        """Searches on, and reads the header of what it finds. Returns False when out of samples."""
        front, span = self._front, acquisition.SEARCH_SPAN
        last = min(end, front.end + span * front.rate)
        # Short looks after a burst, where the next is likely; long ones cost less when idle.
        count = min(int((last - self._next) / front.rate), span + self._look)
        if count < span + acquisition.HOP:
            return False
        skipped, match = acquisition.search(front.read(Tuning(self._next, front.rate), 0, count))
        start = self._next + skipped * front.rate
        self._look = min(4 * self._look, 1 << 14) if match is None else 512
        if match is None:
            self._next = start
            return True
        if start + (PAYLOAD_START + 2 * acquisition.REACH) * front.rate > end:
            return False
        self._next = start + 4 * acquisition.HOP * front.rate
        near = Tuning(start, front.rate, float(np.angle(match)) / (2 * np.pi * acquisition.PERIOD))
        if (lock := acquisition.acquire(front, near, self._tap_count)) and (
            header := self._read_header(lock)
        ):
            self._waiting, self._next = (lock, header), start + len(PREAMBLE) * front.rate
        return True

    def _read_header(self, lock: Lock) -> Header | None:
        reader, lead = self._headers, self._headers._layout.history + 1
        reader.equalizer._tune(lock.taps, lock.noise_var + lock.doubt)  # type: ignore[attr-defined]
        heard = self._front.read(
            lock.tuning, len(PREAMBLE) - lead, lead + HEADER_LINK.frame_length + reader.lookahead
        )
        reader._begin_stream()
        reader._windows.skip(heard[:lead], 0)
        header = Header.parse(reader.receive(heard[lead:]).bits[0])
        if header is None or header.length > MAX_PAYLOAD:
            self.counts["no header"] += 1
        elif header.version != VERSION:
            self.counts["another version"] += 1
        elif header.mode != self._format.mode:
            self.counts["another link"] += 1
        else:
            return header
        return None

    def _decode(self, lock: Lock, header: Header, told: bool = False) -> Packet:
        """If `told`, the lock's frequency and clock are the true ones, and stay as they are."""
        form, frames = self._format, self._format.frames_for(header.length)
        first = min(max(_PIECE // self.link.frame_length, 1), frames)
        # The first frames, once decoded, fix the frequency far better than the preamble can.
        known = header.symbols()
        rough = acquisition.refine(self._front, lock.tuning, known, self._tap_count, 1, told)
        for change in _FREQUENCY_TRIES[: 1 if told else None]:
            tuning = replace(
                rough.tuning,
                frequency=rough.tuning.frequency + change / (first * self.link.frame_length),
            )
            lock = (
                acquisition.refine(self._front, tuning, known, self._tap_count, 0)
                if change
                else rough
            )
            parts = self._demodulate(lock, first, told)
            if all(part.ok.all() for part in parts):
                break
        else:
            lock = rough
        bits = np.concatenate([part.bits for part in parts])[:first]
        decoded = all(part.ok.all() for part in parts)
        if decoded and frames > first:
            lock = acquisition.refine(
                self._front,
                lock.tuning,
                form.symbols(header, bits)[:-TAIL],
                self._tap_count,
                1,
                told,
            )
        if frames > first or not decoded:
            parts = self._demodulate(lock, frames, told)
        if decoded and not told and not all(part.ok.all() for part in parts):
            # Echoes that fade against each other look like a clock error, so try without steering.
            again = self._demodulate(lock, frames, True)
            parts = max(parts, again, key=lambda run: sum(part.ok.sum() for part in run))
        bits, llr, iterations = (
            np.concatenate([getattr(part, name) for part in parts])[:frames]
            for name in ("bits", "llr", "iterations")
        )
        position = lock.tuning.start + int(np.argmax(np.abs(lock.taps))) * lock.tuning.step
        return Packet(
            form.payload(header, bits),
            header.sequence,
            round(position),
            10 * math.log10(lock.esn0 + 1e-9),
            float(lock.tuning.frequency),
            lock.taps,
            float(iterations.mean()),
            header,
            bits,
            llr,
        )

    def _demodulate(self, lock: Lock, frames: int, hold_clock: bool) -> list[Received]:
        """Runs the receiver on the first frames, steering the clock to hold the taps in place."""
        receiver, front, length = self._frames, self._front, self.link.frame_length
        tuning, lead, scale = replace(lock.tuning), receiver._layout.history + 1, self._format.scale
        # The taps will have moved a little since they were measured.
        doubt = (lock.doubt + 0.003 * lock.esn0 * lock.noise_var) * scale**2
        receiver._start_from(
            lock.taps * scale,
            float(doubt),
            lock.noise_var,
            front.read(tuning, PAYLOAD_START - lead, lead),
        )
        parts: list[Received] = []
        home, clock_error, decoded = None, 0.0, 0
        done, end = PAYLOAD_START, PAYLOAD_START + frames * length + min(receiver.lookahead, TAIL)
        piece = max(_PIECE // length, 1) * length
        while done < end:
            count = min(
                piece * (_CLOCK_PIECES if parts else 1) + receiver.lookahead * (not parts),
                end - done,
            )
            parts.append(out := receiver.receive(front.read(tuning, done, count)))
            done, decoded = done + count, decoded + len(out.ok)
            last = piece // length
            if hold_clock or end - done < piece or len(out.ok) < last or not out.ok[-last:].all():
                continue
            sent = self.link._modulate(self.link.code.encode(out.bits[-last:]), decoded - last)
            centre = acquisition.centre(
                front, tuning, PAYLOAD_START + (decoded - last) * length, sent, self._tap_count
            )
            home = centre if home is None else home
            late = (centre - home) / (piece * _CLOCK_PIECES)
            clock_error += 0.07 * late
            step = front.rate * (
                1 + min(max(clock_error + 0.35 * late, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)
            )
            tuning.start, tuning.step = tuning.start + done * (tuning.step - step), step
        return [*parts, receiver.flush()] if receiver.lookahead > TAIL else parts
