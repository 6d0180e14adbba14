"""The matched filter bound."""

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike, certain
from ..equalizers.base import Equalizer
from ..link import Link, Transmitter
from ..registry import part
from .base import Frame, Rule


@part("rule", "matched_filter_bound")
class MatchedFilterBound(Rule):
    """A reference, and no receiver: the equalizer's priors are the bits that were sent.

    Each bit is then judged with all others known, which is the best that iterating can approach.
    `bits` are the stream's information bits; tell() adds more.
    """

    def __init__(self, bits: ArrayLike = ()) -> None:
        self._untold = checks.bits("bits", np.array(bits, np.uint8) if len(bits) == 0 else bits)

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        self._link, self._transmitter = link, Transmitter(link)
        self._sent, self._first = np.empty(0, np.float32), 0
        self.tell(self._untold)

    def tell(self, bits: ArrayLike) -> None:
        link = self._link
        frames = checks.frames("bits", checks.bits("bits", bits), link.code.k)
        words, _ = self._transmitter.send(frames)
        llr = link._known[
            (self._transmitter.frames + np.arange(-len(frames), 0)) % link.pilots.cycle
        ]
        llr[:, link._places] = certain(words)
        self._sent = np.concatenate([self._sent, llr.ravel()])

    def begin(self, frame: Frame) -> None:
        link = self._link
        first = frame.position * link._known.shape[1] // link.frame_length
        self._sent, self._first = self._sent[first - self._first :], first
        sent: Array = self._sent[: len(frame.known)]
        if len(sent) < frame.start * link.constellation.bits_per_symbol + link._known.shape[1]:
            raise ValueError("the matched filter bound has not been told this frame's bits")
        frame.known = np.pad(sent, (0, len(frame.known) - len(sent)))
