"""Experiment files: a link, a channel, receivers, a sweep and when to stop."""

import base64
import copy
import hashlib
import inspect
import itertools
import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..config.parts import Builder, TableError, beside, check_keys
from ..conventions import kernels
from ..files.documents import Table, read_stored, read_toml
from ..files.text import MEGABYTE, PathLike, blaming, read_bytes
from ..registry import PARTS

LEVELS = ("esn0_db", "ebn0_db")
_KEYS = ("name", "seed", "link", "channel", "receivers", "sweep", "stop", "run", "quick")
_MAX_POINTS = 10_000


@dataclass(frozen=True)
class Stop:
    """A receiver is done at a point with `frame_errors` and `min_frames`, or with `max_frames`."""

    frame_errors: int = 100
    max_frames: int = 100_000
    min_frames: int = 0

    def __post_init__(self) -> None:
        checks.integer("frame_errors", self.frame_errors, 1)
        checks.integer(
            "min_frames", self.min_frames, 0, checks.integer("max_frames", self.max_frames, 1)
        )


@dataclass(frozen=True)
class Run:
    """How a batch goes. Each starts afresh: its own bits, fading and noise, and new receivers."""

    batch_frames: int | None = None
    warmup_frames: int = 0
    known_frames: int = 0
    series_frames: int = 0
    by_iteration: bool = False

    def __post_init__(self) -> None:
        checks.integer("batch_frames", 1 if self.batch_frames is None else self.batch_frames, 1)
        checks.integer("known_frames", self.known_frames)
        checks.integer("series_frames", self.series_frames)
        if checks.integer("warmup_frames", self.warmup_frames) < self.known_frames:
            raise ValueError(
                f"warmup_frames must cover the {self.known_frames} known_frames, which cannot fail"
            )


class Experiment:
    """A checked experiment, with the contents of the files that it names."""

    def __init__(self, table: Table, locate: Callable[[str], Path]) -> None:
        self.table = check_keys("", table, _KEYS)
        self.files: dict[str, bytes] = {}
        self.locate: Callable[[str], Path] | None = locate
        self._folder: tempfile.TemporaryDirectory | None = None
        self.builder = Builder(self.file_named)
        for key in ("link", "receivers", "sweep"):
            if key not in table:
                raise TableError(f"{key} is missing")
        self.name = checks.instance("name", table.get("name", "experiment"), str)
        self.seed = checks.seed(table.get("seed", 0))
        self.stop: Stop = self.builder.call(Stop, table.get("stop", {}), "stop", {})
        self.run: Run = self.builder.call(Run, table.get("run", {}), "run", {})
        self.receivers = _receiver_names(table["receivers"])
        self.sweep = _sweep(table["sweep"])
        if math.prod(map(len, self.sweep.values())) > _MAX_POINTS:
            raise TableError(f"sweep has over {_MAX_POINTS:,} points")
        self.points = [
            dict(zip(self.sweep, values, strict=True))
            for values in itertools.product(*self.sweep.values())
        ]
        self.own_parts: dict[tuple[str, str], Any] = {}
        self.sends_own_parts = False
        #: Whether the values of a [quick] table were put in.
        self.is_shortened = False

    @staticmethod
    def load(source: PathLike | Table, quick: bool = False) -> "Experiment":
        """From a TOML file, the results.json of an earlier run, or a dict."""
        if isinstance(source, dict):
            path, table = Path("experiment"), copy.deepcopy(source)
            table.pop("format_version", None)
        elif (path := Path(source).expanduser()).suffix.lower() == ".json":
            return _from_results(path)
        else:
            table = read_toml(path)
        with blaming(path):
            table.setdefault("name", path.stem)
            if isinstance(table.get("link"), str):
                table["link"] = _linked(beside(path)(table["link"]), table["link"])
            shortcuts = table.pop("quick", {})
            if quick:
                table = with_values(
                    table, _flatten(check_keys("quick", shortcuts, _KEYS), whole=("sweep",))
                )
            experiment = Experiment(table, beside(path))
            experiment.is_shortened = bool(quick and shortcuts)
            return experiment

    def __getstate__(self) -> Table:
        parts = self.own_parts if self.sends_own_parts else {}
        return {**vars(self), "locate": None, "_folder": None, "builder": None, "own_parts": parts}

    def __setstate__(self, state: Table) -> None:
        vars(self).update(state, builder=Builder(self.file_named))
        for (kind, name), maker in self.own_parts.items():
            PARTS[kind][name] = maker

    def file_named(self, name: str) -> Path:
        """A file as it was when first read: a worker may be on another machine."""
        if name not in self.files and self.locate:
            self.files[name] = read_bytes(path := self.locate(name), 256 * MEGABYTE)
            return path
        self._folder = self._folder or tempfile.TemporaryDirectory()
        path = Path(self._folder.name, hashlib.sha256(name.encode()).hexdigest())
        path.write_bytes(self.files[name])
        return path

    def at(self, point: Table) -> Table:
        """The experiment's table with this point's values put in."""
        return with_values(
            self.table, {key: value for key, value in point.items() if key not in LEVELS}
        )

    def note_own_parts(self) -> None:
        """Finds the user's own parts among those built so far, so that workers get them too."""
        for kind, makers in PARTS.items():
            for name, maker in makers.items():
                if maker in self.builder.used and not maker.__module__.startswith(
                    __name__.rsplit(".", 2)[0]
                ):
                    self.own_parts[kind, name] = maker

    def stored(self) -> Table:
        return {
            "turboeq_version": kernels.VERSION,
            "experiment": self.table,
            "files": {name: base64.b64encode(data).decode() for name, data in self.files.items()},
            "own_parts": {
                f"{kind} {name}": _source_of(maker)
                for (kind, name), maker in self.own_parts.items()
            },
        }

    def fingerprint(self) -> str:
        # The order of the sweep's keys orders the points, so it counts too.
        content = json.dumps([self.stored(), list(self.sweep)], sort_keys=True, default=_plain)
        return hashlib.sha256(content.encode()).hexdigest()


