"""Types, limits and units that every part shares. An LLR is ln P(1)/P(0)."""

from typing import Any, TypeAlias

import numpy as np

from . import _kernels as kernels

Array: TypeAlias = np.ndarray
ArrayLike: TypeAlias = Any

#: Where LLRs saturate inside a receiver. A known bit has this magnitude.
LLR_LIMIT: float = kernels.LLR_LIMIT
#: What an infinite LLR stands for, and where exact outputs saturate.
LLR_INFINITY: float = kernels.LLR_INFINITY
#: The most bits or symbols in one frame.
MAX_FRAME = 1 << 24


def noise_var_at(esn0_db: float, energy: float = 1.0) -> float:
    """Returns the complex noise variance N0 that gives an Es/N0.

    Args:
        esn0_db: Es/N0 in dB.
        energy: Es, the mean received energy per symbol, which includes the channel's gain.

    >>> noise_var_at(10)
    0.1
    """
    return float(energy / 10 ** (esn0_db / 10))


def esn0_from_ebn0(ebn0_db: float, bits_per_symbol: float) -> float:
    """Es/N0 in dB, for this many information bits per symbol."""
    return float(ebn0_db + 10 * np.log10(bits_per_symbol))


def certain(bits: ArrayLike) -> Array:
    """The LLRs of known bits."""
    return np.where(bits, np.float32(LLR_LIMIT), np.float32(-LLR_LIMIT))


class Shown:
    """GRC shows a variable's repr() in its blocks, where an address says nothing."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class HasKernel:
    """A part whose C++ `kernel` follows from its other attributes. Copies and pickles of the part
    leave the kernel out, and make a new one."""

    def make_kernel(self) -> Any:
        """Internal: a new kernel for this part."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self)["kernel"] = self.make_kernel()
