"""A campaign's results, and their files."""

import csv
import io
import itertools
import platform
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..conventions import kernels
from ..files.documents import Table, read_stored, write_stored
from ..files.text import FileFormatError, PathLike
from ..files.writing import write_atomically

_MEASURES = ("ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high", "frames", "frame_errors")


@dataclass(frozen=True)
class Results:
    name: str
    #: The swept keys, the noise level last.
    swept: list[str]
    #: The rows of results.csv: one for each receiver, point and measured iteration.
    rows: list[Table]
    #: The rows of series.csv.
    series: list[Table] = field(default_factory=list)
    #: The experiment, the files that it names, and the software that ran it.
    origin: Table = field(default_factory=dict)

    @staticmethod
    def load(path: PathLike) -> "Results":
        """From a results.json, or the folder that holds one."""
        path = Path(path).expanduser()
        path = (
            path / "results.json"
            if path.is_dir()
            else path.with_suffix(".json")
            if path.suffix == ".csv"
            else path
        )
        stored = read_stored(path, "results")
        name, swept, rows, series = (
            stored.pop(key, None) for key in ("name", "swept", "rows", "series")
        )
        try:
            for row in rows:
                labels = [row[key] for key in ("receiver", "iteration", "mi", "throughput", *swept)]
                np.array(
                    [row[key] for key in (swept[-1], *_MEASURES)] + [x or 0 for x in labels[1:4]],
                    float,
                )
            return Results(str(name), list(swept), rows, list(series), stored)
        except (TypeError, KeyError, IndexError, ValueError) as error:
            raise FileFormatError(path, f"its rows are damaged: {error!r}") from None

    def select(self, **values: Any) -> list[Table]:
        """The rows with these values, and unless `iteration` is given, those of the last iteration.
        Write a dotted key with '__', as in channel__doppler."""
        wanted = {key.replace("__", "."): value for key, value in values.items()}
        rows = self.rows
        if "iteration" not in wanted:
            following = itertools.zip_longest(rows, rows[1:], fillvalue={"iteration": None})
            rows = [row for row, after in following if (after["iteration"] or 1) == 1]
        return [row for row in rows if all(row[key] == value for key, value in wanted.items())]

    def one(self, **values: Any) -> Table:
        """The only row that select() finds."""
        rows = self.select(**values)
        if len(rows) != 1:
            raise ValueError(f"{len(rows)} rows have {values}, not one")
        return rows[0]

    def save(self, folder: PathLike, plot: bool = True) -> None:
        """Writes results.csv, results.json, series.csv if there are any, and the plots."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        machine = {
            "python": platform.python_version(),
            "numpy": np.__version__,
            "instruction_set": kernels.instruction_set(),
        }
        content = {"name": self.name, "swept": self.swept, "machine": machine, **self.origin}
        write_stored(
            folder / "results.json",
            "results",
            {**content, "rows": self.rows, "series": self.series},
        )
        for name, rows in (("results.csv", self.rows), ("series.csv", self.series)):
            if rows:
                write_atomically(folder / name, _as_csv(rows))
        if plot:
            from .plots import plot_all  # Matplotlib takes long to import

            plot_all(self, folder)

    def table(self) -> str:
        """The last iteration's rows, for a terminal."""
        rows = self.select()
        extra = [key for key in ("mi", "throughput") if any(row[key] is not None for row in rows)]
        lines = [["receiver", *self.swept, "frames", "BER", "FER", *extra]]
        for row in rows:
            rates = [
                f"{row[key]:.2e}" if row[key] else f"<{row[key + '_high']:.1e}"
                for key in ("ber", "fer")
            ]
            lines.append(
                [
                    row["receiver"],
                    *(_cell(row[key]) for key in self.swept),
                    f"{row['frames']:,}",
                    *rates,
                    *(f"{row[key]:.3f}" for key in extra),
                ]
            )
        return columns(lines)


def columns(lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _as_csv(rows: list[Table]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return text.getvalue()
