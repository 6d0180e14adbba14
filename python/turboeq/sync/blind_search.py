"""Finds a link without pilots: carrier and timing by the constellation, the rest by the code."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special

from ..codes.base import Uncoded
from ..conventions import Array, kernels
from ..link import Link
from .front_end import FrontEnd
from .pilot_search import Candidate
from .sounding import symmetry
from .tuning import Tuning

#: The carrier's line is sought in so many pieces of so many symbols. Longer pieces would lose it to
#: the drift.
_PIECES, _PIECE = 4, 512
_WINDOW = _PIECES * _PIECE
#: The chance that noise shows a line, in one search.
_FALSE_LINE = 1e-2
#: The fastest drift that is sought, in cycles per symbol per symbol: 180 Hz/s at 9,600 baud.
MAX_DRIFT = 2e-6
#: The fine search for the line works on sums over this many symbols.
_SUMMED = 16
#: Every place in a frame is tried as its start, so the work grows as the square of the length.
MAX_FRAME_LENGTH = 4096
#: Symbols that are decoded to judge each start, if a frame is shorter.
_JUDGED = 400
#: The taps of the blind equalizer, and its rounds of least squares.
_BLIND_TAPS, _BLIND_ROUNDS = 11, 25
#: Blind estimates of the noise's share of the power are held within these.
_NOISE_SHARES = 0.02, 0.6


def _constant_modulus(symbols: Array) -> Array:
    """The symbols behind the linear equalizer that makes their magnitudes most alike, by Shalvi and
    Weinstein's iteration. It needs no carrier."""
    padded = np.pad(symbols, _BLIND_TAPS // 2).astype(complex)
    # Levinson's recursion and correlations, since a threaded BLAS stalls beside a busy flowgraph.
    lags = np.correlate(np.pad(symbols, (0, _BLIND_TAPS - 1)), symbols).astype(complex)
    lags[0] += 1e-3 * len(symbols)
    out = symbols
    for _ in range(_BLIND_ROUNDS):
        # The fourth-order cumulant, with the term that a real constellation adds.
        target = 2 * out + np.mean(out * out) * out.conj() - out * np.abs(out) ** 2
        taps = scipy.linalg.solve_toeplitz(lags, np.correlate(padded, target)[::-1].conj())
        out = kernels.StaticChannel(taps).apply(padded)[_BLIND_TAPS - 1 :]
        out /= np.sqrt(kernels.mean_power(out, 0, len(out))) + 1e-30
    return out


class BlindSearch:
    """As PilotSearch, for a link without pilots whose strongest path stands out.

    The code cannot tell a turn of the constellation that maps codewords to codewords. For most
    convolutional codes on BPSK that is the half turn, which inverts all bits. A CRC tells it.
    """

    def __init__(self, link: Link, tap_count: int, max_offset: float) -> None:
        length, code = link.frame_length, link.code
        # A code that runs on may be cut anywhere between two periods of its puncturing.
        runs_on = code.period_bits and (np.diff(link.word_places) == 1).all()
        width = link.constellation.bits_per_symbol
        self._starts = math.lcm(code.period_bits, width) // width if runs_on else length
        if link.waveform or isinstance(code, Uncoded) or self._starts > MAX_FRAME_LENGTH:
            raise ValueError(
                f"a link with a waveform, no code, or frames of over {MAX_FRAME_LENGTH:,} symbols "
                f"cannot be found blind: give it pilots"
            )
        self._link, self._tap_count = link, tap_count
        self._power = symmetry(link.constellation.points)
        self._max_offset = min(max_offset, 0.5 / self._power)
        self.frames = max(_WINDOW // length, 2)
        self._count = max(self.frames * length + self._starts, _WINDOW)
        self.span = self._count + length + tap_count
        self.hop = _WINDOW // 2

    def is_there(self, front: FrontEnd, candidate: Candidate) -> bool:
        """Without pilots, only decoding can tell."""
        return False

    def find(self, front: FrontEnd, near: Tuning) -> list[Candidate]:
        """The likeliest first frame from symbol 0 of `near` on, if there is any."""
        for equalized in (False, True):
            tuning = self._on_timing(front, near)
            frequency = self._line(self._read(front, tuning, equalized))
            if frequency is None:
                continue
            # The timing shows better once the filter is centred on the signal.
            tuning = self._on_timing(front, replace(near, frequency=near.frequency + frequency))
            tuning, symbols = self._on_carrier(tuning, self._read(front, tuning, equalized))
            if found := self._by_code(tuning, symbols):
                return [found]
        return []

    def _read(self, front: FrontEnd, tuning: Tuning, equalized: bool) -> Array:
        symbols = front.read(tuning, 0, self._count)
        symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2, dtype=float) + 1e-36)
        return _constant_modulus(symbols) if equalized else symbols

    def _on_timing(self, front: FrontEnd, tuning: Tuning) -> Tuning:
        """Oerder and Meyr's estimate: the phase of the power's line at the symbol rate."""
        if front.rate == 1:
            return tuning
        power = np.abs(front.read(tuning, 0, self._count, 4).reshape(-1, 4)) ** 2
        line = power.sum(0, float) @ np.array([1, -1j, -1, 1j])
        return tuning.from_symbol(-np.angle(line) / (2 * np.pi))

    def _raised(self, symbols: Array) -> Array:
        """With the modulation taken off. Higher powers of the magnitude would only add noise."""
        size = np.abs(symbols) + 1e-9
        return (symbols / size) ** self._power * np.minimum(size, 2) ** min(self._power, 3)

    def _line(self, symbols: Array) -> float | None:
        """The carrier's frequency, if its line stands out."""
        pieces = self._raised(symbols[:_WINDOW]).reshape(_PIECES, _PIECE)
        power = np.sum(np.abs(scipy.fft.fft(pieces, 2 * _PIECE)) ** 2, 0)
        frequencies = scipy.fft.fftfreq(2 * _PIECE) / self._power
        (bins,) = np.nonzero(np.abs(frequencies) <= self._max_offset + 1 / _PIECE)
        peak = bins[np.argmax(power[bins])]
        threshold = scipy.special.gammainccinv(_PIECES, _FALSE_LINE / len(bins)) / _PIECES
        return float(frequencies[peak]) if power[peak] > threshold * power.mean() else None

    def _on_carrier(self, tuning: Tuning, symbols: Array) -> tuple[Tuning, Array]:
        """Fits the frequency and the drift that make the line strongest, and takes them off."""
        sums = self._raised(symbols[:_WINDOW]).reshape(-1, _SUMMED).sum(1)
        times = np.arange(len(sums)) * _SUMMED + (_SUMMED - 1) / 2
        reach = MAX_DRIFT * self._power
        drifts = np.arange(-reach, reach, 0.5 / _WINDOW**2)
        size = 16 * len(sums)
        spectra = scipy.fft.fft(sums * np.exp(-1j * np.pi * drifts[:, None] * times**2), size)
        row, column = np.unravel_index(np.argmax(np.abs(spectra)), spectra.shape)
        drift = float(drifts[row]) / self._power
        frequency = float(scipy.fft.fftfreq(size, _SUMMED)[column]) / self._power
        steps = np.arange(len(symbols))
        symbols = symbols * np.exp(-2j * np.pi * steps * (frequency + drift * steps / 2))
        usual = self._raised(self._link.constellation.points / self._link.constellation.energy**0.5)
        turn = np.angle(self._raised(symbols[:_WINDOW]).sum() / usual.sum()) / self._power
        tuning = replace(tuning, frequency=tuning.frequency + frequency, drift=drift)
        return tuning, symbols * np.exp(-1j * turn)

    def _llrs(self, symbols: Array) -> Array:
        """(turns, symbols, bits per symbol), for each turn that maps the line onto itself."""
        constellation = self._link.constellation
        # The second and fourth moments give the signal's share of a power of 1.
        peaked = np.mean(np.abs(constellation.points) ** 4) / constellation.energy**2
        share = math.sqrt(max(2 - np.mean(np.abs(symbols) ** 4), 0) / max(2 - peaked, 0.1))
        noise = min(max(1 - share, _NOISE_SHARES[0]), _NOISE_SHARES[1])
        gain = math.sqrt(constellation.energy / (1 - noise))
        turns = gain * np.exp(2j * np.pi * np.arange(self._power) / self._power)
        llr = constellation.demap(np.outer(turns, symbols).ravel(), noise * gain**2)
        return llr.reshape(self._power, len(symbols), -1)

    def _words(self, llr: Array, start: int, frames: int) -> Array:
        length = self._link.frame_length
        return llr[start : start + frames * length].reshape(frames, -1)[:, self._link.word_places]

    def _by_code(self, tuning: Tuning, symbols: Array) -> Candidate | None:
        """Tries every start and turn on the last frames, and keeps what the decoder likes best."""
        link, llrs = self._link, self._llrs(symbols)
        judged = min(max(_JUDGED // link.frame_length, 1), self.frames)
        skipped = (self.frames - judged) * link.frame_length

        def score(choice: tuple[int, int]) -> float:
            words = self._words(llrs[choice[0]], skipped + choice[1], judged)
            out = link.code.decode(words)
            return float(np.sum(out.ok) + np.mean(np.tanh(words / 2) * np.tanh(out.extrinsic / 2)))

        turn, start = max(np.ndindex(self._power, self._starts), key=score)
        out = link.code.decode(self._words(llrs[turn], start, self.frames))
        if np.count_nonzero(out.ok) < 2:
            return None
        first = int(np.argmax(out.ok))
        training = link.transmit(out.bits)[first * link.frame_length :]
        # The strongest path goes a little before the middle of the taps, as echoes come later.
        early = (self._tap_count - 1) // 2
        found = tuning.from_symbol(start + first * link.frame_length - early)
        return Candidate(found, training=training)
