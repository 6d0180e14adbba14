"""What a paper's reproduction works with."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..files.documents import Table
from ..files.writing import write_atomically
from ..locations import EXAMPLES
from ..simulation import plots
from ..simulation.campaign import Campaign
from ..simulation.results import Results
from ..simulation.table import columns
from ..simulation.workers import Workers


@dataclass(frozen=True)
class Claim:
    text: str
    reference: str
    measured: str
    holds: bool


class Study:
    def __init__(self, paper: str, folder: Path, quick: bool, workers: Workers) -> None:
        self.experiments = EXAMPLES / "experiments" / paper
        self.folder, self.quick, self.workers = folder, quick, workers
        #: A folder of measured room responses, for the study of sound links.
        self.rooms: Path | None = None
        self.claims: list[Claim] = []
        folder.mkdir(parents=True, exist_ok=True)

    def simulate(self, name: str, table: Table | None = None) -> Results:
        """Runs the shipped experiment of this name, or else the given table."""
        campaign = Campaign(table or self.experiments / f"{name}.toml", self.quick)
        return campaign.run(
            self.folder / (name + "-quick" * self.quick), self.workers, True, plot=False
        )

    def save(self, figure: Figure, name: str) -> None:
        plots.save(figure, self.folder / name)

    def claim(self, text: str, reference: str, measured: str, holds: bool) -> None:
        self.claims.append(Claim(text, reference, measured, bool(holds)))

    def note(self, text: str, measured: str) -> None:
        """A figure that has no reference."""
        self.claims.append(Claim(text, "", measured, True))

    def near(
        self, text: str, measured: float, reference: float, tolerance: float, unit: str = ""
    ) -> None:
        holds = abs(measured - reference) <= tolerance
        self.claim(text, f"{reference:g} ± {tolerance:g}{unit}", f"{measured:.3f}{unit}", holds)

    def at_least(self, text: str, measured: float, bound: float, unit: str = "") -> None:
        self.claim(text, f"≥ {bound:g}{unit}", f"{measured:.4g}{unit}", measured >= bound)

    def at_most(self, text: str, measured: float, bound: float, unit: str = "") -> None:
        self.claim(text, f"≤ {bound:g}{unit}", f"{measured:.3g}{unit}", measured <= bound)

    def ber_matches(self, text: str, row: Table, reference: float, errors: float = 1000) -> None:
        """Within three standard deviations. The reference has two digits and rests on about
        `errors` bit errors. They come two at a time, or in larger bursts if our own scatter shows
        that."""
        ours, seen = reference * row["bits"], row["bit_errors"]
        burst = max(
            2,
            seen * ((row["ber_high"] - row["ber_low"]) / 3.92 / row["ber"]) ** 2
            if seen > 1000
            else 0,
        )
        rounding = 0.05 * 10 ** math.floor(math.log10(reference)) / reference
        tolerance = 3 * math.sqrt(burst / errors + burst / ours) + rounding
        holds = abs(row["ber"] / reference - 1) <= tolerance
        self.claim(text, f"{reference:.1e} ± {tolerance:.0%}", f"{row['ber']:.2e}", holds)

    def report(self) -> str:
        lines = [
            [c.text, c.reference, c.measured, "MISSED" if not c.holds else "ok" * bool(c.reference)]
            for c in self.claims
        ]
        text = columns([["claim", "reference", "measured", ""], *lines])
        write_atomically(self.folder / "claims.txt", text + "\n")
        return text


def crossing(rows: Sequence[Table], x: str, y: str, level: float) -> float:
    """The x at which a curve first passes `level`, or NaN. Error rates are interpolated by their
    logarithm, and none seen counts as half an error."""
    logarithmic = y in ("ber", "fer")
    xs = [row[x] for row in rows]
    ys = np.array(
        [
            row[y] or 0.5 / row["bits" if y == "ber" else "frames"] if logarithmic else row[y]
            for row in rows
        ]
    )
    gaps = np.log(ys / level) if logarithmic else ys - level
    for index in range(len(rows) - 1):
        if gaps[index] * gaps[index + 1] <= 0:
            return float(
                xs[index]
                + (xs[index + 1] - xs[index]) * gaps[index] / (gaps[index] - gaps[index + 1])
            )
    return math.nan


def required_level(
    measure: Callable[[float], Table],
    target: float,
    first_db: float,
    step_db: float,
    last_db: float,
) -> float:
    """The Es/N0 in dB at which the frame error rate falls to `target`, or NaN if by `last_db` it
    has not. measure(level) gives a row of results. The walk is upwards, since errors come cheap."""
    rows = [measure(first_db)]
    while rows[0]["fer"] <= target:
        rows.insert(0, measure(rows[0]["esn0_db"] - 2 * step_db))
    while (last := rows[-1])["fer"] > target and last["esn0_db"] < last_db:
        # Far from the target, or on a floor, longer steps lose nothing.
        on_floor = len(rows) > 1 and last["fer"] > 0.75 * rows[-2]["fer"]
        stride = 4 if last["fer"] > 0.97 else 2 if on_floor or last["fer"] > 30 * target else 1
        rows.append(measure(last["esn0_db"] + stride * step_db))
    while rows[-1]["fer"] <= target and rows[-1]["esn0_db"] - rows[-2]["esn0_db"] > 1.5 * step_db:
        middle = measure((rows[-1]["esn0_db"] + rows[-2]["esn0_db"]) / 2)
        rows[-2:] = (middle, rows[-1]) if middle["fer"] > target else (rows[-2], middle)
    return crossing(rows, "esn0_db", "fer", target)
