"""A radio's samples to packets."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ... import checks
from ...channels.base import checked_branches
from ...conventions import Array, ArrayLike
from ...link import Link
from ...receivers.turbo import TurboReceiver
from ...sync.antennas import MirroredFront
from ...sync.cleaned_streams import CleanedStreams
from ...sync.preamble import HOP, REACH, Lock, PreambleSearch, refine
from ...sync.tuning import Tuning
from ...sync.wide_acquisition import WideAcquisition, WideLock, band_centres
from .decoder import BurstDecoder, frame_receiver
from .format import HEADER_LINK, ROLL_OFF, VERSION, BurstFormat, Header
from .packet import Packet
from .thorough import ThoroughDecoder

#: Samples taken in at a time, which bounds the memory whatever the caller hands over.
_CHUNK = 1 << 18
#: Symbols searched at a time: few after a burst, where the next is likely, and more when idle.
_SHORTEST_LOOK, _LONGEST_LOOK = 512, 1 << 14


@dataclass
class _Burst:
    """One whose header has been read."""

    header: Header
    #: Where the search found it, and the locks on it so far.
    near: Tuning
    quick: Lock | None = None
    wide: WideLock | None = None
    #: What the quick decoder made of it, once it has tried.
    packet: Packet | None = None


class BurstReceiver:
    """Finds bursts in a stream of any gain, and returns the packets whose CRC holds.

    It removes a DC offset, tones and impulses. A burst that a quick try does not decode gets a
    slower one, which takes swapped I and Q, long echoes, phase noise, drift and a clock that is off
    by 1,000 ppm. `counts` says how many bursts were "decoded", "failed", had "no header", or were
    of "another link" or "another version".

    Args:
        link: The link that carries the payload, as given to the BurstTransmitter.
        samples_per_symbol: Any number from 2 to 256.
        receiver: Replaces the usual AdaptiveReceiver for the link's frames, where it suits the
            antennas and the echoes.
        keep_failed: Whether a burst whose CRC fails is returned too, with a payload of None.
        max_offset: How far the carrier may be off, in cycles a symbol: at most half of
            `samples_per_symbol`. Each 0.5 beyond 0.25 adds two searches to the one.
        antennas: From 1 to 8 coherent channels, which it combines.
        keep_symbols: Whether each packet has its equalized symbols, for a display.
    """

    def __init__(
        self,
        link: Link | None = None,
        samples_per_symbol: float = 4,
        receiver: TurboReceiver | None = None,
        keep_failed: bool = False,
        *,
        max_offset: float = 0.25,
        antennas: int = 1,
        keep_symbols: bool = False,
    ) -> None:
        self.format = form = BurstFormat(link)
        self.link, framing = form.link, form.framing
        if self.link.audio_carrier:
            raise ValueError("a sound link is heard as real audio: use a SoundReceiver")
        self.samples_per_symbol = checks.number("samples_per_symbol", samples_per_symbol, 2, 256)
        self.max_offset = checks.number("max_offset", max_offset, 0, self.samples_per_symbol / 2)
        self.antennas = checked_branches(1, antennas).antennas
        self._streams = CleanedStreams(self.samples_per_symbol, ROLL_OFF, self.antennas)
        receiver, self._tap_count = frame_receiver(form, receiver, self.antennas, keep_symbols)
        self._search = PreambleSearch(framing.preamble, framing.signs)
        #: The quick decoders, for the stream as it is and mirrored, if they can serve.
        self._quick = self._mirrored = None
        if self.antennas == 1 and framing.version == VERSION:
            self._quick = BurstDecoder(form, self._streams.fronts[0], receiver)
            self._mirrored = BurstDecoder(form, MirroredFront(self._streams.fronts[0]), receiver)
        self._wide = WideAcquisition(
            framing.preamble,
            self._search.period,
            self._tap_count,
            framing.most_taps,
            self.max_offset,
        )
        self._thorough = ThoroughDecoder(form, receiver, self._tap_count)
        self._keep_failed = keep_failed
        self.counts: Counter[str] = Counter()
        self.restart()

    def restart(self) -> None:
        """Internal: forgets the stream, and any burst that is still arriving. `counts` stay."""
        self._streams.restart()
        #: Where the search goes on, and how far back it may ever go again.
        self._next = self._settled = -2.0 * REACH * self.samples_per_symbol
        self._look = _SHORTEST_LOOK
        self._waiting: _Burst | None = None
        #: Nothing can be done before this sample has come, so until then pieces are only collected.
        self._due = 0.0
        self._pieces: list[Array] = []
        self._received = 0

    def receive(self, samples: ArrayLike) -> list[Packet]:
        """Takes the next samples, any number of them, and returns the packets completed.

        The samples are 1-D, or (samples, antennas) if there are several.
        """
        if self.antennas > 1:
            if np.shape(samples)[1:] != (self.antennas,):
                raise ValueError(
                    f"samples must be (samples, {self.antennas}), not {np.shape(samples)}"
                )
            samples = np.ravel(samples)
        columns, packets = checks.samples("samples", samples).reshape(-1, self.antennas), []
        for first in range(0, len(columns), _CHUNK):
            piece = columns[first : first + _CHUNK]
            self._received += len(piece)
            end = self._received - self._streams.fronts[0].reach
            self._pieces.append(piece.copy() if end < self._due else piece)
            if end >= self._due:
                self._take_in(last=False)
                packets += self._run(end)
        return packets

    def flush(self) -> list[Packet]:
        """Returns what is left at the end of the stream."""
        self._take_in(last=True)
        return self._run(math.inf)

    def _take_in(self, last: bool) -> None:
        margin = 2 * self.format.framing.payload_start * self.samples_per_symbol
        pieces, self._pieces = self._pieces, []
        revised = self._streams.push(pieces, self._next, margin + margin / 2, last)
        if revised is not None and not self._waiting:  # a new tone may have hidden a preamble
            self._next = max(min(self._next, revised - margin / 2), self._settled)

    def _has(self, sample: float, end: float) -> bool:
        """Whether the stream has reached this sample. If not, the receiver will wait for it."""
        self._due = sample
        return sample <= end

    def _run(self, end: float) -> list[Packet]:
        """Reads the stream up to the sample `end`."""
        packets = []
        while self._waiting or self._find(min(end, self._streams.sure_until)):
            if not (burst := self._waiting):
                continue
            if not (packet := self._decode(burst, end)):
                break
            self._waiting = None
            self.counts["failed" if packet.payload is None else "decoded"] += 1
            if packet.payload is not None or self._keep_failed:
                packets.append(packet)
            # After a failure, samples may be missing and the next burst come early.
            if packet.payload is not None:
                self._next = self._settled = max(self._after(burst, packet), self._next)
        return packets

    def _after(self, burst: _Burst, packet: Packet) -> float:
        """The sample from which to search on behind a burst that has decoded."""
        length = self.format.symbols_for(burst.header.length) - self.format.framing.tail - HOP
        if packet is not burst.packet:  # its clock may be fast, and its strongest path a late one
            length -= self._search.span
        return packet.position + length * self.samples_per_symbol

    def _decode(self, burst: _Burst, end: float) -> Packet | None:
        """The burst's packet, failed or not; or None while samples are still to come."""
        header, rate = burst.header, self.samples_per_symbol
        swapped = bool(burst.wide and burst.wide.mirrored)
        decoder = self._mirrored if swapped else self._quick
        if decoder and burst.quick and not burst.packet:
            # The last taps, and a slow clock, reach into the tail but not beyond it.
            length = self.format.symbols_for(header.length) - REACH
            if not self._has(burst.quick.tuning.start + length * rate, end):
                return None
            burst.packet = replace(decoder.decode(burst.quick, header), swapped=swapped)
        if burst.packet and burst.packet.payload is not None:
            return burst.packet
        lock = burst.wide = burst.wide or self._wide.acquire(self._streams.fronts, burst.near)
        if not lock:
            return burst.packet
        if not self._has(lock.tuning.time_at(self._thorough.symbols_needed(lock, header)), end):
            return None
        return self._thorough.decode(lock, header, finish=not burst.packet) or burst.packet

    def _find(self, end: float) -> bool:
        """Searches on, and reads the header of what it finds. Returns False when out of samples."""
        span, rate, framing = self._search.span, self.samples_per_symbol, self.format.framing
        last = min(end, self._received + span * rate)
        count = min(int((last - self._next) / rate), span + self._look)
        if count < span + HOP:
            self._due = self._next + (span + HOP) * rate
            return False
        skipped, frequency = self._search_bands(count)
        start = self._next + skipped * rate
        self._look = min(4 * self._look, _LONGEST_LOOK) if frequency is None else _SHORTEST_LOOK
        if frequency is None:
            self._next = start
            return True
        near = Tuning(start, rate, frequency)
        if not self._has(near.time_at(framing.payload_start + 2 * REACH), end):
            return False
        quick = wide = header = None
        if self._quick:
            quick = self._search.acquire(self._streams.fronts[0], near, self._tap_count)
            header = self._quick.read_header(quick) if quick else None
        if not header:
            header_end = len(framing.preamble) + HEADER_LINK.frame_length
            if not self._has(near.time_at(header_end + self._wide.reach + REACH), end):
                return False
            wide = self._wide.acquire(self._streams.fronts, near)
            header = self._thorough.read_header(wide) if wide else None
        self._next = near.time_at(self._search.period)
        if header:
            self._settled = self._next
        if (quick or wide) and (header := self._checked(header)):
            self._next = self._settled = near.time_at(len(framing.preamble))
            quick = self._as_quick(wide, header) if wide else quick
            self._waiting = _Burst(header, near, quick, wide)
        return True

    def _search_bands(self, count: int) -> tuple[int, float | None]:
        """As PreambleSearch.search(), for the first preamble in any band."""
        found = []
        for centre in band_centres(self.max_offset):
            tuning = Tuning(self._next, self.samples_per_symbol, centre)
            rows = [front.read(tuning, 0, count) for front in self._streams.fronts]
            found.append(self._search.search(*rows))
        return min(found, key=lambda each: (each[1] is None, each[0]))

    def _as_quick(self, lock: WideLock, header: Header) -> Lock | None:
        """The same lock for the quick decoder, if only the carrier or a swap hid it from that."""
        if not self._quick or lock.taps.shape[1] != self._tap_count:
            return None
        tuning = replace(lock.tuning, offset=lock.antennas.offsets[0])
        return refine(lock.antennas.fronts[0], tuning, header.symbols(), self._tap_count, 0)

    def _checked(self, header: Header | None) -> Header | None:
        if problem := self.format.problem_with(header):
            self.counts[problem] += 1
        return None if problem else header
