"""The turboeq command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ..conventions import kernels
from . import campaigns, decode, demo, design, experiment_tools, hf, rx, setup_help, tx

# Each has add_commands(), whose parsers set `run` to a function that returns the exit code.
_MODULES = (demo, setup_help, tx, rx, decode, hf, campaigns, design, experiment_tools)
_READING_PARTS = ("simulate", "exit", "split", "decode", "tx", "rx")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "turboeq", description="Turbo equalization for GNU Radio.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"gr-turboeq {kernels.VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _MODULES:
        module.add_commands(commands)
    for name in _READING_PARTS:
        commands.choices[name].add_argument(
            "--plugin",
            type=Path,
            action="append",
            default=[],
            metavar="FILE.py",
            help="run this file first, so that a link or experiment can name the parts it defines",
        )
    return parser


def _load_plugin(path: Path) -> None:
    # Under a name that cannot be imported, so that Dask sends its parts to the workers whole.
    scope = {"__name__": "turboeq_plugin", "__file__": str(path)}
    exec(compile(path.read_bytes(), path.resolve(), "exec"), scope)


def main(arguments: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(arguments)
    try:
        for path in getattr(options, "plugin", ()):
            _load_plugin(path)
        return options.run(options) or 0
    except KeyboardInterrupt:
        print(
            f"\nturboeq: stopped. {getattr(options, 'when_stopped', '')}".rstrip(), file=sys.stderr
        )
        return 130
    except BrokenPipeError:
        return 141
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, RuntimeError) as error:
        problem = str(error)
    except MemoryError:
        problem = "out of memory"
    print(f"turboeq: error: {problem}", file=sys.stderr)
    return 2
