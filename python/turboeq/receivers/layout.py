"""Where a link's bits lie in the window around a frame."""

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike, certain
from ..link import Link


class Layout:
    """The window is `history` symbols, the frame and `lookahead` symbols, or more if the code needs
    it."""

    def __init__(self, link: Link, history: int, lookahead: int, known_bits: ArrayLike) -> None:
        self._link = link
        width = self.width = link.constellation.bits_per_symbol
        self._frame_bits = link._symbols * width
        context = link.code._context
        if link.waveform and (context or history or lookahead):
            raise ValueError(
                "a link with a waveform needs a code and an equalizer that work frame by frame"
            )
        places = self._stream_places(np.arange(-context, link.code.n + context))
        self.history = history + max(0, -(int(places.min()) // width))
        self.lookahead = lookahead + max(0, int(places.max()) // width + 1 - link._symbols)
        self.before = self.history * width
        self.bits = self.before + self._frame_bits + self.lookahead * width
        #: The decoder's input, and its middle part: the frame's own codeword.
        self.decoder_places: Array = (places + self.before).astype(np.intp)
        self.word_places: Array = self.decoder_places[context : context + link.code.n]
        self._told = (
            np.empty(0, np.float32) if known_bits is None else self._encode_known(known_bits)
        )
        self._told_frames = -(-self._told.size // self._frame_bits)
        self._ring = np.resize(
            np.roll(link._known.ravel(), self.before), link._known.size + self.bits
        )

    def _stream_places(self, coded: Array) -> Array:
        frame, bit = np.divmod(coded, self._link.code.n)
        return frame * self._frame_bits + self._link._places[bit]

    def _encode_known(self, known_bits: ArrayLike) -> Array:
        """The LLRs, over the stream's first bits, that the first information bits fix."""
        code = self._link.code
        bits = checks.bits("known_bits", known_bits).ravel()
        if code._context:
            # The encoder may have been running before, so its first outputs are not known.
            padded = np.pad(bits, (0, -len(bits) % code.k))
            first, end = code._context, len(bits) * code.n // code.k - 1
        else:
            padded = bits[: len(bits) // code.k * code.k]
            first, end = 0, len(padded) // code.k * code.n
        if end <= first:
            raise ValueError(
                f"known_bits has {len(bits)} bits, too few to fix a codeword of k = {code.k}"
            )
        words = code.encode(padded.reshape(-1, code.k))
        told = np.zeros(len(words) * self._frame_bits, np.float32)
        told[self._stream_places(np.arange(first, end))] = certain(words.ravel()[first:end])
        return told

    def known(self, index: int) -> Array:
        """A new array of what is known in advance of the window around this frame."""
        start = index % self._link.pilots.cycle * self._frame_bits
        known = self._ring[start : start + self.bits].copy()
        if self.is_told(index):
            told = self._told[index * self._frame_bits :][: self.bits - self.before]
            known[self.before : self.before + told.size] += told
        return known

    def is_told(self, index: int) -> bool:
        """Whether known_bits fix any of this frame's codeword."""
        return index < self._told_frames

    def add_known(self, extrinsic: Array, known: Array) -> Array:
        told = known[self.word_places]
        return np.where(told, told, extrinsic)
