"""One point of an experiment, ready to run batches."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..channels.base import Channel
from ..channels.impairments import Series
from ..config.parts import TableError
from ..conventions import esn0_from_ebn0, noise_var_at
from ..files.documents import Table
from .experiment import Experiment
from .tally import Counts

#: Samples in a batch, unless the experiment says otherwise.
_BATCH = 1 << 18


class Trial:
    """What all kinds of link share: the point's noise level, and each batch's seeds and channel."""

    def __init__(self, experiment: Experiment, point: Table, link: Any) -> None:
        self.experiment, self.link = experiment, link
        self.table = experiment.at(point)
        offset = esn0_from_ebn0(0, link.bits_per_symbol)
        self.esn0_db = point["esn0_db"] if "esn0_db" in point else point["ebn0_db"] + offset
        self.ebn0_db = point.get("ebn0_db", self.esn0_db - offset)
        usual = min(max(_BATCH // link.frame_length, 1), math.ceil(experiment.stop.max_frames / 8))
        self.batch_frames = experiment.run.batch_frames or max(
            usual, 4 * experiment.run.warmup_frames
        )

    def seed_for(self, batch: int, use: int) -> int:
        """Points share their seeds, which makes curves smooth."""
        return int(
            np.random.SeedSequence([self.experiment.seed, batch, use]).generate_state(1, np.uint64)[
                0
            ]
            >> np.uint64(1)
        )

    def make_channel(self, batch: int) -> Channel:
        tables = self.table.get("channel", {})
        given = {"constellation": self.link.constellation, "frame_length": self.link.frame_length}
        stages = [
            self.experiment.builder.build(
                "channel", table, "channel", {**given, "seed": self.seed_for(batch, 10 + index)}
            )
            for index, table in enumerate(
                tables if isinstance(tables, list) and tables else [tables]
            )
        ]
        for stage in stages:
            if not isinstance(stage, Channel):
                raise TableError(f"channel: {type(stage).__name__} must be a subclass of Channel")
        return stages[0] if len(stages) == 1 else Series(stages)

    def noise_var_for(self, channel: Channel) -> float:
        return noise_var_at(self.esn0_db, channel.power_gain * self.link.constellation.energy)

    def make_receiver(self, index: int, given: Table, **defaults: Any) -> Any:
        table = {**defaults, **self.table["receivers"][index]}
        table.pop("name", None)
        where = f"receivers[{self.experiment.receivers[index]}]"
        return self.experiment.builder.build("receiver", table, where, {"link": self.link, **given})

    def check(self) -> None:
        """Builds every part once, so that a fault shows before any work starts."""
        self.run(0, range(len(self.experiment.receivers)), 0)

    def run(self, batch: int, receivers: Sequence[int], frames: int) -> list[Counts]:
        raise NotImplementedError
