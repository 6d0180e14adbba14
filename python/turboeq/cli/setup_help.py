"""turboeq doctor and grc."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..conventions import kernels
from ..locations import EXAMPLES, GRC_BLOCKS, PACKAGE
from .options import add_command

#: A subject, what was found, and the fix if that is wrong.
Finding = tuple[str, str, str]
_SEARCH = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print("\\n".join(Config(version=gr.version(), prefs=gr.prefs()).block_paths))
"""


def add_commands(commands: Any) -> None:
    add_command(commands, "doctor", doctor)
    parser = add_command(commands, "grc", grc)
    parser.add_argument("files", nargs="*", help="flowgraphs, or the names of examples")


def _companion_python() -> str | None:
    launcher = shutil.which("gnuradio-companion")
    first = Path(launcher).read_bytes().split(b"\n")[0].decode(errors="replace") if launcher else ""
    return shutil.which(first[2:].split()[-1]) if first.startswith("#!") else None


def _asks(python: str, program: str) -> str | None:
    """What a program prints when started as from a desktop, or None if it fails."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [python, "-c", program],
        capture_output=True,
        text=True,
        env=environment,
        cwd="/",
        check=False,
    )
    return None if done.returncode else done.stdout


def _findings() -> Iterator[Finding]:
    yield "gr-turboeq", f"{kernels.VERSION} in {PACKAGE}", ""
    yield "Python", f"{sys.version.split()[0]} at {sys.executable}", ""
    yield (
        "GNU Radio",
        gr.version(),
        "" if gr.version().lstrip("v").startswith("3.10") else "install GNU Radio 3.10",
    )
    yield (
        "Instruction set",
        f"{kernels.instruction_set()} (of {', '.join(kernels.instruction_sets())})",
        "",
    )
    for name in ("numpy", "scipy", "matplotlib", "distributed"):
        try:
            yield name, importlib.import_module(name).__version__, ""
        except ImportError:
            optional = name == "distributed"
            yield (
                name,
                "missing" + ", and needed only for --scheduler" * optional,
                "" if optional else f"sudo apt-get install python3-{name}",
            )
    yield "Examples", str(EXAMPLES), "" if EXAMPLES.is_dir() else "install gr-turboeq again"
    python = _companion_python()
    if python is None:
        yield "GRC", "not found", "sudo apt-get install gnuradio"
        return
    has_gtk = (
        _asks(python, "import gi; gi.require_version('Gtk', '3.0'); gi.require_foreign('cairo')")
        is not None
    )
    yield (
        "GRC's window",
        "GTK found" if has_gtk else "Namespace Gtk not available",
        "" if has_gtk else "sudo apt-get install gir1.2-gtk-3.0 python3-gi-cairo",
    )
    folders = (_asks(python, _SEARCH) or "").split("\n")
    holders = [
        folder for folder in folders if folder and any(Path(folder).glob("turboeq_link.block.yml"))
    ]
    # A checkout or a virtual environment is no fault: GRC just has to be started from there.
    way = "seen only by GRC started as: turboeq grc"
    yield (
        "GRC's blocks",
        holders[-1] if holders else f"{GRC_BLOCKS}, {way}",
        "" if any(GRC_BLOCKS.glob("*.yml")) else "install gr-turboeq again",
    )
    theirs = _asks(python, "from gnuradio import turboeq; print(turboeq.__version__)")
    fix = (
        f"start GRC as 'turboeq grc', or with PYTHONPATH={PACKAGE.parents[1]}"
        if holders and not theirs
        else ""
    )
    yield (
        "GRC's Python",
        f"{python}, which "
        + (f"has gr-turboeq {theirs.strip()}" if theirs else f"lacks the module: it is {way}"),
        fix,
    )


def doctor(options: argparse.Namespace) -> int:
    """Check the installation, and say how to mend it."""
    faults = 0
    for subject, found, fix in _findings():
        print(f"{subject + ':':17}{found}" + f"\n{'':17}FIX: {fix}" * bool(fix))
        faults += bool(fix)
    print(f"{faults} to fix." if faults else "All is well.")
    return int(faults > 0)


def grc(options: argparse.Namespace) -> None:
    """Start GNU Radio Companion with these blocks, wherever they are installed.

    An example is copied to the current folder first.
    """
    launcher = shutil.which("gnuradio-companion")
    if launcher is None:
        raise RuntimeError("gnuradio-companion is not on the PATH")
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise RuntimeError("GNU Radio Companion needs a display, and DISPLAY is not set")
    examples = {path.stem: path for path in EXAMPLES.glob("*.grc")}
    files = []
    for name in options.files:
        if not Path(name).exists() and name not in examples:
            raise ValueError(
                f"{name} is neither a file nor one of the examples: {', '.join(sorted(examples))}"
            )
        files.append(name if Path(name).exists() else f"{name}.grc")
        if not Path(files[-1]).exists():
            shutil.copyfile(examples[name], files[-1])
    for key, folder in (("PYTHONPATH", PACKAGE.parents[1]), ("GRC_BLOCKS_PATH", GRC_BLOCKS)):
        os.environ[key] = os.pathsep.join(filter(None, [os.environ.get(key), str(folder)]))
    os.execv(launcher, [launcher, *files])
