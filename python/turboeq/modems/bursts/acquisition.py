"""Finding a preamble, and from it the timing, the frequency and the taps."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...conventions import Array, kernels
from .format import PERIOD, PREAMBLE, SIGNS
from .front_end import FrontEnd, Tuning

#: The search looks every this many symbols.
HOP = 8
#: Over pure noise the search's measure has a standard deviation of 0.07.
_TRIGGER = 0.27
_PATTERN = np.repeat(SIGNS[1:] * SIGNS[:-1], PERIOD // HOP)
#: A part of the preamble may trigger the search, at most this many hops before the whole does.
_PEAK_HOPS = len(_PATTERN)
#: The symbols that search() needs to judge one position.
SEARCH_SPAN = len(PREAMBLE) + HOP * _PEAK_HOPS
#: The paths may lie this many symbols either side of where the search points.
REACH = 24
_PHASES = 4


def search(symbols: Array) -> tuple[int, complex | None]:
    """The first likely start of a preamble and its correlation, or how far there is none.

    It compares each period with the next, so neither gain, echoes nor frequency matter.
    """
    hops = len(symbols) // HOP
    rows = symbols[: hops * HOP].reshape(hops, HOP)
    lag = PERIOD // HOP
    match = np.correlate(np.einsum("ij,ij->i", rows[lag:], rows[:-lag].conj()), _PATTERN)
    parts = rows.view(np.float32)
    energy = np.correlate(
        np.einsum("ij,ij->i", parts, parts),
        np.full(len(_PATTERN) + lag, 1 - 1 / len(SIGNS), np.float32),
    )
    size, judged = np.abs(match), len(match) - _PEAK_HOPS
    (triggers,) = np.nonzero(size[:judged] > _TRIGGER * energy[:judged])
    if not triggers.size:
        return judged * HOP, None
    peak = triggers[0] + int(np.argmax(size[triggers[0] : triggers[0] + _PEAK_HOPS + 1]))
    return int(peak) * HOP, complex(match[peak])


@dataclass
class Lock:
    tuning: Tuning
    taps: Array
    #: The taps' expected squared error.
    doubt: float
    noise_var: float

    @property
    def esn0(self) -> float:
        return float(np.vdot(self.taps, self.taps).real) / self.noise_var


def fit_taps(heard: Array, known: Array, tap_count: int) -> tuple[Array, float, float]:
    """The least-squares taps, their doubt and the noise variance."""
    power = kernels.mean_power(heard, 0, len(heard)) + 1e-30
    fit = kernels.TapFilter(np.zeros(tap_count, np.complex64), power, 0)
    count, _, error, *_ = fit.update(
        heard, known, np.zeros(len(known), np.float32), tap_count - 1, len(known), 1e-3 * power
    )
    noise_var = max(error * count / (count - tap_count), 1e-6 * power) if count else power
    return fit.estimate()[0], noise_var * tap_count / len(known), noise_var


def refine(
    front: FrontEnd,
    tuning: Tuning,
    known: Array,
    tap_count: int,
    rounds: int,
    told_frequency: bool = False,
) -> Lock:
    """Fits the frequency, the DC offset and the taps to the burst's first symbols, which are
    `known`."""
    tuning, steps = Tuning(**vars(tuning)), np.arange(len(known), dtype=np.float32)
    centred = steps - (len(known) - 1) / 2
    for _ in range(rounds):
        heard = front.read(tuning, 0, len(known))
        model = kernels.StaticChannel(fit_taps(heard, known, tap_count)[0]).apply(known)
        turn = np.exp(np.complex64(-2j * np.pi * tuning.frequency) * steps)
        tuning.offset += complex(np.vdot(turn, heard - model)) / len(known)
        model *= centred
        if not told_frequency:
            tuning.frequency += np.vdot(model, heard).imag / (
                2 * np.pi * np.vdot(model, model).real + 1e-30
            )
    return Lock(tuning, *fit_taps(front.read(tuning, 0, len(known)), known, tap_count))


def centre(front: FrontEnd, tuning: Tuning, first: int, known: Array, tap_count: int) -> float:
    """The delay of the channel's centre of energy, from the known symbols that start at `first`.

    At one sample a symbol that can move the wrong way as the timing slips, so two are read.
    """
    halves = front.read(tuning, first, len(known), 2).reshape(-1, 2).T
    energy = np.abs([fit_taps(half, known, tap_count)[0] for half in halves]).T.ravel() ** 2
    return float(energy @ np.arange(2 * tap_count) / (2 * energy.sum() + 1e-30))


def _best_window(energy: Array, tap_count: int) -> tuple[int, float]:
    """Where `tap_count` lags hold the most energy, the strongest near their middle."""
    place = np.linspace(-1, 1, tap_count) ** 2
    scores = np.correlate(energy, 1 - 0.2 * place - 0.3 * place**4)
    return int(np.argmax(scores)), float(scores.max())


def _responses(rows: Array) -> Array:
    """Each row's correlation with the preamble, at 2 REACH lags."""
    return scipy.fft.ifft(scipy.fft.fft(rows, len(_SPECTRUM)) * _SPECTRUM)[:, : 2 * REACH]


_SPECTRUM = scipy.fft.fft(
    PREAMBLE, scipy.fft.next_fast_len(len(PREAMBLE) + 2 * REACH)
).conj() / len(PREAMBLE)
_ALIASES = np.array([0, -1, 1]) / PERIOD
_ALIAS_TURNS = np.exp(
    -2j * np.pi * _ALIASES[:, None] * np.arange(len(PREAMBLE) + 2 * REACH)
).astype(np.complex64)


def acquire(
    front: FrontEnd, near: Tuning, tap_count: int, told_frequency: bool = False
) -> Lock | None:
    """The lock on a preamble that starts about as `near` says, or None if it is no preamble.

    Unless told, its frequency is known only up to a multiple of one cycle a period.
    """
    count = len(PREAMBLE) + 2 * REACH
    rows = front.read(near, -REACH, count, _PHASES).reshape(count, _PHASES).T
    aliases = np.abs(_responses(rows[0] * _ALIAS_TURNS)) ** 2
    alias = (
        0
        if told_frequency
        else int(np.argmax([_best_window(energy, tap_count)[1] for energy in aliases]))
    )
    responses = _responses(rows * _ALIAS_TURNS[alias])
    lag, _ = _best_window(np.sum(np.abs(responses) ** 2, 0), tap_count)
    # One sample a symbol folds the band's edges over. Take the phase at which that costs least.
    spectra = np.abs(scipy.fft.fft(responses[:, lag : lag + tap_count], 32)) ** 2
    phase = int(np.argmax(np.log(spectra + 0.2 * spectra.mean() + 1e-30).sum(1)))
    tuning = Tuning(
        near.start + (lag - REACH + phase / _PHASES) * near.step,
        near.step,
        near.frequency + _ALIASES[alias],
    )
    lock = refine(front, tuning, PREAMBLE, tap_count, 2, told_frequency)
    return lock if lock.esn0 > 0.35 else None
