"""Timing by CPU, and the table that the benchmarks print."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

SOURCES = {"B": blocks.vector_source_b, "f": blocks.vector_source_f, "F": blocks.vector_source_c}
SINKS = {"B": blocks.vector_sink_b, "f": blocks.vector_sink_f, "F": blocks.vector_sink_c}


def cpu_seconds(work: Callable[[], Any], budget: float = 0.6) -> float:
    """The least CPU time of at least three calls, and of as many as fit the budget."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def block_seconds(
    make: Callable[[], Any], inputs: list[np.ndarray], output: str, tag: str = ""
) -> tuple[float, np.ndarray]:
    """The least CPU time of three flowgraphs around a block, and the block's output.

    `output` is a NumPy type code. A `tag` goes on the first item.
    """
    lists, times = [items.ravel().tolist() for items in inputs], []
    tags = [gr.tag_utils.python_to_tag((0, pmt.intern(tag), pmt.PMT_T, pmt.PMT_F))] if tag else []
    for _ in range(3):
        top, block, sink = gr.top_block(), make(), SINKS[output]()
        for port, items in enumerate(inputs):
            top.connect(SOURCES[items.dtype.char](lists[port], False, 1, tags), (block, port))
        top.connect(block, sink)
        start = time.process_time()
        top.run()
        times.append(time.process_time() - start)
    return min(times), np.array(sink.data(), output)


def report(
    work: str, ours: str, peer: str = "", ratio: float | None = None, target: str = ""
) -> None:
    """`target` is a bound on the ratio, such as ">= 100"."""
    verdict = ""
    if target and ratio is not None:
        bound = float(target[2:])
        met = ratio >= bound if target[0] == ">" else ratio <= bound
        verdict = f"{target} {'met' if met else 'MISSED'}"
    shown = "" if ratio is None else f"{ratio:.{0 if ratio >= 100 else 2}f}"
    print(
        f"| {work} | {ours} | {peer} | {shown} | {verdict} |",
        flush=True,
    )


def random_bits(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).integers(0, 2, shape, dtype=np.uint8)
