"""What every channel offers, and plain noise."""

import math
from abc import ABC, abstractmethod

from .. import checks
from ..conventions import Array, ArrayLike, Shown, kernels


class Channel(Shown, ABC):
    """A noise-free channel. A subclass writes apply().

    It is a stream: each call goes on where the last one stopped, and silence came before the first.
    """

    #: Mean received power over sent power, by which Es/N0 refers to the received signal.
    power_gain = 1.0
    #: For how many samples it stays alike. Error counts within this span are not independent.
    coherence = 0.0

    #: Samples by which its output is late. A receiver must skip as many; the simulator does.
    delay = 0

    @abstractmethod
    def apply(self, samples: ArrayLike) -> Array:
        """As many complex64 samples as were given."""

    def restart(self) -> None:
        """Internal: begins a new stream, after silence and with any fading back at its time 0."""


class KernelChannel(Channel):
    """A channel that is one C++ `kernel`, which holds its state."""

    kernel: kernels.Channel

    def apply(self, samples: ArrayLike) -> Array:
        return self.kernel.apply(checks.samples("samples", samples))

    def restart(self) -> None:
        self.kernel.restart()


class Noise(KernelChannel):
    """Adds white Gaussian noise of complex variance `noise_var`."""

    kernel: kernels.NoiseChannel

    def __init__(self, noise_var: float, seed: int = 0) -> None:
        self.kernel = kernels.NoiseChannel(0, checks.seed(seed))
        self.set_noise_var(noise_var)

    def set_noise_var(self, noise_var: float) -> None:
        self.kernel.set_noise_var(checks.number("noise_var", noise_var, 0, math.ldexp(1, 120)))
