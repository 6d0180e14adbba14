"""What every equalizer offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .. import checks
from ..channels.linear import Taps, channel_taps
from ..conventions import LLR_INFINITY, Array, ArrayLike, Shown
from ..modulation.constellation import Constellation
from ..waveforms.base import Waveform


class Equalizer(Shown, ABC):
    """Samples and priors in, extrinsic LLRs out. A subclass writes equalize().

    A receiver hands it each frame with `history` samples before it and `lookahead` after it, and
    keeps the frame's own LLRs.
    """

    history = 0
    lookahead = 0
    constellation: Constellation | None = None
    #: The waveform that it expects, or None for one sample a symbol.
    waveform: Waveform | None = None
    #: Whether some of a bit's own prior comes back in its output.
    _echoes_prior = False

    @abstractmethod
    def equalize(self, samples: ArrayLike, prior: ArrayLike = None) -> Array:
        """One LLR for each bit, in sending order. Silence came before the first sample."""

    def _detect(
        self, samples: Array, prior: Array | None, silent_start: bool, limit: float
    ) -> Array:
        """equalize() inside a receiver: no checks, any start, and outputs saturate at `limit`."""
        return np.clip(
            np.nan_to_num(checks.llr("LLRs", self.equalize(samples, prior))), -limit, limit
        )

    def _check_fits(self, constellation: Constellation | None, waveform: Waveform | None) -> None:
        ours, theirs = self.constellation, constellation
        if (
            ours
            and theirs
            and (ours.size != theirs.size or not np.allclose(ours.points, theirs.points, atol=1e-5))
        ):
            raise ValueError(
                f"the equalizer's constellation, of {ours.size} points, is not the link's, of "
                f"{theirs.size}"
            )
        if ours and self.waveform != waveform:
            raise ValueError(
                f"the link's waveform is {waveform}, but the equalizer's is {self.waveform}"
            )


class StreamEqualizer(Equalizer):
    """An equalizer that can start in the middle of a stream. A subclass writes _detect()."""

    constellation: Constellation

    def __init__(self, constellation: Any) -> None:
        self.constellation = Constellation(constellation)

    def equalize(self, samples: ArrayLike, prior: ArrayLike = None) -> Array:
        samples = checks.samples("samples", samples)
        prior = None if prior is None else checks.llr("prior", prior).ravel()
        if samples.size == 0:
            return np.empty(0, np.float32)
        return self._detect(samples, prior, True, LLR_INFINITY)

    @abstractmethod
    def _detect(
        self, samples: Array, prior: Array | None, silent_start: bool, limit: float
    ) -> Array: ...


class LinearChannelEqualizer(StreamEqualizer):
    """An equalizer whose settings follow from a channel's taps and noise."""

    taps: Array
    noise_var: float

    def set_channel(self, taps: Taps = None, noise_var: float | None = None) -> None:
        """Changes the taps, the noise variance or both."""
        taps = self.taps if taps is None else channel_taps(taps)
        noise_var = self.noise_var if noise_var is None else checks.noise_var(noise_var)
        self._fit_size(len(taps))
        self._tune(taps, noise_var)

    def _fit_size(self, tap_count: int) -> None:
        """Makes room for this many taps, or raises."""

    @abstractmethod
    def _tune(self, taps: Array, noise_var: float) -> None:
        """set_channel() without checks, for taps that fit."""
