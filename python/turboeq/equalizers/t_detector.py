"""The trainable trellis detector of Magnaldi and Montorsi."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike, kernels
from ..modulation.constellation import Constellation
from .base import LinearChannelEqualizer


def check_trellis_size(constellation: Constellation, memory: int) -> int:
    """Returns the number of edges, or raises if there are too many."""
    edge_bits = constellation.bits_per_symbol * (memory + 1)
    most = kernels.Trellis.MAX_EDGES.bit_length() - 1
    if edge_bits > most:
        state_bits = edge_bits - constellation.bits_per_symbol
        states = f"{1 << state_bits:,}" if state_bits < 64 else f"2^{state_bits}"
        raise ValueError(
            f"memory {memory} with {constellation.size} points needs {states} states and "
            f"2^{edge_bits} edges, over the limit of 2^{most} edges. Use a ShorteningEqualizer "
            f"with "
            f"memory {most // constellation.bits_per_symbol - 1} or less, or an MmseEqualizer or "
            f"EpEqualizer"
        )
    return 1 << edge_bits


@dataclass(frozen=True)
class Gradient:
    """A cost's derivatives. Those by complex values are d/dRe + j d/dIm."""

    filter: Array
    weights: Array
    samples: Array


class TDetector(LinearChannelEqualizer):
    """A filter and a BCJR over the last `memory` + 1 symbols, with every number trainable.

    z[k] = sum over i of filter[i] r[k + delay - i], and edge e has the log-metric
    weights[0, e] Re z + weights[1, e] Im z + weights[2, e]. An edge's number has the labels of its
    symbols as digits, the newest lowest. Only set_channel() uses the constellation's geometry.
    """

    def __init__(
        self,
        constellation: Any,
        memory: int = 2,
        filter_length: int = 11,
        delay: int | None = None,
        max_log: bool = False,
    ) -> None:
        super().__init__(constellation)
        self.max_log = bool(max_log)
        self.taps, self.noise_var = np.ones(1, np.complex64), 1.0
        self._resize(checks.integer("memory", memory), filter_length, delay)

    def _resize(self, memory: int, filter_length: int, delay: int | None) -> None:
        edges = check_trellis_size(self.constellation, memory)
        length = checks.integer("filter_length", filter_length, 1, 2048)
        self.delay = checks.integer(
            "delay", 2 * length // 3 if delay is None else delay, 0, length - 1
        )
        self.memory = memory
        self.history = length - 1 - self.delay + 2 * memory
        self.lookahead = self.delay + 2 * memory
        self._kernel = kernels.TDetector(self.constellation.bits_per_symbol, memory)
        self._filter = np.zeros(length, np.complex64)
        self._weights = np.zeros(3 * edges, np.float32)
        self._target: Array | None = None
        self._energy_bonus = 1 / self.constellation.energy
        self._tolerance = 0.05
        # Whether each detection keeps what backward() needs.
        self._keep = False

    @property
    def filter(self) -> Array:
        return self._filter

    @filter.setter
    def filter(self, values: ArrayLike) -> None:
        self._filter = _same_size("filter", checks.samples("filter", values), self._filter)

    @property
    def weights(self) -> Array:
        """(3, edges)"""
        return self._weights.reshape(3, -1)

    @weights.setter
    def weights(self, values: ArrayLike) -> None:
        self._weights = _same_size("weights", checks.llr("weights", values), self._weights)
        self._target = None

    def forward(self, samples: ArrayLike, prior: ArrayLike = None) -> Array:
        """equalize(), keeping what backward() needs. Its memory grows with the samples."""
        kept, self._keep = self._keep, True
        try:
            return self.equalize(samples, prior)
        finally:
            self._keep = kept

    def backward(self, d_llr: ArrayLike) -> Gradient:
        """Given a cost's derivative by the last forward()'s LLRs, its exact other derivatives."""
        d_filter, d_weights, d_samples = self._kernel.backward(checks.llr("d_llr", d_llr), True)
        return Gradient(d_filter, d_weights.reshape(3, -1), d_samples)

    def _tune(self, taps: Array, noise_var: float) -> None:
        """The optimal channel-shortening detector that this filter and memory allow."""
        energy = self.constellation.energy
        self._filter, self._target, self._weights, self._tolerance = kernels.design_shortener(
            self.constellation._kernel,
            taps,
            noise_var,
            energy,
            self.memory,
            len(self._filter),
            self.delay,
        )
        self.taps, self.noise_var = taps, noise_var

    def _detect(
        self, samples: Array, prior: Array | None, silent_start: bool, limit: float
    ) -> Array:
        weights = self._weights
        if silent_start and self._target is not None and not self._keep:
            weights = self._starting_weights(self._target)
        return self._kernel.forward(
            samples,
            prior,
            self._filter,
            self.delay,
            weights,
            self._tolerance,
            silent_start,
            limit,
            self.max_log,
            self._keep,
        )

    def _starting_weights(self, target: Array) -> Array:
        """A set of weights for each of the first steps, in which the older symbols are silence."""
        heard = target * np.tri(len(target), dtype=np.float32)[:-1]
        sets = [
            kernels.target_weights(self.constellation._kernel, row, self._energy_bonus)
            for row in heard
        ]
        return np.concatenate([*sets, self._weights])


def _same_size(name: str, values: Array, old: Array) -> Array:
    if values.size != old.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be {old.size} finite values, not {values!s:.60}")
    return values.flatten()
