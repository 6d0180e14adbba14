"""Lists of taps or points, and lists of bits."""

import io
import os
import re

import numpy as np

from .. import checks
from ..conventions import Array
from .text import MEGABYTE, FileFormatError, PathLike, blaming, content_lines, decode, read_bytes

MAX_TAPS = 1 << 14
_PART_NAMES = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"))


def names_file(value: object) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool({*"./"} & {*value}))


def _from_npy(path: PathLike, data: bytes) -> Array | None:
    if not data.startswith(b"\x93NUMPY"):
        return None
    file = io.BytesIO(data)
    try:
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
        # Not np.load, which allocates whatever the header claims.
        array = np.frombuffer(data, dtype, offset=file.tell()).reshape(shape)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise FileFormatError(path, f"it is not a .npy file of numbers: {error}") from None
    return array


def read_taps(path: PathLike) -> Array:
    """Complex numbers from .npy, or from text: one row, one column, or columns headed re and im."""
    data = read_bytes(path, 4 * MEGABYTE)
    values = _from_npy(path, data)
    if values is None:
        values = _parse_taps(path, decode(path, data))
    with blaming(path):
        return checks.finite("the taps", np.atleast_1d(np.squeeze(values)), MAX_TAPS)


def _parts_in(header: str) -> tuple[int, int, int] | None:
    """The columns of the real and the imaginary part, and how many columns there are."""
    cells = re.split(r"[,;\t]" if re.search(r"[,;\t]", header) else " ", header)
    names = [found[0] for cell in cells if (found := re.search(r"[a-z]+", cell))]
    for real, imaginary in _PART_NAMES:
        if real in names and imaginary in names:
            return names.index(real), names.index(imaginary), len(names)
    return None


def _parse_taps(path: PathLike, text: str) -> Array:
    lines = []
    for number, line in content_lines(text):
        if found := re.search(r"(?:^|[\s,;])(\([\d.]+\)|\(\d+,\d+\)(?=;|$))", line):
            problem = f"the brackets in {found[1]!r:.30} could mean a minus sign: leave them out"
            raise FileFormatError(path, problem, number)
        lines.append((number, re.sub(r"^\w+\s*=|[\[\]()]", " ", line.lower())))
    parts = None
    while lines and not re.match(r"[\s,;]*([+-]?[\d.]|nan|inf|n/?a\b|#)", lines[0][1]):
        if parts and re.search(r"\d\.\d", lines[0][1]):
            break  # a faulty first row, not a row of units
        parts = _parts_in(lines.pop(0)[1]) or parts
    everything = " ".join(line for _, line in lines)
    decimal_comma = "." not in everything and re.search(r"\d,\d", everything)
    if decimal_comma and not any(re.search(r"\d[ij]?[;\t ]+[+-]?\d", line) for _, line in lines):
        # "0,5" is a half or two taps. A row with more commas than that is a list.
        if not any(line.strip(", ").count(",") > 1 for _, line in lines):
            raise FileFormatError(
                path,
                "a comma could be a decimal sign or a separator: use decimal points",
                lines[0][0],
            )
        decimal_comma = None
    rows = []
    for number, line in lines:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line) if decimal_comma else line
        line = re.sub(r"(?<=[\d.]) {0,8}([+-]) {1,8}(?=[\d.])", r"\1", line)
        words = re.findall(r"[^\s,;]+", line)
        if not words:
            continue
        with blaming(path, number):
            if parts is None:
                rows.append((number, [complex_number(word) for word in words]))
            elif len(words) == parts[2]:
                real, imaginary = (complex_number(words[column]) for column in parts[:2])
                rows.append((number, [real + 1j * imaginary]))
            else:
                raise ValueError(f"the header has {parts[2]} columns, but this row {len(words)}")
    if len(rows) > 1 and any(len(row) > 1 for _, row in rows):
        raise FileFormatError(
            path,
            "taps go in one row or one column; head two columns of real and imaginary parts "
            "'re, im'",
            next(number for number, row in rows if len(row) > 1),
        )
    return np.array([value for _, row in rows for value in row], complex)


def complex_number(value: object) -> complex:
    """From a number, a pair [re, im], or text such as "1+2i"."""
    parts = value if isinstance(value, list) and len(value) == 2 else [value, 0]
    if all(type(part) in (int, float) for part in parts):
        return complex(*parts)
    try:
        text = value.lower().replace(" ", "").replace("+-", "-") if isinstance(value, str) else ""
        return complex(re.sub(r"\*?[ij]$", "j", text))
    except ValueError:
        raise ValueError(f"{value!r:.30} is not a number") from None


def read_bits(path: PathLike) -> Array:
    """Bits stored one to a byte, as .npy, or as the characters 0 and 1."""
    data = read_bytes(path, 64 * MEGABYTE)
    values = _from_npy(path, data)
    if values is None and not data.translate(None, b"\0\1"):
        values = np.frombuffer(data, np.uint8)
    if values is None:
        digits = []
        for number, line in content_lines(decode(path, data)):
            line = re.sub(r"(?<=[01])\.0+(e\+0+)?\b|[\s,;\[\]]", "", line)
            if wrong := re.search("[^01]", line):
                problem = f"{wrong[0]!r} is not a bit: give one bit a byte, or the text 0 and 1"
                raise FileFormatError(path, problem, number)
            digits.append(line)
        values = np.frombuffer("".join(digits).encode(), np.uint8) - np.uint8(ord("0"))
    if values.size == 0:
        raise FileFormatError(path, "it holds no bits")
    with blaming(path):
        return checks.bits("the file", values.ravel())
