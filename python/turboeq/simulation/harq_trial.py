"""A batch of hybrid ARQ, with perfect feedback."""

from collections.abc import Sequence

import numpy as np

from ..channels.base import Noise
from ..config.parts import TableError
from ..conventions import kernels
from ..modems.harq.link import HarqLink, HarqTransmitter
from ..modems.harq.receiver import HarqReceiver
from .tally import Counts
from .trial import Trial


class HarqTrial(Trial):
    """A frame is a packet, and a frame error a dropped packet, which counts as half wrong.

    Each receiver has its own transmitter. All see the same fading and noise at each transmission.
    """

    link: HarqLink

    def run(self, batch: int, receivers: Sequence[int], frames: int) -> list[Counts]:
        return [self._run_one(batch, index, frames) for index in receivers]

    def _run_one(self, batch: int, index: int, frames: int) -> Counts:
        link, channel, receiver = self.link, self.make_channel(batch), self.make_receiver(index, {})
        if not isinstance(receiver, HarqReceiver):
            raise TableError("a link of type 'harq' needs receivers of type 'harq'")
        if channel.delay or not (link.pilots or hasattr(channel, "taps_at")):
            raise TableError(
                "channel: a link of type 'harq' needs linear taps, or pilots to estimate them"
            )
        noise_var = self.noise_var_for(channel)
        transmitter = HarqTransmitter(link)
        noise = Noise(noise_var, self.seed_for(batch, 1))
        seed = self.seed_for(batch, 0)

        def payload(packet: int) -> bytes:
            return np.packbits(kernels.random_bits(8 * link.payload_bytes, seed + packet)).tobytes()

        queued = settled = wrong = sent = 0
        while settled < max(frames, 1):  # at least one, so that check() finds what does not fit
            while transmitter.waiting < link.layers:
                transmitter.send(payload(queued))
                queued += 1
            transmission = transmitter.next()
            assert transmission
            truth = (
                ()
                if link.pilots
                else (channel.taps_at((sent + 0.5) * link.frame_length), noise_var)  # type: ignore[attr-defined]
            )
            outcome = receiver.receive(
                transmission.header, noise.apply(channel.apply(transmission.samples)), *truth
            )
            transmitter.feedback(outcome.feedback)
            sent, settled = sent + 1, settled + len(outcome.packets)
            wrong += sum(content != payload(packet) for packet, content in outcome.packets)
        held = sum(content is not None for _, content in receiver.flush())
        half, span = link.code.k // 2, max(channel.coherence / link.frame_length, 1)
        return {
            "frames": settled,
            "bits": settled * link.code.k,
            "fades": min(max(sent / span, 1), settled),
            "frame_errors": [wrong],
            "bit_errors": [wrong * half],
            "bit_error_squares": [wrong * half**2],
            "delivered": (settled - wrong + held) * link.code.k,
            "symbols": sent * link.symbols,
        }
