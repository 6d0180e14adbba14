"""GNU Radio's own adaptive equalizer, to compare with."""

from typing import Any

import numpy as np
from gnuradio import blocks, digital

from ..conventions import Array
from ..link import Link


def lms_equalizer(
    points: Array, taps: int, step: float, training: Array, tag: str, sps: int = 1
) -> Any:
    """It trains on `training` from each `tag` on, and on its own decisions in between."""
    decisions = digital.constellation_calcdist(points.tolist(), [], 4, 1).base()
    algorithm = digital.adaptive_algorithm_lms(decisions, step).base()
    return digital.linear_equalizer(taps, sps, algorithm, True, training.tolist(), tag)


def lms_chain(link: Link, taps: int, step: float) -> list[Any]:
    """Blocks that turn a link's samples into estimates of its symbols. Its pilots must not change."""
    return [
        blocks.skiphead(8, taps // 2 + 2),  # centres the filter on a channel of five taps
        blocks.stream_to_tagged_stream(8, 1, link.frame_length, "pilots"),
        lms_equalizer(link.constellation.points, taps, step, link.pilots.symbols[0], "pilots"),
    ]


def best_case_llrs(link: Link, estimates: Array, sent: Array) -> Array:
    """(frames, n) LLRs from rows of estimated symbols. The stock equalizer gives no LLRs, so each
    row's gain and error variance are measured against the symbols sent, which only flatters it."""
    estimates = np.nan_to_num(estimates, posinf=0, neginf=0).clip(-1e3, 1e3).astype(np.complex64)
    gain = np.mean(estimates * sent.conj(), 1, keepdims=True).real.clip(1e-3)
    error = np.mean(np.abs(estimates / gain - sent) ** 2, 1).clip(1e-6)
    llr = link.constellation._kernel.demap(estimates / gain, error, None)
    return llr.reshape(-1, link._known.shape[1])[:, link._places]
