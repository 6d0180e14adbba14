"""Reads the mode, and where the body starts, from what a search has found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...conventions import Array
from ...sync.front_end import FrontEnd
from ...sync.pattern_search import limited
from ...sync.sounding import fit_taps
from ...sync.tracker import CLOCKS
from ...sync.tuning import Tuning
from . import mil110a, stanag4539
from .mode import Mode
from .modes import MODES, modes_signalled

#: Paths are sought this many symbols on either side of the one that was found.
_REACH = 16
#: Segments of a 110A preamble that are read, counted from the one that was found.
_SEGMENTS = range(-2, 4)
#: A 110A preamble's fields must hold this share of the energy that their four candidates find.
_FIELD_SHARE = 0.45
#: The log-likelihood by which one 4539 mode must beat all others, and the share of the power that
#: its preamble must explain.
_LEAD, _EXPLAINED = 8.0, 0.4
#: The probes of 4539 that are read for their signs: more than a set of 18.
PROBE_FRAMES = 24
#: The share of the products between probes that the best signs must add up.
_SIGN_AGREEMENT = 0.8
#: The symbols after a pattern's start that the functions here read.
LOOKAHEAD = PROBE_FRAMES * stanag4539.FRAME_SYMBOLS + 200


class Guess(NamedTuple):
    """A mode, and the number that it gives to the symbol at which the pattern was found."""

    mode: Mode
    anchor: int


def _responses(front: FrontEnd, tuning: Tuning, first: int, patterns: Array) -> Array:
    """(patterns, delays): the correlations with (patterns, length) symbols sent from `first` on."""
    length = patterns.shape[-1]
    heard = front.read(tuning, first - _REACH, length + 2 * _REACH, 2)
    rows = sliding_window_view(heard, 2 * length - 1)[:, ::2]
    return np.einsum("dn,pn->pd", rows, patterns.conj())


def read_110a(front: FrontEnd, tuning: Tuning) -> list[Guess]:
    """The modes that the preamble may stand for, for a tuning at the start of a segment."""
    segment, chips = mil110a.SEGMENT, mil110a.CHIPS
    energies = []
    for number in _SEGMENTS:
        first = number * len(segment)
        pieces = segment.fixed[: segment.fields[0].first].reshape(-1, chips)
        profile = sum(
            np.abs(_responses(front, tuning, first + chips * n, piece[None])[0]) ** 2
            for n, piece in enumerate(pieces)
        )
        paths = np.maximum(profile / (np.median(profile) + 1e-30) - 2, 0)
        fields = [_responses(front, tuning, first + f.first, f.candidates) for f in segment.fields]
        energies.append(np.sum(np.abs(fields) ** 2 * paths, -1))
    best, most = None, 0.0
    for mode in MODES["110a"].values():
        count = len(mode.preamble()) // len(segment)
        for to_come in range(count):
            values = [
                (row, (*mode.signature, *np.unravel_index(to_come - number, (4, 4, 4))))
                for row, number in zip(energies, _SEGMENTS, strict=True)
                if 0 <= to_come - number < count
            ]
            total = sum(row[range(len(each)), each].sum() for row, each in values)
            if total > most:
                best, most = Guess(mode, -(to_come + 1) * len(segment)), total
    if best is None or most < _FIELD_SHARE * np.sum(energies):
        return []
    return [Guess(mode, best.anchor) for mode in modes_signalled("110a", best.mode.signature)]


def read_4539(front: FrontEnd, tuning: Tuning) -> list[Guess]:
    """The mode, for a tuning at the start of the preamble, unless it is in doubt."""
    modes, length = list(MODES["4539"].values()), len(stanag4539.PREAMBLE)
    phases = limited(front.read(tuning, -_REACH, length, 2)).reshape(-1, 2).T
    # The signature ends 32 symbols before the preamble does, so it is heard whole even so early.
    errors = np.array(
        [
            sum(fit_taps(row, mode.preamble(), 2 * _REACH).noise_var for row in phases)
            for mode in modes
        ]
    )
    best, second = np.argsort(errors)[:2]
    is_there = errors[best] < (1 - _EXPLAINED) * 2 * np.mean(np.abs(phases) ** 2)
    is_sure = length * np.log(errors[second] / errors[best]) > _LEAD
    return [Guess(modes[best], -length)] if is_there and is_sure else []


def read_4539_probes(front: FrontEnd, tuning: Tuning) -> tuple[Tuning, list[Guess]]:
    """The mode and the place that the probes' signs spell, for a tuning at the start of a probe;
    and that tuning with a better clock and frequency."""
    size, probe = stanag4539.FRAME_SYMBOLS, stanag4539.PROBE
    modes = stanag4539.MODES
    gap = modes[0].period_symbols - stanag4539.PERIOD_FRAMES * size
    frames = np.arange(stanag4539.PERIOD_FRAMES)[:, None] + np.arange(PROBE_FRAMES)
    signs = np.array([mode.probe_signs() for mode in modes])[:, frames % stanag4539.PERIOD_FRAMES]
    # After a period's last frame, the probes come later by the preamble that is put in there.
    later, index = (frames >= stanag4539.PERIOD_FRAMES).astype(int), np.arange(PROBE_FRAMES)
    halves = np.array([np.pad(probe[:16], (0, 15)), np.pad(probe[16:], (16, 0))])
    found = []
    for clock in CLOCKS:
        trial = replace(tuning, step=tuning.step * (1 + clock))
        parts = np.array(
            [
                [_responses(front, trial, n * size + late, halves) for n in index]
                for late in (0, gap)
            ]
        )
        found.append((np.sum(np.sum(np.abs(parts.sum(2)) ** 2, (0, 1)) ** 3), trial, parts))
    _, tuning, parts = max(found, key=lambda each: each[0])
    strength = np.sum(np.abs(parts.sum(2)) ** 2, (0, 1))
    parts = parts * np.sqrt(np.maximum(strength - np.median(strength), 0))
    probes = parts.sum(2)[later, index]
    products = np.sum(probes[:, 1:] * probes[:, :-1].conj(), -1) * (later[:, 1:] == later[:, :-1])
    sums = np.sum(products * signs[..., 1:] * signs[..., :-1], -1)
    mode, frame = np.unravel_index(np.argmax(np.abs(sums)), sums.shape)
    sizes = np.abs(products[frame])
    if (
        abs(sums[mode, frame]) <= _SIGN_AGREEMENT * sizes.sum()
        or np.median(sizes) < sizes.mean() / 5
    ):
        return tuning, []
    own = parts[later[frame], index]
    coarse = np.angle(np.vdot(own[:, 0], own[:, 1])) / (2 * np.pi * len(probe) / 2)
    fine = np.angle(sums[mode, frame]) / (2 * np.pi * size)
    frequency = tuning.frequency + fine + round((coarse - fine) * size) / size
    anchor = int(frame) * size + stanag4539.DATA_SYMBOLS
    return replace(tuning, frequency=frequency), [Guess(modes[mode], anchor)]
