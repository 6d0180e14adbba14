"""Where a codeword and the known symbols lie in one block of samples."""

from dataclasses import dataclass

import numpy as np

from ..conventions import Array


@dataclass(slots=True)
class Layout:
    """All that the turbo loop knows of a signal format. A block's bits are numbered in sending
    order, over all of its symbols."""

    #: The block's bit behind each input of the decoder. So it holds the interleaver too.
    places: Array
    #: One LLR for each bit of the block: certain for pilots and other known symbols, else 0.
    known: Array
    #: How many of `places`, at either end, belong to the neighbours of a continuous code's frame.
    context: int = 0
    #: For each of `places`: -1 if a scrambler inverts that bit, 0 if it was not heard, else 1.
    #: None stands for all 1.
    signs: Array | None = None
    #: LLRs that the decoder is told in advance, one for each of `places`, or None.
    told: Array | None = None

    def own(self, decoder_input: Array) -> Array:
        """The frame's own codeword, without the context."""
        return decoder_input[self.context : -self.context] if self.context else decoder_input

    def to_decoder(self, llr: Array) -> Array:
        """Descrambles and deinterleaves the equalizer's LLRs for the whole block."""
        if len(llr) != len(self.known):
            raise ValueError(f"the equalizer gave {len(llr)} LLRs for {len(self.known)} bits")
        heard = llr.take(self.places)
        return heard if self.signs is None else heard * self.signs

    def to_equalizer(self, extrinsic: Array) -> Array:
        """The prior for the whole block: the known bits, and the decoder's LLRs in their places."""
        if self.told is not None:
            extrinsic = np.where(self.own(self.told), self.own(self.told), extrinsic)
        if self.signs is not None:
            extrinsic = extrinsic * self.own(self.signs)
        prior = self.known.copy()
        prior[self.own(self.places)] = extrinsic
        return prior

    def cropped(self, first: int, end: int) -> "Layout":
        """The layout of the block's bits from `first` to `end`, which must hold the codeword."""
        inside = ((self.places >= first) & (self.places < end)).astype(np.float32)
        return Layout(
            np.clip(self.places, first, end - 1) - first,
            self.known[first:end],
            self.context,
            inside if self.signs is None else inside * self.signs,
            self.told,
        )
