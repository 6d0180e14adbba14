"""Finds a preamble that arrives by hundreds of paths, none of them strong."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..conventions import Array

#: Symbols in a piece of the preamble. The carrier may turn by under half a cycle in one.
_PIECE = 512
#: Delays whose echoes are added up.
SPREAD = 256
#: The pieces' agreement that counts as a preamble. Noise gives 0.02 RMS, and a room 0.3 to 0.8.
_THRESHOLD = 0.13
#: Earlier echoes count as the start if they have this share of the strongest ones' power.
_STRONG = 0.1


class DiffuseSearch:
    """Each piece of the preamble gives a rough response, by correlation. Where the preamble is,
    each of those agrees with the next over many delays, whatever their shape and the gain."""

    def __init__(self, preamble: Array, look: int) -> None:
        #: The symbols that search() takes, to try `look` delays.
        self.span, self._look = look + SPREAD + len(preamble), look
        self._size = scipy.fft.next_fast_len(self.span)
        pieces = np.arange(len(preamble)) // _PIECE == np.arange(len(preamble) // _PIECE)[:, None]
        self._pieces = scipy.fft.fft(pieces * preamble, self._size).conj()

    def search(self, rows: Array) -> tuple[int, float] | None:
        """In (channels, span) symbols: the delay at which the first strong echoes begin, and
        the carrier's offset in cycles a symbol."""
        spectra = scipy.fft.fft(rows, self._size)
        spectra /= np.abs(spectra) + 1e-30  # so that hum and a voice's harmonics count for little
        rough = scipy.fft.ifft(spectra[:, None] * self._pieces)[..., : self._look + SPREAD]
        products = (rough[:, 1:] * rough[:, :-1].conj()).mean((0, 1))
        inside = slice(SPREAD // 2, SPREAD // 2 + self._look)
        agreement = uniform_filter1d(products, SPREAD)[inside]
        power = uniform_filter1d((np.abs(rough) ** 2).mean((0, 1)), SPREAD)[inside]
        sizes = np.abs(agreement)
        clear = (sizes > _THRESHOLD * np.maximum(power, 1e-9)) & (sizes > _STRONG * sizes.max())
        if not clear.any():
            return None
        first = int(np.argmax(clear))
        best = first + int(np.argmax(sizes[first : first + SPREAD]))
        return best, float(np.angle(agreement[best])) / (2 * np.pi * _PIECE)
