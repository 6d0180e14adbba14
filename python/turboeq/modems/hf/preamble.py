"""A run of known symbols, parts of which tell the receiver something."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...conventions import Array


@dataclass(frozen=True, eq=False)
class Field:
    """A part of a preamble that is one of a few sequences."""

    name: str
    #: Where it starts in the preamble, in symbols.
    first: int
    #: (choices, length) complex64 symbols as sent. A field's value is its row.
    candidates: Array

    @property
    def span(self) -> slice:
        """The field's symbols within the preamble."""
        return slice(self.first, self.first + self.candidates.shape[1])


@dataclass(frozen=True, eq=False)
class Preamble:
    """What a receiver looks for, and what it can read there."""

    #: (length,) complex64 symbols that every mode sends, with 0 where a field lies.
    fixed: Array
    #: In sending order.
    fields: tuple[Field, ...] = ()

    def __post_init__(self) -> None:
        for shared in (self.fixed, *(field.candidates for field in self.fields)):
            shared.flags.writeable = False

    @classmethod
    def joined(cls, *parts: Array | tuple[str, Array]) -> "Preamble":
        """From parts in sending order: 1-D fixed symbols, or a field's name and candidates."""
        fixed = np.zeros(0, np.complex64)
        fields = []
        for part in parts:
            if isinstance(part, tuple):
                fields.append(Field(part[0], len(fixed), part[1]))
                part = np.zeros_like(part[1][0])
            fixed = np.concatenate([fixed, part])
        return cls(fixed, tuple(fields))

    def __len__(self) -> int:
        return len(self.fixed)

    def symbols(self, values: Sequence[int] = ()) -> Array:
        """The (length,) complex64 symbols, given one value for each field."""
        symbols = self.fixed.copy()
        for field, value in zip(self.fields, values, strict=True):
            symbols[field.span] = field.candidates[value]
        return symbols
