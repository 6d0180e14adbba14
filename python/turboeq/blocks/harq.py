"""The two ends of a multi-layer hybrid ARQ link."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..channels.base import Channel
from ..conventions import Array
from ..modems.harq.link import HarqLink, HarqTransmitter
from ..modems.harq.protocol import Feedback, Header
from ..modems.harq.receiver import HarqReceiver
from .base import Output, PacketWorker, native
from .messages import payload_of, pdu, to_pmt

#: The tag on a transmission's first sample that holds its header.
HEADER_KEY = "harq"


class _Sending(PacketWorker):
    message_inputs = ("pdus", "feedback")
    message_outputs = ("refused",)

    def __init__(self, link: HarqLink, timeout: float, length_tag_key: str) -> None:
        super().__init__()
        self._transmitter, self._timeout, self._key = HarqTransmitter(link), timeout, length_tag_key
        self._awaited, self._deadline = -1, 0.0

    def handle(self, port: str, message: Any) -> None:
        if port == "pdus":
            try:
                self._transmitter.send(payload_of(message))
            except ValueError as error:
                gr.logger("harq_transmitter_c").warn(f"refused a packet: {error}")
                self.publish("refused", message)
            return
        fields = pmt.to_python(message)
        feedback = Feedback(int(fields["number"]), tuple(fields["ack"]), tuple(fields["nack"]))
        self._transmitter.feedback(feedback)
        if feedback.number == self._awaited:
            self._deadline = 0.0

    def produce(self, drained: bool) -> Output:
        if (left := self._deadline - time.monotonic()) > 0:
            return Output(wait=left)
        transmission = self._transmitter.next()
        if transmission is None:
            return Output(ended=drained)
        self._awaited, self._deadline = transmission.header.number, time.monotonic() + self._timeout
        length = [(self._key, to_pmt(len(transmission.samples)))] * bool(self._key)
        return Output(
            transmission.samples, [(HEADER_KEY, to_pmt(vars(transmission.header))), *length]
        )


class harq_transmitter_c(native.PacketBlock):
    """PDUs in at "pdus", transmissions out, each with its header in a tag.

    It sends the next transmission when "feedback" answers the last, or after `timeout` seconds.
    A PDU that it cannot take comes out again at "refused". It ends once the PDUs' source has ended
    and every packet is acknowledged or out of attempts.
    """

    def __init__(self, link: HarqLink, timeout: float = 0.05, length_tag_key: str = "") -> None:
        work = _Sending(
            link,
            checks.number("timeout", timeout, 0, 3600),
            checks.instance("length_tag_key", length_tag_key, str),
        )
        super().__init__("harq_transmitter_c", work)


class _Receiving(PacketWorker):
    message_outputs = ("pdus", "dropped", "feedback")

    def __init__(self, receiver: HarqReceiver, channel: Any, noise_var: float | None) -> None:
        super().__init__()
        self._receiver, self._channel, self.noise_var = receiver, channel, noise_var
        self._header: Header | None = None
        self._pieces: list[Array] = []
        self._position = 0

    def consume(self, samples: Array, tags: list, last: bool) -> None:
        done = 0
        for offset, key, value in sorted(tags, key=lambda tag: tag[0]):
            if pmt.symbol_to_string(key) == HEADER_KEY:
                self._collect(samples[done:offset])
                fields, done = pmt.to_python(value), offset
                self._header = Header(fields["number"], fields["packets"], fields["final"])
                self._pieces = []
        self._collect(samples[done:])
        if last:
            self._settle(self._receiver.flush())

    def _collect(self, samples: Array) -> None:
        """A transmission that the next one's tag cuts short is lost, like one whose tag is."""
        self._position += len(samples)
        if self._header is None:
            return
        self._pieces.append(samples)
        held, length = sum(map(len, self._pieces)), self._receiver.link.frame_length
        if held >= length:
            truth = (
                (self._channel.taps_at(self._position - held + length / 2), self.noise_var)
                if self._channel
                else ()
            )
            outcome = self._receiver.receive(
                self._header, np.concatenate(self._pieces)[:length], *truth
            )
            self._header = None
            self.publish("feedback", to_pmt(vars(outcome.feedback)))
            self._settle(outcome.packets)

    def _settle(self, packets: list[tuple[int, bytes | None]]) -> None:
        for packet, payload in packets:
            self.publish(
                "dropped" if payload is None else "pdus", pdu(payload or b"", packet=packet)
            )


class harq_receiver_c(native.PacketBlock):
    """Transmissions in. Each packet comes out once, in order, with its id as "packet": at "pdus",
    or empty at "dropped". "feedback" answers each transmission with its number, ack and nack.

    The channel comes from the link's pilots, unless it is given as `channel` with `noise_var`.
    """

    def __init__(
        self,
        link: HarqLink,
        combining: str = "mimo",
        iterations: int = 1,
        channel: Channel | None = None,
        noise_var: float | None = None,
    ) -> None:
        receiver = HarqReceiver(link, combining, iterations)
        if channel is None and not link.pilots:
            raise ValueError(
                "the link has 0 pilots, so the receiver needs a channel and a noise_var"
            )
        if channel is not None and not hasattr(channel, "taps_at"):
            raise TypeError(f"channel must be one with taps, not {channel!r}")
        work = _Receiving(
            receiver, channel, None if channel is None else checks.noise_var(noise_var)
        )
        super().__init__("harq_receiver_c", work)
        self._work = work

    def set_noise_var(self, noise_var: float) -> None:
        self._work.noise_var = checks.noise_var(noise_var)
