"""Runs an experiment to its end, on any number of workers, with the same result."""

import contextlib
import time
from pathlib import Path

from tqdm import tqdm

from ..files.documents import Table
from ..files.text import PathLike, blaming
from .batches import run_batch, trial_at
from .experiment import Experiment
from .journal import Journal
from .results import Results
from .tally import Counts, Tally
from .workers import Workers

#: Seconds between updates of the progress bar. They are rare off a terminal, where each one stays
#: in the log.
_TERMINAL_UPDATE_SECONDS, _LOG_UPDATE_SECONDS = 0.2, 5
#: Batches in flight per worker, so that a worker finds its next one waiting.
_BATCHES_PER_WORKER = 2
#: Unfinished points per worker that may get the next batch, so that choosing stays cheap in a long
#: sweep.
_POINTS_PER_WORKER = 4
#: The most batches per worker that a point may have started but not counted. Behind a slow batch,
#: these may all turn out unneeded.
_MOST_AHEAD_PER_WORKER = 8


class _Point:
    """Batches count strictly in order, and for each receiver only until it is done. So the result
    is the same however many more were started, and whichever ended first."""

    def __init__(self, experiment: Experiment, values: Table) -> None:
        trial = trial_at(experiment, values)
        trial.check()
        self.labels = {**values, "esn0_db": trial.esn0_db, "ebn0_db": trial.ebn0_db}
        self._stop, self._batch_frames = experiment.stop, trial.batch_frames
        self.tallies = [Tally() for _ in experiment.receivers]
        self.counted = self._next = 0
        self._early: dict[int, dict[int, Counts]] = {}

    def _share(self, tally: Tally) -> float:
        """How much of its work this receiver has done."""
        stop = self._stop
        enough = min(tally.frame_errors / stop.frame_errors, tally.frames / max(stop.min_frames, 1))
        return min(max(enough, tally.frames / stop.max_frames), 1)

    def progress(self) -> float:
        return sum(map(self._share, self.tallies)) / len(self.tallies)

    def active(self) -> list[int]:
        return [index for index, tally in enumerate(self.tallies) if self._share(tally) < 1]

    def ahead(self) -> int | None:
        """How many batches are started but not counted, or None if no more are needed."""
        self._next = max(self._next, self.counted)
        while self._next in self._early:
            self._next += 1
        return (
            self._next - self.counted if self.active() and self._frames_of(self._next) > 0 else None
        )

    def _frames_of(self, batch: int) -> int:
        return min(self._batch_frames, self._stop.max_frames - batch * self._batch_frames)

    def start(self) -> tuple[int, list[int], int]:
        self._next += 1
        return self._next - 1, self.active(), self._frames_of(self._next - 1)

    def take(self, batch: int, receivers: list[int], counts: list[Counts]) -> None:
        self._early[batch] = dict(zip(receivers, counts, strict=True))
        while self.counted in self._early:
            found = self._early.pop(self.counted)
            for index in self.active():
                self.tallies[index].add(found[index])
            self.counted += 1


class Campaign:
    """Constructing it checks the whole experiment."""

    def __init__(self, source: PathLike | Table | Experiment, quick: bool = False) -> None:
        self.experiment = experiment = (
            source if isinstance(source, Experiment) else Experiment.load(source, quick)
        )
        with blaming("experiment" if isinstance(source, dict | Experiment) else source):
            self._points = [_Point(experiment, values) for values in experiment.points]
            experiment.note_own_parts()
            self._fingerprint = experiment.fingerprint()
        experiment.locate = None

    def run(
        self, folder: PathLike | None, workers: Workers, progress: bool, plot: bool = True
    ) -> Results:
        if folder is None:
            self._work(workers, None, progress)
            return self._results()
        folder = Path(folder).expanduser()
        with contextlib.closing(Journal(folder, self._fingerprint)) as journal:
            for record in journal.batches():
                self._points[record["point"]].take(
                    record["batch"], record["receivers"], record["counts"]
                )
            try:
                self._work(workers, journal, progress)
            except KeyboardInterrupt:
                self._results().save(folder, plot)
                raise
            results = self._results()
            results.save(folder, plot)
        return results

    def _work(self, workers: Workers, journal: Journal | None, progress: bool) -> None:
        # Forked workers have the user's parts already, and plain pickle could not send them.
        self.experiment.sends_own_parts = workers.remote
        points, shown = self._points, 0.0
        form = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        with tqdm(
            total=len(points),
            desc=self.experiment.name,
            bar_format=form,
            disable=not progress,
            leave=False,
        ) as bar:
            unfinished = list(range(len(points)))
            while unfinished := [index for index in unfinished if points[index].active()]:
                self._fill(workers, unfinished)
                for (index, batch, receivers), counts in workers.collect():
                    if journal:
                        journal.append(
                            {
                                "point": index,
                                "batch": batch,
                                "receivers": receivers,
                                "counts": counts,
                            }
                        )
                    points[index].take(batch, receivers, counts)
                if progress and time.monotonic() > shown + (
                    _TERMINAL_UPDATE_SECONDS if bar.fp.isatty() else _LOG_UPDATE_SECONDS
                ):
                    shown = time.monotonic()
                    tallies = [tally for point in points for tally in point.tallies]
                    bar.n = sum(point.progress() for point in points)
                    frames = sum(t.frames for t in tallies)
                    errors = sum(t.frame_errors for t in tallies)
                    bar.set_postfix_str(f"{frames:,} frames, {errors:,} wrong")
        if workers.busy:
            workers.abandon()

    def _fill(self, workers: Workers, unfinished: list[int]) -> None:
        """Starts the batches that are least likely to turn out unneeded."""
        size = workers.size
        while workers.busy < _BATCHES_PER_WORKER * size - 1:
            candidates = [
                (self._points[index].ahead(), index)
                for index in unfinished[: _POINTS_PER_WORKER * size]
            ]
            ahead, index = min(
                ((a, i) for a, i in candidates if a is not None),
                default=(_MOST_AHEAD_PER_WORKER * size, 0),
            )
            if ahead >= _MOST_AHEAD_PER_WORKER * size:
                return
            batch, receivers, frames = self._points[index].start()
            workers.submit(
                (index, batch, receivers),
                run_batch,
                self.experiment,
                index,
                batch,
                receivers,
                frames,
            )

    def _results(self) -> Results:
        experiment, rows, series = self.experiment, [], []
        for index, name in enumerate(experiment.receivers):
            for point in self._points:
                labels, tally = {"receiver": name, **point.labels}, point.tallies[index]
                rows += [labels | row for row in tally.rows()]
                series += [labels | row for row in tally.series(experiment.run.series_frames)]
        complete = not any(point.active() for point in self._points)
        return Results(
            experiment.name,
            list(experiment.sweep),
            rows,
            series,
            {**experiment.stored(), "complete": complete},
        )


def simulate(
    experiment: PathLike | Table,
    folder: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    quick: bool = False,
    progress: bool = False,
) -> Results:
    """Runs an experiment, and returns its error rates. They do not depend on the workers.

    Args:
        experiment: A TOML file, an earlier results.json, or a dict of the same keys.
        folder: Where results and plots are written, and from where a run that was stopped resumes.
            With None, nothing is written.
        workers: The number of local processes, by default one per core.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        quick: Whether to put in the values of the experiment's [quick] table, for a short run.
        progress: Whether to show a progress bar.
    """
    campaign = Campaign(experiment, quick)
    with Workers(workers, scheduler) as pool:
        return campaign.run(folder, pool, progress)
