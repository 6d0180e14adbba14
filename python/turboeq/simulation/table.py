"""A campaign's rows: choosing among them, and printing them."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from ..files.documents import Table


@dataclass(frozen=True)
class ResultTable:
    name: str
    #: The swept keys, the noise level last.
    swept: list[str]
    #: The rows of results.csv: one for each receiver, point and measured iteration.
    rows: list[Table]
    #: The rows of series.csv.
    series: list[Table] = field(default_factory=list)
    #: The experiment, the files that it names, and the software that ran it.
    origin: Table = field(default_factory=dict)

    def select(self, **values: Any) -> list[Table]:
        """Returns the rows that have the given values, each as a dict by column.

        Args:
            **values: Columns and their values, such as esn0_db=6. Write a dotted key with '__', as
                in channel__doppler. Without `iteration`, only the last iteration's rows count.
        """
        wanted = {key.replace("__", "."): value for key, value in values.items()}
        rows = self.rows
        if "iteration" not in wanted:
            following = itertools.zip_longest(rows, rows[1:], fillvalue={"iteration": None})
            rows = [row for row, after in following if (after["iteration"] or 1) == 1]
        return [row for row in rows if all(row[key] == value for key, value in wanted.items())]

    def one(self, **values: Any) -> Table:
        """Returns the only row that select() finds. Raises ValueError for none or several.

        Args:
            **values: Columns and their values, as for select().
        """
        rows = self.select(**values)
        if len(rows) != 1:
            raise ValueError(f"{len(rows)} rows have {values}, not one")
        return rows[0]

    def table(self) -> str:
        """Returns the last iteration's rows as aligned text, for a terminal.

        An error rate of 0 is shown as the upper end of its 95% interval, after a '<'.
        """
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
                    *(cell(row[key]) for key in self.swept),
                    f"{row['frames']:,}",
                    *rates,
                    *(f"{row[key]:.3f}" for key in extra),
                ]
            )
        return columns(lines)


def columns(lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
