"""Meters for error rates and mutual information."""

from collections.abc import Sequence

import numpy as np

from .. import checks
from ..conventions import MAX_FRAME, Array, kernels
from .base import BYTE, FLOAT, FrameBlock, Port, Worker


class _RunningMean:
    """After each row, the mean of the last `window` rows, or of all if that is 0."""

    def __init__(self, window: int, width: int) -> None:
        self._window = checks.integer("window", window, 0, 1 << 20)
        self._totals = np.zeros((1, width))  # the running total after each recent row
        self.count = 0

    def add(self, rows: Array) -> Array:
        totals = np.vstack([self._totals[:-1], np.cumsum(np.vstack([self._totals[-1], rows]), 0)])
        ends = np.arange(len(self._totals), len(totals))
        spans = self.count + 1 + np.arange(len(rows))
        before = 0
        if self._window:
            spans = np.minimum(spans, self._window)
            before = totals[ends - spans]
        self._totals, self.count = totals[-self._window - 1 :], self.count + len(rows)
        return (totals[ends] - before) / spans[:, None]

    def overall(self) -> Array:
        return self._totals[-1] / (self.count or np.nan)


class _Counting(Worker):
    required_inputs = 2

    def __init__(self, length: int, window: int, iterations: int) -> None:
        super().__init__()
        self._shape = -1, iterations, length
        self.inputs = [Port(BYTE, iterations * length), Port(BYTE, length)]
        self.outputs = [Port(np.dtype((np.float32, (iterations,))), 1)] * 2
        self.mean = _RunningMean(window, 2 * iterations)

    def process(self, *inputs: Array) -> Sequence[Array]:
        length = self._shape[2]
        errors = np.count_nonzero(
            (inputs[0].reshape(self._shape) ^ inputs[1].reshape(-1, 1, length)) & 1, 2
        )
        return np.hsplit(self.mean.add(np.hstack([errors / length, errors > 0])), 2)


class error_meter_bf(FrameBlock):
    """Received and sent bits in. After each frame, the BER out, and optionally the FER.

    Both are over the last `window` frames, or all if that is 0. With several `iterations`, the
    first input is a receiver's bits after each iteration, and the outputs are vectors.
    """

    def __init__(
        self, frame_length: int, window: int = 0, iterations: int = 1, length_tag_key: str = ""
    ) -> None:
        length = checks.integer("frame_length", frame_length, 1, MAX_FRAME)
        work = _Counting(
            length, window, checks.integer("iterations", iterations, 1, MAX_FRAME // length)
        )
        super().__init__(work, length_tag_key)
        self._mean = work.mean

    def frames(self) -> int:
        return self._mean.count

    def ber(self) -> float:
        """Over all frames so far, after the last iteration."""
        return float(np.split(self._mean.overall(), 2)[0][-1])

    def fer(self) -> float:
        """Over all frames so far, after the last iteration."""
        return float(self._mean.overall()[-1])


class _Informing(Worker):
    def __init__(self, length: int, window: int, scale: int) -> None:
        super().__init__()
        self._length, self._scale = length, scale
        self.inputs = [Port(FLOAT, length), Port(BYTE, length)]
        self.outputs = [Port(FLOAT, 1)]
        self.mean = _RunningMean(window, 1)

    def process(self, *inputs: Array) -> Sequence[Array]:
        sent = inputs[1] if len(inputs) > 1 else None
        return [
            self.mean.add(
                self._scale * kernels.mutual_information(inputs[0], sent, self._length)[:, None]
            )
        ]


class information_meter_ff(FrameBlock):
    """LLRs, and optionally the bits that were sent, in. Each frame's mutual information out.

    It is over the last `window` frames, or all if that is 0, and times `bits_per_symbol`. Without
    the sent bits it is what the LLRs claim.
    """

    def __init__(
        self, frame_length: int, window: int = 0, bits_per_symbol: int = 1, length_tag_key: str = ""
    ) -> None:
        length = checks.integer("frame_length", frame_length, 1, MAX_FRAME)
        work = _Informing(length, window, checks.integer("bits_per_symbol", bits_per_symbol, 1, 10))
        super().__init__(work, length_tag_key)
        self._mean = work.mean

    def information(self) -> float:
        """Over all frames so far."""
        return float(self._mean.overall()[0])
