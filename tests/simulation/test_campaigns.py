import copy
import csv
import json
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.simulation.tally import Tally
from scipy import special
from support.commands import COMMAND, turboeq
from support.signals import ROOT

UNCODED = {
    "link": {"constellation": "bpsk", "code": {"type": "uncoded", "k": 1000}},
    "receivers": [{"type": "turbo", "equalizer": "map", "iterations": 1}],
    "sweep": {"ebn0_db": [0, 6, 20]},
    "stop": {"frame_errors": 300, "max_frames": 500},
}
FADING = """
seed = 3
channel = { type = "jakes", taps = "taps.txt", doppler = 1e-4 }
receivers = [
  { type = "adaptive" },
  { name = "mine", type = "turbo", equalizer = "careful", iterations = 2 },
]
sweep = { esn0_db = [4, 10] }
stop = { frame_errors = 1500, max_frames = 12000 }
run = { batch_frames = 200, warmup_frames = 5, series_frames = 50, by_iteration = true }
[link]
pilots = 11
code = { type = "nr_ldpc", k = 100, n = 200 }
"""
PLUGIN = """
from gnuradio import turboeq as tq

@tq.part("equalizer", "careful")
def careful(taps, constellation, noise_var, margin: float = 2.0):
    return tq.MapEqualizer(taps, constellation, margin * noise_var)
"""


def test_uncoded_bpsk_equals_the_formula_and_no_errors_give_a_bound(tmp_path):
    results = tq.simulate(UNCODED, tmp_path, workers=1)
    for row in results.rows[:2]:
        assert (
            row["ber_low"]
            < special.erfc(10 ** (row["ebn0_db"] / 20)) / 2
            < row["ber_high"]
            < 1.25 * row["ber_low"]
        )
        assert 300 <= row["frame_errors"] < 370
    assert (results.rows[2]["fer"], results.rows[2]["frames"]) == (0, 500)
    assert results.rows[2]["fer_high"] == pytest.approx(1 - 0.025 ** (1 / 500))
    assert "<7.4e-03" in results.table()
    assert [row["frames"] for row in csv.DictReader((tmp_path / "results.csv").open())] == [
        str(row["frames"]) for row in results.rows
    ]
    assert tq.Results.load(tmp_path).rows == results.rows
    assert all((tmp_path / name).stat().st_size > 5000 for name in ("ber.png", "fer.pdf", "mi.png"))


def test_receivers_see_the_same_bits_fading_and_noise():
    experiment = {
        **UNCODED,
        "channel": {"type": "jakes", "taps": "flat", "doppler": 1e-6},
        "sweep": {"ebn0_db": 5},
    }
    experiment["receivers"] = [{**UNCODED["receivers"][0], "name": name} for name in "ab"]
    first, second = tq.simulate(experiment, workers=1).rows
    assert first["bit_errors"] == second["bit_errors"] > 0


