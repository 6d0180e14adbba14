"""The smoothing rule on channels that move within a codeword. It follows no paper."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from ..channels.linear import JakesChannel
from ..codes.nr_ldpc import NrLdpcCode
from ..conventions import noise_var_at
from ..equalizers.known_channel import MapEqualizer
from ..equalizers.linear import MmseEqualizer
from ..files.documents import Table
from ..link import Link
from ..simulation import plots
from ..simulation.experiment import Experiment, with_values
from . import stock
from .study import Study, required_level

_DOPPLERS = (3e-5, 1e-4, 3e-4, 1e-3, 2e-3, 3e-3)
_RECEIVERS = ("known channel", "smoothing", "tracking", "gradient")
#: A receiver that has not reached the target by this Es/N0 counts as never reaching it.
_HIGHEST_DB = 20
#: The stock equalizer's (taps, step). It gets the best for each Doppler, found at this Es/N0.
_LMS_SETTINGS, _LMS_TUNING_DB = list(itertools.product((11, 19), (0.003, 0.01, 0.03))), 12
_LMS_BATCH, _LMS_WARMUP = 100, 10


def reproduce(study: Study) -> None:
    _exactness(study)
    results = study.simulate("cold-start")
    for doppler in (3e-4, 1e-3, 2e-3):
        ours, old = (results.one(receiver=r, channel__doppler=doppler) for r in _RECEIVERS[1:3])
        study.at_most(f"cold start, 10 dB, Doppler {doppler:g}: FER", 100 * ours["fer"], 1, "%")
        study.note("the same for the tracking rule", f"{100 * old['fer']:.3g}%")
    _loss(study, "Doppler 1e-3", "doppler", "known channel", 2.5, 1)
    if not study.quick:
        _loss(study, "static channel", "static", "tracking", 7.5, 0.2)
        _loss(study, "two antennas", "antennas", "known channel", -1.5, 1)
        _loss(study, "16QAM, 4 paths over 100 symbols", "sparse", "known channel", 8, 1.5)
        _timing(study)
    _against_doppler(study)


def _target(study: Study) -> float:
    """The frame error rate at which receivers are compared."""
    return 0.1 if study.quick else 0.01


def _required(
    study: Study, name: str, receiver: str, first_db: float, step_db: float = 0.25, **channel: Any
) -> float:
    """The Es/N0 that one receiver of a shipped experiment needs, with these channel settings."""
    table = Experiment.load(study.experiments / f"{name}.toml", study.quick).table
    changes = {f"channel.{key}": value for key, value in channel.items()}
    changes["receivers"] = [each for each in table["receivers"] if each["name"] == receiver]
    table = with_values(table, changes)
    setting = " ".join(f"{np.ravel(table['channel'][key])[0]:g}" for key in sorted(channel))

    def measure(esn0_db: float) -> Table:
        folder = f"{name}/{receiver} {setting} at {esn0_db:g}"
        return study.simulate(folder, {**table, "sweep": {"esn0_db": esn0_db}}).rows[0]

    return required_level(measure, _target(study), first_db, step_db, _HIGHEST_DB)


def _loss(study: Study, text: str, name: str, reference: str, first_db: float, most: float) -> None:
    ours, theirs = (_required(study, name, each, first_db) for each in ("smoothing", reference))
    levels = f"{ours:.2f} dB against {theirs:.2f} dB"
    study.note(f"{text}: Es/N0 for FER {_target(study):g}, smoothing and {reference}", levels)
    study.at_most(f"{text}: loss to {reference}", ours - theirs, most, " dB")


def _timing(study: Study) -> None:
    for rate in (2, 1):
        levels = [
            _required(
                study,
                "timing",
                "smoothing",
                3,
                delays=(np.arange(5) + phase).tolist(),
                samples_per_symbol=rate,
            )
            for phase in (0, 0.125, 0.25, 0.5, 0.75)[:: 1 if rate == 2 else 3]
        ]
        text = f"{rate} per symbol, Es/N0 needed over the timing phase"
        study.note(text, f"{min(levels):.2f} to {max(levels):.2f} dB")
        if rate == 2:
            study.at_most(f"{text}: spread", float(np.ptp(levels)), 0.2, " dB")


def _exactness(study: Study) -> None:
    """BPSK through three random taps on two branches, all changing at every symbol."""
    rng, count = np.random.default_rng(1), 10
    taps = rng.normal(0, 0.4, (count, 2, 3, 2)).view(complex)[..., 0]
    samples, noise = (
        rng.normal(size=(count, 2, 2)).view(complex)[..., 0],
        rng.uniform(0.3, 1, count),
    )
    prior = rng.normal(size=count)
    matrix = sum(taps[..., lag, None] * np.eye(count, k=-lag)[:, None] for lag in range(3))
    matrix = (matrix / np.sqrt(noise)[:, None, None]).reshape(-1, count)
    white = (samples / np.sqrt(noise)[:, None]).ravel()

    words = np.array(list(itertools.product((-1, 1), repeat=count)))
    odds = np.exp(words @ prior / 2 - np.sum(np.abs(white - words @ matrix.T) ** 2, 1))
    exact = np.log(odds @ (words > 0) / (odds @ (words < 0))) - prior
    found = MapEqualizer(taps, "bpsk", noise).equalize(samples, prior)
    study.at_most("MAP against brute force: largest LLR error", np.abs(found - exact).max(), 1e-3)

    mean, own = np.tanh(prior / 2), np.eye(count)
    dense = []
    for index, column in enumerate(matrix.T):
        others = matrix * (1 - own[index])
        covariance = np.eye(len(white)) + others * (1 - mean**2) @ others.conj().T
        dense.append(4 * np.vdot(column, np.linalg.solve(covariance, white - others @ mean)).real)
    found = MmseEqualizer(taps, "bpsk", noise).equalize(samples, prior)
    study.at_most(
        "MMSE against dense matrices: largest LLR error", np.abs(found - dense).max(), 1e-3
    )


def _lms_errors(doppler: float, constant: bool, setting: tuple, esn0_db: float, seed: int) -> int:
    link = Link(NrLdpcCode(1000, 2000), "qpsk", 111, pilot_fields=10)
    channel = JakesChannel("proakis_c", doppler, constant, seed)
    frames = _LMS_BATCH + _LMS_WARMUP
    failed = stock.lms_frame_errors(link, channel, noise_var_at(esn0_db), frames, setting, seed)
    return int(failed[_LMS_WARMUP:].sum())


def _lms_required(study: Study, doppler: float, constant: bool) -> float:
    def measure(setting: tuple, esn0_db: float, most: int = 30, first_seed: int = 0) -> Table:
        errors = frames = 0
        while errors < 40 and frames < most * _LMS_BATCH:
            seeds = first_seed + frames // _LMS_BATCH + np.arange(2)
            jobs = [(doppler, constant, setting, esn0_db, int(seed)) for seed in seeds]
            errors, frames = (
                errors + sum(study.workers.map(_lms_errors, jobs)),
                frames + 2 * _LMS_BATCH,
            )
        return {"esn0_db": esn0_db, "fer": errors / frames, "frames": frames}

    best = min(_LMS_SETTINGS, key=lambda each: measure(each, _LMS_TUNING_DB, 6, 1000)["fer"])
    return required_level(functools.partial(measure, best), _target(study), 5, 1, _HIGHEST_DB)


def _against_doppler(study: Study) -> None:
    figure, axes = plots.new_figure(1, 1 if study.quick else 2, width=5)
    dopplers = _DOPPLERS[1:4:2] if study.quick else _DOPPLERS
    for axis, constant in zip(axes, (True, False), strict=False):
        title = "Constant received power" if constant else "Rayleigh power"
        first_db, step_db = (2.5, 0.5) if constant else (4, 1)
        curves = {
            name: [
                _required(
                    study, "doppler", name, first_db, step_db, doppler=each, constant_power=constant
                )
                for each in dopplers
            ]
            for name in (_RECEIVERS[1:3] if study.quick else _RECEIVERS)
        }
        if not study.quick:
            curves["GNU Radio's LMS"] = [_lms_required(study, each, constant) for each in dopplers]
        for (name, levels), marker in zip(curves.items(), "osD^x", strict=False):
            axis.semilogx(dopplers, levels, marker=marker, markersize=4, label=name)
            shown = ", ".join("none" if math.isnan(level) else f"{level:.1f}" for level in levels)
            study.note(f"{title}, {name}: dB at Doppler {dopplers[0]:g} to {dopplers[-1]:g}", shown)
        axis.set(
            title=title,
            xlabel="Doppler (cycles per symbol)",
            ylabel=f"$E_s/N_0$ for FER {_target(study):g} (dB)",
            ylim=(0, _HIGHEST_DB),
        )
    plots.legend(axes[0])
    study.save(figure, "required")
