"""A campaign's results, and their files."""

import csv
import io
import platform
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..conventions import kernels
from ..files.documents import Table, read_stored, write_stored
from ..files.text import FileFormatError, PathLike
from ..files.writing import write_atomically
from .table import ResultTable, cell

_MEASURES = ("ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high", "frames", "frame_errors")


@dataclass(frozen=True)
class Results(ResultTable):
    """A campaign's rows, with what it takes to repeat the run, and their files."""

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


def _as_csv(rows: list[Table]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([cell(value) for value in row.values()] for row in rows)
    return text.getvalue()
