"""A message as a mode's information bits, and back: start word, bytes, end word and zeros."""

from collections.abc import Iterable, Iterator

import numpy as np

from ... import checks
from ...conventions import Array, ArrayLike
from .characters import CharacterReader, StartStop, character_bits
from .mode import WORD_BITS, Mode

#: The bytes that are turned into bits at a time, which bounds the memory for a long message.
_PIECE_BYTES = 4096
#: The last bits of a start word that must match (STANAG 4285 annex E). Its first six are zeros.
_START_BITS = 26
#: Nothing keeps the end word out of a message, so it counts only with zeros after it: this many, or
#: fewer where a sender may stop sooner.
_CONFIRMING_ZEROS = 32
#: A wrong bit costs 1 among those zeros and 3 in the word. With all the zeros the cost may be 6,
#: and with fewer it may be less in proportion. The word overlaps itself, so that a message can seem
#: to end 17 bits early, but that reading costs 9.
_WORD_ERROR_COST, _MOST_COST = 3, 6


def word_bits(word: int | None) -> Array:
    """The (WORD_BITS,) uint8 bits of a start or end word in sending order, or none for None."""
    if word is None:
        return np.zeros(0, np.uint8)
    return np.unpackbits(np.frombuffer(word.to_bytes(WORD_BITS // 8, "big"), np.uint8))


def _start_stop(framing: str | None) -> StartStop | None:
    return None if framing is None else StartStop.named(framing)


def _byte_view(payload: bytes) -> memoryview:
    try:
        view = memoryview(payload)
    except TypeError:
        raise TypeError(f"a payload must be bytes, not {payload!r:.60}") from None
    if view.itemsize != 1:
        raise TypeError(f"a payload must be bytes, not items of {view.itemsize} bytes each")
    return view if view.ndim == 1 and view.contiguous else memoryview(view.tobytes())


def stream_message_bits(
    mode: Mode, pieces: Iterable[bytes], framing: str | None = None
) -> Iterator[Array]:
    """message_bits() for a payload that comes in pieces. It yields 1-D pieces of bounded size."""
    start_stop, envelope = _start_stop(framing), mode.envelope
    start, end = word_bits(envelope.start_word), word_bits(envelope.end_word)
    count = len(start)
    yield start
    for piece in map(_byte_view, pieces):
        for first in range(0, len(piece), _PIECE_BYTES):
            bits = character_bits(bytes(piece[first : first + _PIECE_BYTES]), start_stop)
            count += len(bits)
            yield bits
    # Stop bits fill the last byte, for receivers that collect bytes before they read characters.
    ending = np.concatenate([np.ones(-count % 8, np.uint8), end])
    count += len(ending)
    units = max(-(-(count + envelope.flush_bits) // mode.unit_bits), 1)
    yield np.pad(ending, (0, units * mode.unit_bits - count))


def message_bits(mode: Mode, payload: bytes, framing: str | None = None) -> Array:
    """All information bits of a transmission, as 1-D uint8: a multiple of `mode.unit_bits`.

    Args:
        mode: The mode, whose envelope goes around the payload.
        payload: The bytes. Each is sent from its least significant bit.
        framing: None for eight bits a byte, or start-stop characters such as "8N1", "7E1" or
            "5N1.5". Characters are not translated: five-bit ones are the bytes 0 to 31.
    """
    return np.concatenate(list(stream_message_bits(mode, [payload], framing)))


def _mismatches(bits: Array, word: Array) -> Array:
    """For the word laid at each of the (n,) bits, how many differ. Bits past the end do not."""
    heard = np.pad(2.0 * bits - 1, (0, len(word)))
    compared = np.minimum(len(bits) - np.arange(len(bits)), len(word))
    return (compared - np.correlate(heard, 2.0 * word - 1)[: len(bits)]) / 2


class MessageReader:
    """Takes a transmission's decoded bits in pieces, and gives the message's bytes.

    It holds back only those bits that may yet turn out to begin the end word. The bytes do not
    depend on how the bits are cut into pieces. An uncoded 4285 stream has no end word, and so
    never ends.

    Args:
        mode: The mode. The first bit fed must be the first of one of its units.
        framing: As for message_bits().
        late: Whether the start was missed. Then no start word is awaited, and bytes are counted
            from the first bit fed. Start-stop characters find their own alignment.

    Attributes:
        started: Whether the start word was seen, or none is awaited.
        ended: Whether the end word was seen. Later bits are ignored.
        end_bit: The number of bits fed up to the end of the end word, or None before it.
    """

    def __init__(self, mode: Mode, framing: str | None = None, late: bool = False) -> None:
        self.mode = checks.instance("mode", mode, Mode)
        self.started = bool(late) or mode.envelope.start_word is None
        self.end_bit: int | None = None
        self._characters = CharacterReader(_start_stop(framing))
        self._start = word_bits(mode.envelope.start_word)[-_START_BITS:].tobytes()
        self._end = word_bits(mode.envelope.end_word)
        # Senders differ on whether to flush where there is no code.
        self._sure_zeros = mode.envelope.flush_bits if mode.coding else 0
        self._held = np.zeros(0, np.uint8)
        #: The bits that were fed before those held.
        self._passed = 0

    @property
    def ended(self) -> bool:
        return self.end_bit is not None

    @property
    def character_errors(self) -> int:
        """The start-stop characters so far that had a wrong parity bit or no stop bit."""
        return self._characters.errors

    def feed(self, bits: ArrayLike) -> bytes:
        """The bytes that are certain once these bits, each 0 or 1, have followed the others."""
        return self._read(checks.bits("bits", bits).ravel(), final=False)

    def finish(self) -> bytes:
        """The bytes held back, for when the signal is gone. An end word then needs no zeros."""
        return self._read(np.zeros(0, np.uint8), final=True)

    def _read(self, bits: Array, final: bool) -> bytes:
        if self.ended:
            return b""
        self._held = np.concatenate([self._held, bits])
        if not self.started:
            found = self._held.tobytes().find(self._start)
            self.started = found >= 0
            self._take(found + _START_BITS if self.started else len(self._held) - _START_BITS)
        if not self.started:
            return b""
        length, ends = self._message_length(final)
        message = self._take(length)
        if ends:
            self.end_bit = self._passed + WORD_BITS
        return self._characters.feed(message)

    def _take(self, count: int) -> Array:
        count = max(count, 0)
        taken, self._held = self._held[:count], self._held[count:].copy()
        self._passed += count
        return taken

    def _message_length(self, final: bool) -> tuple[int, bool]:
        """How many of the bits held are surely the message's, and whether the end word is next."""
        held = len(self._held)
        if not len(self._end) or not held:
            return held, False
        word_end = np.arange(held) + WORD_BITS
        fill = -(self._passed + word_end) % self.mode.unit_bits
        zeros = np.minimum(np.maximum(fill, self._sure_zeros), _CONFIRMING_ZEROS)
        if final:
            zeros = np.minimum(zeros, held - word_end)
        ones_before = np.append(0, np.cumsum(self._held, dtype=np.int64))
        ones = ones_before.take(word_end + zeros, mode="clip")
        ones -= ones_before.take(word_end, mode="clip")
        cost = _WORD_ERROR_COST * _mismatches(self._held, self._end) + ones
        possible = np.flatnonzero((zeros >= 0) & (cost * _CONFIRMING_ZEROS <= _MOST_COST * zeros))
        if not len(possible):
            return held, False
        first = int(possible[0])
        return first, bool(word_end[first] + zeros[first] <= held)
