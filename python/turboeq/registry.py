"""The parts that link and experiment files can name."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

Maker = TypeVar("Maker", bound=Callable[..., Any])

PARTS: dict[str, dict[str, Callable[..., Any]]] = defaultdict(dict)


def part(kind: str, name: str) -> Callable[[Maker], Maker]:
    """Lets a file's `kind` table say type = `name`. Its other keys are the maker's arguments."""

    def register(maker: Maker) -> Maker:
        PARTS[kind][name] = maker
        return maker

    return register
