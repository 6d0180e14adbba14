"""Parity-check matrices (alist), and gr-trellis's state machines and interleavers."""

import numpy as np

from ..conventions import MAX_FRAME, Array, kernels
from .text import MEGABYTE, FileFormatError, Integers, PathLike

MAX_ALIST_SIDE = 1 << 17


def read_alist(path: PathLike) -> tuple[int, Array]:
    """The number of columns, and the (row, column) of each one in the matrix."""
    numbers = Integers(path, 64 * MEGABYTE)
    sizes = [numbers.take(f"the number of {what}", 1, MAX_ALIST_SIDE) for what in _SIDES]
    most = [numbers.take("the largest weight", 0, other) for other in sizes[::-1]]
    weights = [
        [numbers.take(f"a weight of the {what}", 0, largest) for _ in range(size)]
        for what, size, largest in zip(_SIDES, sizes, most, strict=True)
    ]
    by_column = _read_lists(numbers, weights[0], "a row number", sizes[1])
    by_row = _read_lists(numbers, weights[1], "a column number", sizes[0])
    for (row, column), line in by_row.items():
        if (column, row) not in by_column:
            problem = f"row {row} lists column {column}, which does not list that row"
            raise FileFormatError(path, problem, line)
    if len(by_row) != len(by_column):
        raise FileFormatError(path, "the column weights and the row weights differ in sum", 4)
    ones = np.array(list(by_row), np.int32).reshape(-1, 2) - 1
    # Some tools put the rows first. A code always has more bits than checks.
    return (sizes[0], ones) if sizes[0] >= sizes[1] else (sizes[1], ones[:, ::-1])


_SIDES = ("columns", "rows")


def _read_lists(
    numbers: Integers, weights: list[int], what: str, most: int
) -> dict[tuple[int, int], int]:
    """The line of each (list, entry). Lists may be padded with zeros."""
    lines: dict[tuple[int, int], int] = {}
    for owner, weight in enumerate(weights, 1):
        for _ in range(weight):
            entry = numbers.take(what, 1, most)
            if (owner, entry) in lines:
                raise numbers.error(f"{entry} is listed twice")
            lines[owner, entry] = numbers.line
        while numbers.peek() == "0":
            numbers.take("padding", 0, 0)
    return lines


def read_fsm(path: PathLike) -> tuple[Array, Array, int]:
    """The next state and the output, each by (state, input), and the number of outputs."""
    numbers = Integers(path, 16 * MEGABYTE)
    inputs = numbers.take("the number of inputs", 1, 1 << 11)
    states = numbers.take("the number of states", 1, kernels.Trellis.MAX_EDGES // inputs)
    outputs = numbers.take("the number of outputs", 1, 1 << 30)
    next_state, output = (
        np.array([numbers.take(what, 0, size - 1) for _ in range(states * inputs)], np.int32)
        for what, size in (("a next state", states), ("an output", outputs))
    )
    # gr-trellis's own files end in free text, so whatever follows is not read.
    return next_state.reshape(states, inputs), output.reshape(states, inputs), outputs


def read_permutation(path: PathLike) -> Array:
    """gr-trellis's format, in which the length comes first, or a bare list from 0 or from 1."""
    numbers = Integers(path, 256 * MEGABYTE)
    values: list[int] = []
    lines: list[int] = []
    while (word := numbers.peek()) is not None:
        if word[0].isalpha() and values and len(values) == values[0] + 1:
            break  # free text after a gr-trellis table
        values.append(numbers.take("an entry", 0, MAX_FRAME))
        lines.append(numbers.line)
    if not values:
        raise FileFormatError(path, "it holds no numbers")
    from_one = min(values) > 0
    # A bare list never holds a number larger than all that the rest of it could reach.
    if (
        not from_one
        and values[0] > max(values[1:], default=values[0])
        and values[0] != len(values) - 1
    ):
        raise FileFormatError(
            path, f"it announces {values[0]} entries but has {len(values) - 1}", lines[-1]
        )
    if not from_one and values[0] == len(values) - 1 > 0:
        alone = lines[0] != lines[1]
        if alone and len(set(lines)) == len(lines) and lines[1] == lines[0] + 1:
            raise FileFormatError(
                path,
                f"{values[0]} could be the length or the first entry: put a blank line after a "
                "length, as gr-trellis does, or the whole list on one line",
                lines[0],
            )
        if alone:
            values, lines = values[1:], lines[1:]
    seen = set()
    for value, line in zip(values, lines, strict=True):
        if value in seen or value - from_one >= len(values):
            fault = "comes twice" if value in seen else f"is too large for {len(values)} entries"
            raise FileFormatError(path, f"{value} {fault}", line)
        seen.add(value)
    return np.array(values, np.int32) - np.int32(from_one)
