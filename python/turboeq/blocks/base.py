"""The base of every stream block.

Scheduling, tags and errors are the C++ FrameBlock's business. What a block does to its frames is a
C++ processor, or a Python Worker.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _blocks, checks
from ..conventions import Array

native: Any = _blocks
BYTE, FLOAT, COMPLEX = np.dtype(np.uint8), np.dtype(np.float32), np.dtype(np.complex64)


class Port(NamedTuple):
    dtype: np.dtype
    #: Items in a unit, the least that the block works on.
    items: int


class Worker:
    """Gets whole units as flat arrays, one an input, and returns one array an output.

    Every unit must come out, in order, though perhaps from a later call. It must not refer to its
    block: the block holds it, and must be free to go when its flowgraph does.
    """

    inputs: Sequence[Port]
    outputs: Sequence[Port]
    #: Whether a tagged frame is exactly one unit, rather than any number of them.
    fixed = True
    required_inputs = 1
    message_outputs: Sequence[str] = ()

    def __init__(self) -> None:
        #: Held while it works. Setters take it too.
        self.lock = threading.Lock()
        self._outbox: list[tuple[str, Any]] = []

    def process(self, *inputs: Array) -> Sequence[Array]:
        raise NotImplementedError

    def skip(self, items: Array, units: int) -> Sequence[Array]:
        """`units` are lost here. If any of their items came on the first input, these are they."""
        return ()

    def flush(self) -> Sequence[Array]:
        """The stream has ended."""
        return ()

    def publish(self, port: str, message: Any) -> None:
        self._outbox.append((port, message))

    def run(self, method: str, *arguments: Any) -> tuple[list[Array], list[tuple[str, Any]]]:
        with self.lock, np.errstate(all="ignore"):
            results = getattr(self, method)(*arguments)
            messages, self._outbox = self._outbox, []
        pairs = zip(results, self.outputs, strict=False)
        return [np.ascontiguousarray(array, port.dtype.base) for array, port in pairs], messages


class Function(Worker):
    """A worker that is one function of one input."""

    def __init__(self, function: Any, source: Port, result: Port, fixed: bool = True) -> None:
        super().__init__()
        self._function, self.inputs, self.outputs, self.fixed = function, [source], [result], fixed

    def process(self, *inputs: Array) -> Sequence[Array]:
        return [self._function(inputs[0])]


class FrameBlock(native.FrameBlock):
    """With length_tag_key="" it works on a plain stream, otherwise on a tagged one."""

    def __init__(self, work: Any, length_tag_key: str) -> None:
        checks.instance("length_tag_key", length_tag_key, str)
        processor = native.in_python(work) if isinstance(work, Worker) else work
        super().__init__(type(self).__name__, processor, length_tag_key)
