"""Sweeps each fault of a radio or its site to where the burst receiver breaks."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..config.link_file import LinkFile
from ..locations import EXAMPLES
from ..modems.bursts.transmitter import BurstTransmitter
from .air import Faults, with_faults
from .study import Study

#: A size holds if this share of the packets arrives, in percent.
_HOLDS = 95
#: Packets in one job, at the required size, and at each larger one. A quick run has one job each.
_GROUP, _REQUIRED_PACKETS, _FURTHER_PACKETS = 5, 200, 40


@dataclass(frozen=True)
class Trial:
    """Packets of 1,500 bytes on a shipped link, through these faults."""

    faults: Faults = field(default_factory=Faults)
    link: str = "bursts"
    esn0_db: float = 14
    max_offset: float = 0.25
    antennas: int = 1


@dataclass(frozen=True)
class Sweep:
    """One of the Faults at growing `sizes`, the first of which is required."""

    title: str
    fault: str
    sizes: tuple[float, ...]
    unit: str
    trial: Trial = field(default_factory=Trial)

    def at(self, size: float) -> Trial:
        faults = replace(self.trial.faults, **{self.fault: size})  # type: ignore[arg-type]
        return replace(self.trial, faults=faults)


SWEEPS = (
    Sweep("DC offset", "dc_db", (20, 40, 60, 80, 100), " dB"),
    Sweep("one tone", "tone_db", (20, 40, 60, 80, 100), " dB"),
    Sweep("tones 20 dB up", "tones", (3, 5, 8, 10), "", Trial(Faults(tone_db=20))),
    Sweep("phase noise", "phase_noise_degrees", (1, 1.5, 2, 3), " degrees"),
    Sweep("carrier drift", "drift", (100, 200, 400, 800, 1600, 3200), " Hz/s"),
    Sweep("impulses 30 dB up", "impulses", (0.005, 0.02, 0.05, 0.1, 0.2), " of the samples"),
    Sweep("carrier offset", "offset", (0.25, 0.27, 0.3, 0.35), " cycles"),
    Sweep("carrier offset, max_offset 2", "offset", (0.75, 1.3, 2), " cycles", Trial(max_offset=2)),
    Sweep("clock offset", "clock_ppm", (1000, 2000, 3000, 5000, 8000), " ppm"),
    Sweep("equal echo", "echo", (40, 55, 70, 80), " symbols"),
    Sweep(
        "fast-fading: Doppler spread",
        "spread",
        (5e-4, 1e-3, 2e-3, 4e-3, 8e-3),
        "",
        Trial(Faults(echo=5), "fast-fading"),
    ),
    Sweep(
        "long-echo at 10 dB: echoes",
        "dense",
        (300, 400, 500, 700, 1000),
        " symbols",
        Trial(link="long-echo", esn0_db=10),
    ),
)
#: Every fault at half its required size. A level is halved in power.
ALL_AT_HALF = Faults(17, 17, 3, 0.5, 50, 0.0025, 0.125, 500, swapped=True, echo=20)


def arrivals(trial: Trial, seed: int, packets: int = _GROUP) -> int:
    """How many of so many packets arrive, each in a stream of its own."""
    rng, link_file = np.random.default_rng(seed), LinkFile(EXAMPLES / f"links/{trial.link}.toml")
    transmitter, arrived = BurstTransmitter(link_file.link), 0
    receiver = link_file.burst_receiver(4, max_offset=trial.max_offset, antennas=trial.antennas)
    for _ in range(packets):
        sent = transmitter.burst(payload := rng.bytes(1500))
        heard = with_faults(sent, trial.esn0_db, rng, trial.faults, antennas=trial.antennas)
        receiver.restart()
        found = [
            (each.payload, each.swapped) for each in receiver.receive(heard) + receiver.flush()
        ]
        arrived += found == [(payload, trial.faults.swapped)]
    return arrived


def _percent(study: Study, trial: Trial, packets: int) -> float:
    jobs = [(trial, seed) for seed in range(1 if study.quick else packets // _GROUP)]
    return 100 * sum(study.workers.map(arrivals, jobs)) / (len(jobs) * _GROUP)


def _require(study: Study, text: str, trial: Trial, percent: float = _HOLDS) -> None:
    arrived = _percent(study, trial, _REQUIRED_PACKETS)
    study.at_least(f"{text}: packets that arrive", arrived, percent, "%")


def sweep_faults(study: Study) -> None:
    """A quick run tries only the required size and the largest."""
    for sweep in SWEEPS:
        required, *larger = sweep.sizes
        _require(study, f"{sweep.title}, {required:g}{sweep.unit}", sweep.at(required))
        found = []
        for size in larger[-1:] if study.quick else larger:
            arrived = _percent(study, sweep.at(size), _FURTHER_PACKETS)
            found.append(f"{arrived:.3g}% at {size:g}")
            if arrived < _HOLDS:
                break
        study.note(f"{sweep.title}, further", ", ".join(found))
    _require(study, "I and Q swapped", Trial(Faults(swapped=True)))
    _require(study, "all faults at half their size", Trial(ALL_AT_HALF), 90)
    for antennas, esn0_db in ((1, 2), (2, 2), (4, -1)):
        arrived = _percent(study, Trial(esn0_db=esn0_db, antennas=antennas), _FURTHER_PACKETS)
        study.note(
            f"{antennas} antennas at {esn0_db} dB each: packets that arrive", f"{arrived:.3g}%"
        )
