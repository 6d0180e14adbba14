"""Learned numbers as the JSON data of weights files."""

from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array


def pairs(values: Array) -> list[list[float]]:
    """Complex values as JSON data."""
    return np.column_stack([values.real, values.imag]).tolist()


def from_pairs(name: str, data: Any, count: int) -> Array:
    values = checks.llr(name, data)
    if values.shape != (count, 2) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be {count} finite complex values, not of shape {values.shape}"
        )
    return values.view(np.complex64).ravel()


def from_numbers(name: str, data: Any, count: int) -> Array:
    values = checks.llr(name, data)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be {count} finite values, not of shape {values.shape}")
    return values
