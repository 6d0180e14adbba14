"""Searches the layers' shares of the power for the highest throughput."""

import itertools
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..files.documents import Table
from ..simulation.campaign import Campaign
from ..simulation.experiment import Experiment, with_values
from ..simulation.workers import Workers

#: HarqLink's default split, against which gains are given.
USUAL = [0.8, 0.2]
#: The first steps tried, in dB, from one layer to the next.
_STEPS = (0, 3, 6, 9, 13)
#: Each step of the best grid point is then moved up and down by these many dB, coarse to fine.
_MOVES = (2, 1)
#: Shares are rounded to three decimals, and none may become 0, which HarqLink refuses.
_LEAST_SHARE = 0.001
#: The figures that are reported come from this many times the packets of a trial in the search, to
#: make them more exact.
_FINAL_PACKETS_FACTOR = 3
#: Packets per batch. A batch is the unit of work, so small ones keep all workers busy.
_BATCH_PACKETS = 200


@dataclass(frozen=True)
class Split:
    powers: list[float]
    throughput: float
    fer: float


def _powers(steps: tuple[float, ...]) -> list[float]:
    powers = 10 ** (-np.cumsum([0, *steps]) / 10)
    return np.maximum((powers / powers.sum()).round(3), _LEAST_SHARE).tolist()


def measure(
    experiment: Experiment,
    esn0_db: float,
    splits: list[list[float]],
    packets: int,
    seed: int,
    workers: Workers,
) -> list[Split]:
    """With the experiment's first receiver. All splits meet the same fading and noise."""
    if str(experiment.table["link"].get("type")).lower() != "harq":
        raise ValueError("the experiment's link must have type = 'harq'")
    splits = [list(powers) for powers in dict.fromkeys(map(tuple, splits))]
    changes = {
        "name": f"{len(splits)} splits",
        "seed": seed,
        "link.phases_degrees": [],
        "receivers": experiment.table["receivers"][:1],
        "sweep": {"link.powers": splits, "esn0_db": esn0_db},
        "stop": {"min_frames": packets, "max_frames": packets},
        "run": {"batch_frames": _BATCH_PACKETS},
    }
    campaign = Campaign(Experiment(with_values(experiment.table, changes), experiment.file_named))
    return [
        Split(row["link.powers"], row["throughput"], row["fer"])
        for row in campaign.run(None, workers, True).rows
    ]


def best_split(
    experiment: Experiment, esn0_db: float, layers: int, packets: int, workers: Workers
) -> Split:
    """A grid of equal steps, then each step moved in turn. The winner is measured again with
    another seed, since it has been picked partly for its luck."""
    checks.integer("layers", layers, 1, 8)
    tried: dict[tuple[float, ...], float] = {}

    def best_of(candidates: list[tuple[float, ...]]) -> tuple[float, ...]:
        new = {tuple(_powers(steps)): steps for steps in candidates if steps not in tried}
        if new:
            found = measure(
                experiment,
                esn0_db,
                [list(powers) for powers in new],
                packets,
                experiment.seed,
                workers,
            )
            tried.update({new[tuple(split.powers)]: split.throughput for split in found})
        return max(tried, key=tried.__getitem__)

    best = best_of([(float(step),) * (layers - 1) for step in _STEPS])
    for move, place in itertools.product(_MOVES, range(layers - 1)):
        best = best_of(
            [
                (*best[:place], max(best[place] + way, 0), *best[place + 1 :])
                for way in (-move, move)
            ]
        )
    return measure(
        experiment,
        esn0_db,
        [_powers(best)],
        _FINAL_PACKETS_FACTOR * packets,
        experiment.seed + 1,
        workers,
    )[0]


def compare(
    experiment: Experiment, esn0_db: float, layers: list[int], packets: int, workers: Workers
) -> list[Table]:
    """The usual split, and then the best for each number of layers, with its gain."""
    (usual,) = measure(
        experiment, esn0_db, [USUAL], _FINAL_PACKETS_FACTOR * packets, experiment.seed + 1, workers
    )
    found = [usual, *(best_split(experiment, esn0_db, count, packets, workers) for count in layers)]
    return [{**vars(split), "gain": split.throughput - usual.throughput} for split in found]
