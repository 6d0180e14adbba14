"""Searches a stream for any of the waveforms, on either sideband."""

from collections.abc import Sequence
from typing import NamedTuple

from ...conventions import Array
from ...sync.front_end import FrontEnd
from ...sync.pattern_search import SPAN, Hit, PatternSearch
from ...sync.tuning import Tuning
from . import mil110a, preambles, stanag4539
from .demodulator import known_symbols
from .mode import SYMBOL_RATE, Mode
from .preambles import Guess

#: Mistuning of 75 Hz, and what a sample clock that is 3,500 ppm off adds to it.
_MAX_OFFSET = 85 / SYMBOL_RATE
#: The score that is worth a closer look. A single 4539 probe has fewer frequencies to try.
_THRESHOLD, _PROBE_THRESHOLD = 21.0, 17.0
#: The symbols of a 110A body that a pattern covers, and after which each frame size's repeat.
_BODY_SYMBOLS, _BODY_PERIODS = 320, {32: 160, 40: 160, 48: 480}
#: A preamble matches itself in part up to this many symbols early.
_SIDELOBES = 480
_PREAMBLES = ("110a", "4539")


class Found(NamedTuple):
    front: FrontEnd
    #: Its symbol 0 is each guess's anchor.
    tuning: Tuning
    guesses: list[Guess]
    from_preamble: bool


def _pattern_name(mode: Mode) -> str:
    return f"{mode.waveform} body {mode.frame_symbols}"


def _body_pattern(mode: Mode) -> Array:
    if mode.waveform == "4539":
        return stanag4539.PROBE
    # The sync symbols of 4285 alone would look the same on the other sideband.
    return known_symbols(mode, 0, _BODY_SYMBOLS if mode.waveform == "110a" else mode.frame_symbols)


class Finder:
    """Looks for these modes in each of `fronts`."""

    def __init__(self, fronts: Sequence[FrontEnd], modes: Sequence[Mode]) -> None:
        self._fronts, self._modes = fronts, modes
        patterns = {_pattern_name(mode): _body_pattern(mode) for mode in modes}
        for name, preamble in zip(_PREAMBLES, (mil110a.SEGMENT, stanag4539.PREAMBLE), strict=True):
            if any(mode.waveform == name for mode in modes):
                patterns[name] = preamble.fixed[: preamble.fields[0].first]
        self._search = PatternSearch(patterns, _MAX_OFFSET)
        #: Symbols to go on by after a search, and those that it needs.
        self.hop = self._search.starts - _SIDELOBES
        self.span = SPAN + preambles.LOOKAHEAD

    def find(self, near: Tuning) -> list[Found]:
        """What may be there from symbol 0 of `near` on, the likeliest first."""
        hits = [
            (name, front, hit)
            for front in self._fronts
            for name, hit in self._search.find(front, near).items()
            if hit.score > (_PROBE_THRESHOLD if name.startswith("4539 body") else _THRESHOLD)
        ]
        hits.sort(key=lambda each: -each[2].score)
        found = []
        for name, front, hit in hits:
            if name in _PREAMBLES:
                if near.symbol_at(hit.tuning.start) >= self.hop:
                    break  # the next search sees all of it
                read = preambles.read_110a if name == "110a" else preambles.read_4539
                if guesses := [g for g in read(front, hit.tuning) if g.mode in self._modes]:
                    found.append(Found(front, hit.tuning, guesses, True))
                    break
        bodies = [each for each in hits if each[0] not in _PREAMBLES]
        # A body pattern matches other signals in part, so only the best is tried.
        if (
            bodies
            and (best := self._in_body(*bodies[0])).guesses
            and bodies[0][2].score > hits[0][2].score / 2
        ):
            found.append(best)
        return found

    def _in_body(self, name: str, front: FrontEnd, hit: Hit) -> Found:
        tuning, modes = hit.tuning, [mode for mode in self._modes if _pattern_name(mode) == name]
        if modes[0].waveform == "4539":
            tuning, guesses = preambles.read_4539_probes(front, tuning)
            guesses = [guess for guess in guesses if guess.mode in modes]
        elif modes[0].waveform == "4285":
            guesses = [Guess(mode, 0) for mode in modes]
        else:
            period = _BODY_PERIODS[modes[0].frame_symbols]
            guesses = [
                Guess(mode, anchor)
                for mode in modes
                for anchor in range(0, mode.block_symbols, period)
            ]
        return Found(front, tuning, guesses, False)
