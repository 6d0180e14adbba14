"""The shortwave modem against the table of MIL-STD-188-110B. It follows no paper."""

import math
from typing import NamedTuple

import numpy as np

from ..channels.base import Noise
from ..channels.watterson import WattersonChannel
from ..conventions import Array, noise_var_at
from ..files.documents import Table
from ..modems.hf.audio import ROLL_OFF
from ..modems.hf.demodulator import Demodulator
from ..modems.hf.message import message_bits
from ..modems.hf.mode import SYMBOL_RATE
from ..modems.hf.receiver import HfReceiver
from ..modems.hf.reception import SNR_BANDWIDTH
from ..simulation import plots
from ..simulation.hf_trial import SAMPLE_RATE, HfLink
from ..training.references import KnownChannel
from .study import Study

#: Es/N0 less the SNR in 3 kHz.
_TO_ESN0_DB = 10 * math.log10(SNR_BANDWIDTH / SYMBOL_RATE)
#: Each transmission lasts about this long. In a quick run there is one.
_SECONDS, _QUICK_SECONDS = 120, 15
_NOISE_JOB_SECONDS = 300


class Row(NamedTuple):
    waveform: str
    mode: str
    #: A spread of 0 stands for one fixed path.
    delay_ms: float
    spread_hz: float
    standard_db: float
    ours_db: float
    ber: float = 1e-5


ROWS = (
    Row("110a", "2400L", 2, 1, 18, 12),
    Row("110a", "2400L", 5, 1, 30, 12.5),
    Row("110a", "2400L", 2, 5, 30, 14),
    Row("110a", "1200L", 2, 1, 11, 8),
    Row("110a", "600L", 2, 1, 7, 5),
    Row("4539", "3200VL", 2, 1, 15, 12),
    Row("4539", "4800VL", 2, 1, 20, 16),
    Row("4539", "6400VL", 2, 1, 24, 20),
    Row("4539", "8000VL", 2, 1, 28, 23.5),
    Row("4539", "9600VL", 2, 1, 33, 26),
    Row("4285", "1200L", 2, 1, math.nan, 7.5),
    Row("110a", "4800U", 0, 0, 17, 16, 1e-3),
    Row("110a", "4800U", 2, 0.5, 27, 26, 1e-3),
    Row("110a", "2400L", 0, 0, 10, 9),
    Row("110a", "300L", 5, 5, 7, 6),
    Row("110a", "150L", 5, 5, 5, 4),
    Row("110a", "75L", 5, 5, 2, 1),
    Row("4539", "3200VL", 0, 0, 9, 8),
    Row("4539", "4800VL", 0, 0, 13, 12),
    Row("4539", "6400VL", 0, 0, 16, 15),
    Row("4539", "8000VL", 0, 0, 19, 18),
    Row("4539", "9600VL", 0, 0, 21, 20),
)


def _check(study: Study, row: Row) -> None:
    rate = HfLink(row.waveform, row.mode).transmitter.mode.bits_per_second
    size = (_QUICK_SECONDS if study.quick else _SECONDS) * rate // 8
    frames = 1 if study.quick else math.ceil((3e6 if rate >= 600 else 3e5) / (8 * size))
    paths = f"{row.delay_ms:g} ms, {row.spread_hz:g} Hz" if row.spread_hz else "one fixed path"
    fading = {"sample_rate": SAMPLE_RATE, "delay_ms": row.delay_ms, "spread_hz": row.spread_hz}
    table = {
        "link": {"type": "hf", "waveform": row.waveform, "mode": row.mode, "message_bytes": size},
        "channel": {"type": "watterson", **fading} if row.spread_hz else {},
        "receivers": [{"type": "hf"}],
        "sweep": {"esn0_db": row.ours_db + _TO_ESN0_DB},
        "stop": {"min_frames": frames, "max_frames": frames},
        "run": {"batch_frames": 1},
    }
    (found,) = study.simulate(f"table/{row.waveform} {row.mode} {paths}", table).rows
    standard = "" if math.isnan(row.standard_db) else f" (the standard: {row.standard_db:g} dB)"
    study.claim(
        f"{row.waveform} {row.mode}, {paths}: BER at {row.ours_db:g} dB{standard}",
        f"≤ {row.ber:g}",
        f"{found['ber']:.1e}: {found['bit_errors']:,.0f} of {found['bits']:,} bits",
        found["ber"] <= row.ber,
    )


