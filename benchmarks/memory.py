"""Resident memory, which unlike tracemalloc includes what the kernels allocate."""

import ctypes
import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def resident_megabytes(field: str = "VmRSS") -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def _growth(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> tuple[float, Any]:
    work = prepare(*arguments)
    ctypes.CDLL(None).malloc_trim(0)  # or the work would reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_megabytes()
    result = work()
    return resident_megabytes("VmHWM") - before, result


def peak_megabytes(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> tuple[float, Any]:
    """The most memory that the work from prepare(*arguments) adds, and its result.

    It runs in a new process, where no earlier benchmark has left buffers to reuse.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_growth, prepare, *arguments).result()
