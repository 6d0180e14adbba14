"""Any equalizer as a soft-in soft-out block."""

import copy
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..conventions import LLR_INFINITY, Array
from ..equalizers.base import Equalizer, check_fits
from ..receivers.windows import Windows
from .base import COMPLEX, FLOAT, FrameBlock, Port, Worker
from .modulation import frame_samples


class _Equalizing(Worker):
    def __init__(self, equalizer: Equalizer, frame_length: int) -> None:
        super().__init__()
        if equalizer.constellation is None:
            raise ValueError("the equalizer must have a `constellation`")
        self.equalizer = copy.deepcopy(equalizer)
        self._width = width = equalizer.constellation.bits_per_symbol
        samples, bits = frame_samples(equalizer.waveform, frame_length), frame_length * width
        self.inputs = [Port(COMPLEX, samples), Port(FLOAT, bits)]
        self.outputs = [Port(FLOAT, bits)]
        self._samples = Windows(samples, equalizer.history, equalizer.lookahead)
        self._priors = Windows(
            bits, equalizer.history * width, equalizer.lookahead * width, np.float32
        )

    def process(self, *inputs: Array) -> Sequence[Array]:
        bits = len(inputs[0]) // self.inputs[0].items * self.inputs[1].items
        self._samples.push(inputs[0])
        self._priors.push(inputs[1] if len(inputs) > 1 else np.zeros(bits, np.float32))
        return self._equalize(False)

    def skip(self, items: Array, units: int) -> Sequence[Array]:
        self._samples.skip(items, units)
        self._priors.skip(np.zeros(len(items) * self._width, np.float32), units)
        return self._equalize(units > 0 and items.size == 0)

    def flush(self) -> Sequence[Array]:
        return self._equalize(True)

    def _equalize(self, ended: bool) -> Sequence[Array]:
        windows = zip(self._samples.ready(ended), self._priors.ready(ended), strict=True)
        frames = [
            self.equalizer.equalize_window(samples, prior, position == 0, LLR_INFINITY)[start:][
                : self.outputs[0].items
            ]
            for (samples, position, _, _), (prior, _, start, _) in windows
        ]
        return [np.array(frames)]


class equalizer_cf(FrameBlock):
    """Frames of `frame_length` symbols' samples, and optionally prior LLRs, in. Extrinsic LLRs out.

    Frames are consecutive pieces of one stream. Each is equalized together with the equalizer's
    `history` samples before it and `lookahead` samples after it.
    """

    def __init__(self, equalizer: Equalizer, frame_length: int, length_tag_key: str = "") -> None:
        work = _Equalizing(checks.instance("equalizer", equalizer, Equalizer), frame_length)
        super().__init__(work, length_tag_key)
        self._work = work

    def set_equalizer(self, equalizer: Equalizer) -> None:
        """Goes on with another one for the same constellation and waveform."""
        old = self._work.equalizer
        new = copy.deepcopy(checks.instance("equalizer", equalizer, Equalizer))
        check_fits(new, old.constellation, old.waveform)
        with self._work.lock:
            self._work.equalizer = new
