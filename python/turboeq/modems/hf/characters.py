"""Bytes as a stream of bits and back: eight bits each, or start-stop characters."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ...conventions import Array

_FORMAT = re.compile(r"([5-8])([NEO])(1|1\.5|2)")


@dataclass(frozen=True)
class StartStop:
    """A serial port's character: a 0, the data bits from the lowest, any parity bit, and 1s."""

    data_bits: int
    #: "N" (none), "E" (even) or "O" (odd).
    parity: str
    #: Those that are sent. A receiver needs only one.
    stop_bits: int

    @classmethod
    def named(cls, framing: str) -> "StartStop":
        """From a name such as "8N1". A modem has no half bits, so 1.5 stop bits are sent as 2."""
        match = _FORMAT.fullmatch(str(framing).strip().upper())
        if match is None:
            raise ValueError(
                f"framing cannot be {framing!r}. Give 5 to 8 data bits, the parity N, E or O, and "
                "1, 1.5 or 2 stop bits, as in '8N1'"
            )
        return cls(int(match[1]), match[2], math.ceil(float(match[3])))

    @property
    def first_stop(self) -> int:
        """The number of the first stop bit in a character."""
        return 1 + self.data_bits + (self.parity != "N")

    def characters(self, values: Array) -> Array:
        """The (n, length) uint8 bits of the characters for (n,) uint8 values."""
        if values.max(initial=0) >= 1 << self.data_bits:
            raise ValueError(f"the byte {values.max():#x} does not fit {self.data_bits} data bits")
        data = np.unpackbits(values[:, None], axis=1, count=self.data_bits, bitorder="little")
        bits = np.ones((len(values), self.first_stop + self.stop_bits), np.uint8)
        bits[:, 0] = 0
        bits[:, 1 : 1 + self.data_bits] = data
        if self.parity != "N":
            bits[:, self.first_stop - 1] = (data.sum(axis=1) + (self.parity == "O")) % 2
        return bits


def character_bits(payload: bytes, start_stop: StartStop | None) -> Array:
    """The 1-D uint8 bits of these bytes, each from its least significant bit."""
    values = np.frombuffer(payload, np.uint8)
    if start_stop is None:
        return np.unpackbits(values, bitorder="little")
    return start_stop.characters(values).ravel()


class CharacterReader:
    """Undoes character_bits() on a stream that comes in pieces.

    A start-stop character without its stop bit is dropped, and the search for a start bit goes on
    from its second bit. One with the wrong parity is kept. `errors` counts both, but not a run of
    zeros, which is a modem's fill.
    """

    def __init__(self, start_stop: StartStop | None) -> None:
        self.start_stop = start_stop
        self.errors = 0
        self._held = np.zeros(0, np.uint8)

    def feed(self, bits: Array) -> bytes:
        """The bytes that these 1-D uint8 bits complete."""
        bits = np.concatenate([self._held, bits])
        if self.start_stop is None:
            used = len(bits) - len(bits) % 8
            values = np.packbits(bits[:used], bitorder="little")
        else:
            values, used = self._read_characters(bits, self.start_stop)
        self._held = bits[used:].copy()
        return values.tobytes()

    def _read_characters(self, bits: Array, form: StartStop) -> tuple[Array, int]:
        """The characters' values, and the number of bits that are done with."""
        line, stop = bits.tobytes(), form.first_stop
        starts, at = [], line.find(0)
        while 0 <= at < len(line) - stop:
            if line[at + stop]:
                starts.append(at)
                at += stop
            elif any(line[at : at + stop]):
                self.errors += 1
            at = line.find(0, at + 1)
        heard = bits[np.array(starts, int)[:, None] + np.arange(stop)]
        data = heard[:, 1 : 1 + form.data_bits]
        values = np.packbits(data, axis=1, bitorder="little").ravel()
        self.errors += int((form.characters(values)[:, :stop] != heard).any(axis=1).sum())
        return values, len(line) if at < 0 else at