def _plain(value: Any) -> Any:
    raise TableError(f"{value!r:.60} cannot be stored: use numbers, strings, lists and tables")


def _source_of(maker: Any) -> str:
    """The text of the file that defines a part or, for one from a script or a prompt, its code."""
    functions = (
        [maker] if inspect.isfunction(maker) else filter(inspect.isfunction, vars(maker).values())
    )
    codes = [function.__code__ for function in functions]
    if codes and maker.__module__ != "__main__" and Path(codes[0].co_filename).is_file():
        return Path(codes[0].co_filename).read_text(errors="replace")
    plain = [
        (c.co_code.hex(), c.co_names, [k for k in c.co_consts if not inspect.iscode(k)])
        for c in codes
    ]
    return repr(plain)


def _from_results(path: Path) -> Experiment:
    stored = read_stored(path, "results")
    with blaming(path):

        def absent(name: str) -> Path:
            raise ValueError(f"it lacks the contents of {name}")

        experiment = Experiment(stored.get("experiment"), absent)  # type: ignore[arg-type]
        files = checks.instance("files", stored.get("files", {}), dict)
        experiment.files = {name: base64.b64decode(str(text)) for name, text in files.items()}
    return experiment


def _linked(path: Path, name: str) -> Table:
    """A link file's table, with the files that it names as seen from the experiment."""

    def rebased(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {k: rebased(k, v) for k, v in value.items()}
        is_file = key == "path" or (
            key in ("constellation", "pulse") and isinstance(value, str) and "." in value
        )
        return str(Path(name).parent / value) if is_file and isinstance(value, str) else value

    return {key: rebased(key, value) for key, value in read_toml(path).items() if key != "receiver"}


def _receiver_names(tables: Any) -> list[str]:
    if not isinstance(tables, list) or not tables or not all(isinstance(t, dict) for t in tables):
        raise TableError("receivers must be one or more [[receivers]] tables")
    names = [str(table.get("name", table.get("type"))) for table in tables]
    for name in names:
        if names.count(name) > 1:
            raise TableError(f"receivers: two are called '{name}'; give each its own name")
    return names


def _flatten(table: Table, prefix: str = "", whole: tuple[str, ...] = ()) -> Table:
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and "from" not in value and key not in whole:
            flat.update(_flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _sweep(table: Any) -> dict[str, list]:
    sweep = {}
    for key, values in _flatten(table if isinstance(table, dict) else {}).items():
        where, known = f"sweep.{key}", [*LEVELS, "link.KEY", "channel.KEY", "receivers.KEY"]
        if key not in LEVELS and not key.startswith(("link.", "channel.", "receivers.")):
            raise TableError(f"unknown key '{where}'. {checks.hint(key, known)}")
        if isinstance(values, dict):
            check_keys(where, values, ("from", "to", "step"))
            first = checks.number(f"{where}.from", values["from"])
            last = checks.number(f"{where}.to", values.get("to"), first)
            step = checks.number(
                f"{where}.step", values.get("step"), max((last - first) / _MAX_POINTS, 1e-300)
            )
            values = [
                round(values["from"] + i * values["step"], 12)
                for i in range(int((last - first) / step + 1e-9) + 1)
            ]
        values = values.tolist() if isinstance(values, np.ndarray) else values
        sweep[key] = values = values if isinstance(values, list) else [values]
        if not values or any(values.count(value) > 1 for value in values):
            raise TableError(f"{where} must list one or more different values, not {values!r:.60}")
        for value in values if key in LEVELS else ():
            checks.number(where, value, -100, 200)
    levels = [key for key in LEVELS if key in sweep]
    if len(levels) != 1:
        raise TableError("sweep must be a table with exactly one of esn0_db and ebn0_db")
    return {key: sweep[key] for key in sorted(sweep, key=lambda key: key in LEVELS)}


def with_values(table: Table, values: Table) -> Table:
    """A copy with dotted keys set. A step into a list is an index, or means all of its tables."""
    table = copy.deepcopy(table)

    def put(holder: Any, steps: list[str], value: Any, key: str) -> None:
        if isinstance(holder, list):
            chosen = [item for i, item in enumerate(holder) if steps[0] == str(i)]
            for item in chosen or holder:
                put(item, steps[bool(chosen) :], value, key)
        elif not isinstance(holder, dict) or not steps:
            raise TableError(f"'{key}' does not lead to a key of a table")
        elif len(steps) == 1:
            holder[steps[0]] = value
        else:
            put(holder.setdefault(steps[0], {}), steps[1:], value, key)

    for key, value in values.items():
        put(table, key.split("."), value, key)
    return table
