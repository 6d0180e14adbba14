"""A file across a room by sound. It follows no paper."""

import tempfile
from pathlib import Path

import numpy as np

from ..config.link_file import LinkFile
from ..conventions import Array
from ..locations import EXAMPLES
from ..modems.bursts import transfer
from ..modems.bursts.format import MAX_PAYLOAD
from ..modems.bursts.sound import SoundReceiver, SoundTransmitter
from ..simulation import plots
from . import rooms
from .study import Study

_FILE_BYTES, _QUICK_BYTES = 20_000, 3000
#: For each link: the signal over the noise in its band, in dB, and the net b/s that it must reach.
_TARGETS = {"sound": (10, 2500), "sound-fast": (18, 6000)}
_IMPAIRED_DB, _CODED_RATE = 20, 96_000
_IMPAIRMENTS = {
    "speech": "under speech 10 dB down",
    "loudspeaker": "with 5% distortion and no bass",
    ".opus": "after Opus at 96 kb/s",
    ".mp3": "after MP3 at 96 kb/s",
    "phone": "in pink noise, hum and clicks, with AGC",
}
#: Tried in turn until the file is lost: millimetres a second, and percent of the energy a second.
_LADDERS = {
    "microphone": (1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50),
    "room": (0.5, 1, 2, 5, 10, 20, 35, 50, 70, 100, 150),
}
#: Samples of silence on either side of the transmission.
_SILENCE = 20_000


def _heard(
    played: Array, room: Path | int, case: str, amount: float, db: float, seed: int
) -> Array:
    rng = np.random.default_rng(seed)
    if case == "loudspeaker":
        played = rooms.small_loudspeaker(played, 0.05)
    if case == "microphone":
        clean = rooms.moving_microphone(np.pad(played, _SILENCE), amount / 1000, seed)
    elif case == "room":
        clean = rooms.changing_room(np.pad(played, _SILENCE), amount / 100, seed)
    else:
        taps = rooms.measured_room(room) if isinstance(room, Path) else rooms.simulated_room(room)
        clean = rooms.through(np.pad(played, _SILENCE), taps if case == "stereo" else taps[:, :1])
    # The signal's level is that while it sounds.
    sounding = clean[_SILENCE:][: int(len(played) * rooms.RATE / rooms.PLAYED_RATE)]
    shape = clean.shape
    noise = rooms.room_noise(shape, rng) if case == "phone" else rng.standard_normal(shape)
    heard = clean + rooms.below(sounding, noise, db)
    if case == "speech":
        return heard + rooms.below(sounding, rooms.speech(len(heard), rng)[:, None], 10)
    if case.startswith("."):
        return rooms.compressed(heard, case, _CODED_RATE)
    return rooms.with_agc(heard) if case == "phone" else heard


def trial(
    name: str,
    size: int,
    room: Path | int,
    db: float,
    case: str = "",
    amount: float = 0,
    seed: int = 0,
) -> float:
    """The net b/s at which a file crosses a room, a WAV file or a seed; or 0 if it is lost."""
    link = LinkFile(EXAMPLES / "links" / f"{name}.toml").link
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        path.write_bytes(np.random.default_rng(seed).bytes(size))
        packets = list(transfer.file_packets(path, MAX_PAYLOAD))
    transmitter = SoundTransmitter(link, rooms.PLAYED_RATE)
    played = np.concatenate([transmitter.burst(packet) for packet in packets])
    heard = _heard(played, room, case, amount, db, seed + 1)
    receiver = SoundReceiver(link, rooms.RATE, heard.shape[1])
    arrived = [packet.payload for packet in receiver.receive(heard) + receiver.flush()]
    return 8 * size * rooms.PLAYED_RATE / len(played) * (arrived == packets)


def _most_borne(name: str, size: int, case: str, seed: int) -> float:
    borne = 0.0
    for amount in _LADDERS[case]:
        if not trial(name, size, seed, _IMPAIRED_DB, case, amount, seed):
            break
        borne = amount
    return borne


def _least_level(name: str, size: int, room: Path | int, case: str, seed: int) -> float:
    """In whole dB, by bisection below the link's target; infinity if it fails there."""
    top = _TARGETS[name][0]
    fails, works = top - 16, top + 1
    while works - fails > 1:
        middle = (works + fails) // 2
        arrived = trial(name, size, room, middle, case, 0, seed)
        fails, works = (fails, middle) if arrived else (middle, works)
    return works if works <= top else np.inf


def _margins(study: Study, places: dict[str, Path | int]) -> None:
    figure, (axis,) = plots.new_figure(height=5)
    for name in _TARGETS:
        for case in "mono", "stereo":
            jobs = [(name, _QUICK_BYTES, room, case, n) for n, room in enumerate(places.values())]
            levels = study.workers.map(_least_level, jobs)
            text = f"{name}, {case}: least dB for {_QUICK_BYTES:,} bytes, by room"
            study.note(text, " ".join(f"{level:g}" for level in levels))
            axis.plot(levels, list(places), "o", label=f"{name}, {case}")
    axis.set(xlabel="Least signal over noise in the band (dB)")
    plots.legend(axis)
    study.save(figure, "levels")


def reproduce(study: Study) -> None:
    places: dict[str, Path | int] = {f"simulated room {seed}": seed for seed in range(8)}
    if study.rooms:
        places = {path.stem: path for path in sorted(study.rooms.glob("*.wav"))}
        if not places:
            raise ValueError(f"there is no .wav file of a room's response in {study.rooms}")
    else:
        study.note("the rooms", "simulated: --rooms gives measured ones")
    places = dict(list(places.items())[: 1 if study.quick else None])
    for name, (db, least) in _TARGETS.items():
        jobs = [(name, _FILE_BYTES, room, db, "", 0, n) for n, room in enumerate(places.values())]
        for place, rate in zip(places, study.workers.map(trial, jobs), strict=True):
            study.at_least(f"{name} at {db} dB, {place}: net rate", rate, least, " b/s")

    size = _QUICK_BYTES if study.quick else _FILE_BYTES
    for case, text in _IMPAIRMENTS.items():
        if case.startswith(".") and not rooms.has_codec(case):
            study.note(f"sound {text}", "not run: this libsndfile lacks the codec")
            continue
        jobs = [
            ("sound", size, room, _IMPAIRED_DB, case, 0, n)
            for n, room in enumerate(places.values())
        ]
        arrived = np.count_nonzero(study.workers.map(trial, jobs))
        study.at_least(f"sound at {_IMPAIRED_DB} dB {text}: rooms crossed", arrived, len(places))
    _margins(study, places)
    if study.quick:
        return
    for name in _TARGETS:
        for case, unit in ("microphone", "mm/s"), ("room", "% of its energy a second"):
            borne = study.workers.map(_most_borne, [(name, size, case, n) for n in range(2)])
            text = f"{name} at {_IMPAIRED_DB} dB: the {case} may move by, in two simulated rooms"
            study.note(text, f"{borne[0]:g} and {borne[1]:g} {unit}")