def _known_channel_errors(esn0_db: float, size: int, seed: int) -> int:
    """The same turbo loop on symbols, told the taps at two samples per symbol, and the noise."""
    link = HfLink("110a", "2400L", size)
    mode, payload = link.transmitter.mode, link.message(seed)
    channel = WattersonChannel(samples_per_symbol=2, roll_off=ROLL_OFF, seed=seed)
    lead, noise_var = len(mode.preamble()), noise_var_at(esn0_db)
    symbols = np.pad(link.transmitter.symbols(payload), (0, mode.block_symbols))
    samples = Noise(noise_var, seed).apply(channel.apply(symbols)).reshape(-1, 2)

    def taps_at(position: float, count: int | None = None) -> Array:
        return channel.taps_at(position + lead, count)

    demodulator = Demodulator(mode, 0, KnownChannel(taps_at, noise_var, True), noise_factor=1)
    sent, found = message_bits(mode, payload)[: 8 * size], []
    while demodulator.next_bit < len(sent):
        span = demodulator.symbols
        found.append(demodulator.decode(samples[lead + span.start : lead + span.stop], False).bits)
    return int(np.count_nonzero(np.concatenate(found)[: len(sent)] != sent))


def _curves(study: Study) -> None:
    results = study.simulate("turbo")
    size, runs = results.rows[0]["bits"] // results.rows[0]["frames"] // 8, 2 if study.quick else 12
    curves: dict[str, list[Table]] = {n: results.select(receiver=n) for n in ("one pass", "turbo")}
    curves["told the channel"] = []
    for row in curves["turbo"]:
        jobs = [(row["esn0_db"], size, seed) for seed in range(runs)]
        errors = sum(study.workers.map(_known_channel_errors, jobs))
        curves["told the channel"].append(
            {"esn0_db": row["esn0_db"], "ber": errors / (8 * size * runs)}
        )
    figure, (axis,) = plots.new_figure()
    for (name, rows), marker in zip(curves.items(), "sod", strict=True):
        levels, rates = np.array([(row["esn0_db"] - _TO_ESN0_DB, row["ber"]) for row in rows]).T
        axis.semilogy(levels[rates > 0], rates[rates > 0], marker=marker, markersize=4, label=name)
        text = f"2400L, 2 ms, 1 Hz, {name}: BER from {levels[0]:.0f} to {levels[-1]:.0f} dB"
        study.note(text, ", ".join(f"{rate:.1e}" for rate in rates))
    axis.plot([18], [1e-5], "k*", markersize=9, label="the standard's limit")
    axis.set(xlabel="SNR in 3 kHz (dB)", ylabel="Bit error rate")
    plots.legend(axis)
    study.save(figure, "ber")


def _messages_in_noise(seconds: int, seed: int) -> int:
    rng, receiver = np.random.default_rng(seed), HfReceiver(SAMPLE_RATE)
    found = [receiver.receive(rng.standard_normal(SAMPLE_RATE, np.float32)) for _ in range(seconds)]
    return sum(map(len, found)) + len(receiver.flush())


def reproduce(study: Study) -> None:
    for row in ROWS[::5] if study.quick else ROWS:
        _check(study, row)
    _curves(study)
    jobs = [(20, 0)] if study.quick else [(_NOISE_JOB_SECONDS, seed) for seed in range(12)]
    messages = sum(study.workers.map(_messages_in_noise, jobs))
    study.at_most(f"messages in {sum(job[0] for job in jobs):,} s of noise", messages, 0)
