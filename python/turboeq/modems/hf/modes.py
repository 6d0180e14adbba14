"""All modes, by name and by what a preamble says."""

from collections.abc import Sequence

from ... import checks
from . import mil110a, stanag4285, stanag4539
from .mode import Mode

#: MODES[waveform][name].
MODES: dict[str, dict[str, Mode]] = {
    modes[0].waveform: {mode.name: mode for mode in modes}
    for modes in (mil110a.MODES, stanag4285.MODES, stanag4539.MODES)
}


def _modes_of(waveform: str) -> dict[str, Mode]:
    return MODES[checks.choice("waveform", str(waveform), MODES)]


def mode_named(waveform: str, name: str) -> Mode:
    """The mode of this name, in any letter case.

    >>> mode_named("110A", "2400l")
    Mode110a(bits_per_second=2400, interleave='L')
    """
    modes = _modes_of(waveform)
    mode = modes.get(str(name).strip().upper())
    if mode is None:
        raise ValueError(f"a mode of {waveform} cannot be {name!r}. {checks.hint(name, modes)}")
    return mode


def modes_signalled(waveform: str, signature: Sequence[int]) -> list[Mode]:
    """The modes that a preamble may stand for, given the values of its D fields.

    There are none for a reserved signature. 110A's short interleave comes before its zero
    interleave, which has the same one, and all modes of 4285 have the empty one.

    >>> [mode.name for mode in modes_signalled("110a", (2, 0))]
    ['2400S', '2400Z']
    """
    return [mode for mode in _modes_of(waveform).values() if mode.signature == tuple(signature)]


def modes_named(waveform: str | None, name: str | None) -> list[Mode]:
    """The modes of this waveform that have this name. None stands for any."""
    if waveform is not None:
        return list(_modes_of(waveform).values()) if name is None else [mode_named(waveform, name)]
    modes = [mode for each in MODES.values() for mode in each.values()]
    named = [mode for mode in modes if name is None or mode.name == str(name).strip().upper()]
    if not named:
        raise ValueError(
            f"no waveform has a mode {name!r}. {checks.hint(name, [m.name for m in modes])}"
        )
    return named