@pytest.mark.parametrize("fade", [1, 50])
def test_intervals_cover_the_truth_when_errors_come_in_frames_and_fades(rng, fade):
    covered = 0
    for _ in range(200):
        tally = Tally()
        for _ in range(12):
            errors = np.repeat(rng.random(200 // fade) < 0.1, fade) * rng.integers(1, 40, 200)
            sums = {
                "bit_errors": errors.sum(),
                "bit_error_squares": (errors**2).sum(),
                "frame_errors": np.count_nonzero(errors),
            }
            tally.add(
                {
                    "frames": 200,
                    "bits": 20_000,
                    "fades": 200 / fade,
                    **{key: [value] for key, value in sums.items()},
                }
            )
        (row,) = tally.rows()
        covered += (
            row["fer_low"] < 0.1 < row["fer_high"] and row["ber_low"] < 0.02 < row["ber_high"]
        )
    assert 180 <= covered < 200


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments of a campaign with a user's part and file, and the files that it must give."""
    folder = tmp_path_factory.mktemp("job")
    for name, text in (("fading.toml", FADING), ("parts.py", PLUGIN), ("taps.txt", "0.8, 0.6")):
        (folder / name).write_text(text)
    arguments = ["simulate", str(folder / "fading.toml"), "--plugin", str(folder / "parts.py")]
    turboeq(*arguments, "-o", folder / "plain", "--workers", 1)
    return arguments, outputs(folder / "plain")


def outputs(folder):
    return [(folder / name).read_bytes() for name in ("results.csv", "series.csv")]


def batches(folder):
    journal = folder / "batches.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def wait_for_batches(process, folder, count):
    while batches(folder) < count:
        assert process.poll() is None
        time.sleep(0.005)


def test_ctrl_c_kill_and_a_full_disk_lose_nothing(job, tmp_path):
    arguments = [*job[0], "-o", str(tmp_path)]
    for number, code, workers in ((signal.SIGINT, 130, "2"), (signal.SIGKILL, -9, "3")):
        process = subprocess.Popen(
            [*COMMAND, *arguments, "--workers", workers],
            start_new_session=True,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for_batches(process, tmp_path, batches(tmp_path) + 8)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        assert (
            b"Traceback" not in process.communicate(timeout=60)[1]
        )  # it also waits for the workers to go
        assert process.returncode == code
    kept = (tmp_path / "batches.jsonl").read_bytes()
    room = (tmp_path / "batches.jsonl").stat().st_size + 3000

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    assert "run the same command again" in turboeq(
        *arguments, "--workers", 1, code=2, preexec_fn=small_disk
    )
    turboeq(*arguments, "--workers", 3)
    assert (tmp_path / "batches.jsonl").read_bytes().startswith(kept[: kept.rindex(b"\n")])
    assert outputs(tmp_path) == job[1]
    done = batches(tmp_path)
    turboeq(*arguments)
    assert batches(tmp_path) == done


def test_a_worker_killed_midway_is_replaced(job, tmp_path):
    with subprocess.Popen([*COMMAND, *job[0], "-o", tmp_path, "--workers", "2"]) as process:
        wait_for_batches(process, tmp_path, 8)
        with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
            os.kill(int(children.read().split()[0]), signal.SIGKILL)
    assert process.returncode == 0
    assert outputs(tmp_path) == job[1]


def test_dask_gives_the_same_with_a_worker_killed_midway(job, tmp_path):
    address = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(name, *arguments):
        return subprocess.Popen(
            [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{name}",
                "--scheduler-file",
                address,
                *local,
                *arguments,
            ],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
        )

    cluster = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        while not (address.exists() and address.read_text().endswith("}")):
            assert cluster[0].poll() is None
            time.sleep(0.05)
        with subprocess.Popen(
            [
                *COMMAND,
                *job[0],
                "-o",
                tmp_path / "out",
                "--scheduler",
                json.loads(address.read_text())["address"],
            ]
        ) as process:
            wait_for_batches(process, tmp_path / "out", 25)
            cluster[1].kill()
        assert process.returncode == 0
    finally:
        for member in cluster:
            member.kill()
            member.wait()
    assert outputs(tmp_path / "out") == job[1]


def test_results_json_repeats_the_run_without_its_files(job, tmp_path):
    stored = os.path.join(os.path.dirname(job[0][1]), "plain", "results.json")
    (tmp_path / "results.json").write_bytes(open(stored, "rb").read())  # noqa: SIM115
    assert "'careful'" in turboeq(
        "simulate", tmp_path / "results.json", "-o", tmp_path / "again", code=2
    )
    turboeq("simulate", tmp_path / "results.json", *job[0][2:], "-o", tmp_path / "again")
    assert outputs(tmp_path / "again") == job[1]
    turboeq("plot", stored, tmp_path / "again", "-y", "fer", "-o", tmp_path / "both.png")
    assert (tmp_path / "both.png").stat().st_size > 10_000


def test_a_changed_experiment_or_file_neither_mixes_nor_destroys(tmp_path):
    (tmp_path / "taps.txt").write_text("1")
    experiment = {**UNCODED, "channel": {"taps": str(tmp_path / "taps.txt")}}
    tq.simulate(experiment, tmp_path / "out", workers=1)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(tq.FileFormatError, match="different experiment"):
        tq.simulate({**experiment, "seed": 1}, tmp_path / "out")
    (tmp_path / "taps.txt").write_text("1 0.1")
    with pytest.raises(tq.FileFormatError, match="different experiment"):
        tq.simulate(experiment, tmp_path / "out")
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_a_channel_of_ones_own_from_python():
    @tq.part("channel", "halve")
    class Halve(tq.Channel):
        def apply(self, samples):
            return samples / 2

    receivers = [{"type": "turbo", "equalizer": {"type": "map", "taps": [0.5]}}]
    (row,) = tq.simulate(
        {**UNCODED, "channel": "halve", "receivers": receivers, "sweep": {"ebn0_db": 6.0206}},
        workers=2,
    ).rows
    assert row["ber"] == pytest.approx(special.erfc(1) / 2, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ("stpo", {}, "unknown key 'stpo'. Did you mean 'stop'"),
        ("stop.max_frame", 5, "unknown key 'stop.max_frame'. Did you mean 'max_frames'"),
        ("stop.max_frames", "many", "stop.max_frames must be a whole number, not 'many'"),
        ("stop.min_frames", 501, "min_frames must be.*501"),
        ("link.code.type", "ldpc", "link.code.type cannot be 'ldpc'. Did you mean 'nr_ldpc'"),
        ("link.code.type", "os.system", "link.code.type cannot be"),
        ("link.constellation", "64qma", "Did you mean '64qam'"),
        ("sweep.snr_db", [1], "unknown key 'sweep.snr_db'. Did you mean 'esn0_db'"),
        ("sweep.esn0_db", [1], "exactly one of"),
        ("sweep.ebn0_db", ["1"], "sweep.ebn0_db must be a finite number"),
        ("sweep.link", {"pilot": [1]}, "unknown key 'link.pilot'"),
        ("channel", {"type": "jakes", "taps": "flat"}, "channel.doppler is missing"),
        ("channel", {"taps": [1] * 30}, r"receivers\[turbo\].equalizer: memory 29 .* states"),
        ("receivers", [{"type": "adaptive"}], "0 pilots"),
        ("receivers", [{"type": "harq"}], "link must be a HarqLink"),
        (
            "receivers",
            [{"type": "turbo", "equalizer": "ftn"}],
            "waveform must be a MulticarrierFtn",
        ),
        ("receivers", [UNCODED["receivers"][0]] * 2, "two are called 'turbo'"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, keys, value, message):
    table = experiment = copy.deepcopy(UNCODED)
    *path, last = keys.split(".")
    for key in path:
        table = table[key]
    table[last] = value
    with pytest.raises(ValueError, match=message):
        tq.simulate(experiment, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "examples/experiments").rglob("*.toml")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_every_shipped_experiment_is_valid(path):
    from gnuradio.turboeq.simulation.batches import trial_at
    from gnuradio.turboeq.simulation.experiment import Experiment

    experiment = Experiment.load(path)
    trial = trial_at(experiment, experiment.points[-1])
    trial.check()
    assert trial.batch_frames > 0
