"""Error rates of a real link, from bursts whose payload is known."""

import numpy as np

from ...conventions import kernels
from .format import known_payload
from .packet import Packet
from .receiver import BurstReceiver
from .sound import SoundReceiver


class LinkTest:
    """Feed it the packets of a BurstReceiver that has keep_failed set."""

    def __init__(self, receiver: BurstReceiver | SoundReceiver) -> None:
        self._format = receiver.format
        self.bursts = self.failed = self.missed = self.frames = self.frame_errors = (
            self.bit_errors
        ) = 0
        self._information = 0.0
        self._last: int | None = None

    def add(self, packet: Packet) -> None:
        assert packet.detail
        (header, bits, llr), link = packet.detail, self._format.link
        if not header.is_test:
            return
        sent = self._format.frame_bits(header, known_payload(header.sequence, header.length))
        errors = np.count_nonzero(bits != sent, 1)
        skipped = 0 if self._last is None else (header.sequence - self._last - 1) % (1 << 16)
        if skipped < 1 << 15:  # otherwise the transmitter has started again
            self.missed += skipped
        self._last = header.sequence
        self.bursts, self.failed = self.bursts + 1, self.failed + (packet.payload is None)
        self.frames = self.frames + len(sent)
        self.frame_errors = self.frame_errors + int(np.count_nonzero(errors))
        self.bit_errors += int(errors.sum())
        self._information += float(
            kernels.mutual_information(llr, link.code.encode(sent), link.code.n).sum()
        )

    def summary(self) -> str:
        link, frames = self._format.link, self.frames
        if not frames:
            return "no test burst was heard. They are sent by turboeq tx --test"
        return (
            f"{self.bursts:,} test bursts, {self.failed:,} failed, {self.missed:,} more not heard. "
            f"BER {self.bit_errors / frames / link.code.k:.2e}, FER "
            f"{self.frame_errors / frames:.2e}, "
            f"MI {self._information / frames * link.constellation.bits_per_symbol:.3f} bit/symbol"
        )
