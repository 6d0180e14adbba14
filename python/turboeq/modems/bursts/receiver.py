"""A radio's samples to packets."""

import math
from collections import Counter

import numpy as np

from ... import checks
from ...conventions import ArrayLike
from ...link import Link
from ...receivers.turbo import TurboReceiver
from ...sync.front_end import FrontEnd
from ...sync.preamble import HOP, REACH, Lock
from ...sync.tuning import Tuning
from .decoder import SEARCH, BurstDecoder, Packet
from .format import (
    MAX_PAYLOAD,
    PAYLOAD_START,
    PREAMBLE,
    ROLL_OFF,
    TAIL,
    VERSION,
    BurstFormat,
    Header,
)

#: Samples taken in at a time, which bounds the memory whatever the caller hands over.
_CHUNK = 1 << 18
#: Symbols searched at a time: few after a burst, where the next is likely, and more when idle.
_SHORTEST_LOOK, _LONGEST_LOOK = 512, 1 << 14


class BurstReceiver:
    """Finds bursts in a stream of any gain, and returns the packets whose CRC holds.

    The carrier may be off by 4% of the symbol rate and the clock by 100 ppm. `counts` says how many
    bursts were "decoded", "failed", had "no header", or were of "another link" or "another
    version".

    Args:
        link: The link that carries the payload, as given to the BurstTransmitter.
        samples_per_symbol: Any number from 2 to 256.
        receiver: Replaces the usual AdaptiveReceiver for the link's frames.
        keep_failed: Whether a burst whose CRC fails is returned too, with a payload of None.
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
        self.max_offset = checks.number("max_offset", max_offset, 0, 128)
        self.antennas = checks.integer("antennas", antennas, 1, 8)
        self.format = BurstFormat(link)
        self.link = self.format.link
        self.samples_per_symbol = checks.number("samples_per_symbol", samples_per_symbol, 2, 256)
        self._front = FrontEnd(self.samples_per_symbol, ROLL_OFF)
        self._decoder = BurstDecoder(self.format, self._front, receiver)
        self._keep_failed = keep_failed
        self.counts: Counter[str] = Counter()
        self.restart()

    def restart(self) -> None:
        """Internal: forgets the stream, and any burst that is still arriving. `counts` stay."""
        self._front.restart()
        #: Where the search goes on, and the burst whose samples are still to come.
        self._next = -2.0 * REACH * self._front.rate
        self._look = _SHORTEST_LOOK
        self._waiting: tuple[Lock, Header] | None = None

    def receive(self, samples: ArrayLike) -> list[Packet]:
        """Takes the next samples, any number of them, and returns the packets completed."""
        if self.antennas > 1:
            samples = np.asarray(samples)[:, 0]
        samples, packets = checks.samples("samples", samples), []
        for first in range(0, len(samples), _CHUNK):
            self._front.push(
                samples[first : first + (_CHUNK)],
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
            burst_end = lock.tuning.start + self.format.symbols_for(header.length) * rate
            if burst_end - REACH * rate > end:
                break
            self._waiting = None
            packet = self._decoder.decode(lock, header)
            self.counts["failed" if packet.payload is None else "decoded"] += 1
            if packet.payload is not None or self._keep_failed:
                packets.append(packet)
            # After a failure, samples may be missing and the next burst come early.
            if packet.payload is not None:
                self._next = burst_end - TAIL * rate
        return packets

    def _find(self, end: float) -> bool:
        """Searches on, and reads the header of what it finds. Returns False when out of samples."""
        front, span = self._front, SEARCH.span
        last = min(end, front.end + span * front.rate)
        count = min(int((last - self._next) / front.rate), span + self._look)
        if count < span + HOP:
            return False
        skipped, frequency = SEARCH.search(front.read(Tuning(self._next, front.rate), 0, count))
        start = self._next + skipped * front.rate
        self._look = min(4 * self._look, _LONGEST_LOOK) if frequency is None else _SHORTEST_LOOK
        if frequency is None:
            self._next = start
            return True
        if start + (PAYLOAD_START + 2 * REACH) * front.rate > end:
            return False
        self._next = start + 4 * HOP * front.rate
        near = Tuning(start, front.rate, frequency)
        if (lock := SEARCH.acquire(front, near, self._decoder.tap_count)) and (
            header := self._read_header(lock)
        ):
            self._waiting, self._next = (lock, header), start + len(PREAMBLE) * front.rate
        return True

    def _read_header(self, lock: Lock) -> Header | None:
        header = self._decoder.read_header(lock)
        if header is None or header.length > MAX_PAYLOAD:
            self.counts["no header"] += 1
        elif header.version != VERSION:
            self.counts["another version"] += 1
        elif header.mode != self.format.mode:
            self.counts["another link"] += 1
        else:
            return header
        return None
