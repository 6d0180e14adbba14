"""Hybrid ARQ's two state machines. They know nothing of signals, time or GNU Radio."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Header:
    """What a transmission says of itself."""

    number: int
    #: For each layer, its packet's id, or -1 if it is idle.
    packets: tuple[int, ...]
    #: For each layer, whether the packet will not be sent again.
    final: tuple[bool, ...]


@dataclass(frozen=True)
class Feedback:
    """The answer to a transmission: the ids of its packets that are decoded, and of the others."""

    #: The transmission that it answers.
    number: int
    ack: tuple[int, ...]
    nack: tuple[int, ...]


class Sender:
    """Keeps each packet on its layer until it is acknowledged or has been sent `attempts` times.

    Packets get ids 0, 1, 2, ... Feedback may be late, lost or repeated: a missing ACK is a NACK.
    """

    def __init__(self, layers: int, attempts: int) -> None:
        self._attempts = attempts
        self.waiting: deque[Any] = deque()
        self._layers: list[list[Any] | None] = [None] * layers  # id, packet, times sent
        self._next_id = self.sent = 0

    def feedback(self, feedback: Feedback) -> None:
        self._layers = [None if held and held[0] in feedback.ack else held for held in self._layers]

    def is_idle(self) -> bool:
        return not self.waiting and not any(self._layers)

    def next(self) -> tuple[Header, list[Any]]:
        """The next transmission's header, and each layer's packet or None."""
        for layer, held in enumerate(self._layers):
            if held is None and self.waiting:
                self._layers[layer] = [self._next_id, self.waiting.popleft(), 0]
                self._next_id += 1
        carried = [held or [-1, None, 0] for held in self._layers]
        for held in carried:
            held[2] += 1
        self._layers = [
            held if held and held[2] < self._attempts else None for held in self._layers
        ]
        self.sent += 1
        final = tuple(times == self._attempts for _, _, times in carried)
        return Header(self.sent - 1, tuple(held[0] for held in carried), final), [
            held[1] for held in carried
        ]


class Ledger:
    """The receiver's record. Each packet leaves it once and in order: delivered, or dropped (None).

    A packet that an arrived header lacks, though it has a later one or had that one before, will
    never be sent again. So lost transmissions need no timer.
    """

    #: More packets than this cannot have gone missing between two headers.
    MAX_GAP = 1 << 20

    def __init__(self) -> None:
        self._number, self._newest, self._next_out = -1, -1, 0
        self._settled: dict[int, Any] = {}

    def is_new(self, header: Header) -> bool:
        """False for a repeated or overtaken transmission, which must not be combined."""
        if max(header.packets) > self._newest + self.MAX_GAP:
            raise ValueError(f"packet {max(header.packets)} cannot follow packet {self._newest}")
        return header.number > self._number

    def is_open(self, packet: int) -> bool:
        return packet >= self._next_out and packet not in self._settled

    def record(self, header: Header, decoded: dict[int, Any]) -> list[tuple[int, Any]]:
        """Takes a new transmission and the packets decoded with it. Returns those that now
        leave."""
        self._number, self._newest = header.number, max(self._newest, *header.packets)
        self._settled.update(
            {packet: content for packet, content in decoded.items() if self.is_open(packet)}
        )
        return self._release(
            packet for packet, final in zip(header.packets, header.final, strict=True) if not final
        )

    def flush(self) -> list[tuple[int, Any]]:
        return self._release(())

    def _release(self, continuing: Iterable[int]) -> list[tuple[int, Any]]:
        end = min([self._newest + 1, *filter(self.is_open, continuing)])
        leaving = [
            (packet, self._settled.pop(packet, None)) for packet in range(self._next_out, end)
        ]
        self._next_out = end
        return leaving
