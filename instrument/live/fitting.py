"""Refits the latest bursts in a thread, so that a slow fit holds up nothing else."""

import abc
import queue
import threading
import time
from collections.abc import Callable

import numpy as np

from ...analysis.bursts.data import Bursts
from ...analysis.errors import InputError
from ...analysis.fitting import fit_hmm
from ...analysis.hmm.fit import refit_hmm
from ...analysis.hmm.layout import limited_threads, thread_count
from ...analysis.hmm.results import HmmFit
from ...analysis.sample.fit import fit_sample
from ...analysis.tasks import Cancelled
from ...drivers.source import SourceInfo
from ..jobs.analyze import Analysis
from ..jobs.dark_stretches import dark_stretches
from ..jobs.dye_analysis import analyze_dyes
from ..setup import Setup
from .panels import RecentBursts
from .stage import explain
from .wire import Message

FITTED_PHOTONS = 500_000
# The sample model is fitted afresh each time, and so to fewer.
SAMPLED_PHOTONS = 200_000
LEAST_BURSTS = 3
LEAST_PAUSE_S, LONGEST_PAUSE_S = 0.2, 2.0


class Refitter(abc.ABC):
    """Calls `fit` on the latest bursts when new ones have come, and pauses after each fit."""

    def __init__(
        self, max_photons: int, notice: Callable[[str], None], *, in_thread: bool = True
    ) -> None:
        self.messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._recent = RecentBursts(max_photons)
        self._notice, self._in_thread = notice, in_thread
        self._due_photons = 0.0
        self._failed = False
        self._lock = threading.Lock()
        self._fresh, self._over = threading.Event(), threading.Event()
        if in_thread:
            threading.Thread(target=self._work, daemon=True).start()

    def add(self, bursts: Bursts) -> None:
        with self._lock:
            self._recent.add(bursts)
        if self._in_thread:
            self._fresh.set()
        else:
            self._attempt()

    def cancel(self) -> None:
        self._over.set()
        self._fresh.set()

    @abc.abstractmethod
    def fit(self, bursts: Bursts, photons_seen: int) -> None: ...

    def _check_wanted(self, _share: float) -> None:
        if self._over.is_set():
            raise Cancelled

    def _work(self) -> None:
        while self._fresh.wait() and not self._over.is_set():
            self._fresh.clear()
            began_s = time.monotonic()
            self._attempt()
            self._over.wait(min(max(time.monotonic() - began_s, LEAST_PAUSE_S), LONGEST_PAUSE_S))

    def _attempt(self) -> None:
        with self._lock:
            parts, photons_seen = self._recent.parts(), self._recent.photons_seen
        try:
            if photons_seen >= self._due_photons and sum(map(len, parts)) >= LEAST_BURSTS:
                self.fit(Bursts.concatenate(parts), photons_seen)
        except (Cancelled, InputError):
            pass  # Too few data so far. What is really wrong, the final analysis will say.
        except Exception as error:
            if not self._failed:
                self._notice(f"A live fit failed, and recording goes on. {explain(error)}")
            self._failed = True


class LiveLevels(Refitter):
    """The levels of the latest bursts, by the model that the setup asks for."""

    def __init__(self, setup: Setup, source: SourceInfo, notice: Callable[[str], None]) -> None:
        self._setup, self._source = setup, source
        self._previous: HmmFit | None = None
        self._chosen_at = 0
        # The binned methods have no live form. The free HMM stands in for them.
        super().__init__(SAMPLED_PHOTONS if setup.analysis.fits_sample else FITTED_PHOTONS, notice)

    def _fit_sample(self, bursts: Bursts) -> HmmFit:
        sizes, calibration = self._setup.analysis.n_conformations, self._setup.calibration
        with limited_threads(max(thread_count() - 1, 1)):  # One core is the photons' own.
            return fit_sample(bursts, sizes, calibration=calibration, progress=self._check_wanted)

    def _fit_free(self, bursts: Bursts, photons_seen: int) -> HmmFit:
        """The number of states is chosen anew each time the data have doubled."""
        grown = min(2 * self._chosen_at, self._chosen_at + 4 * FITTED_PHOTONS)
        if self._previous is None or photons_seen >= grown:
            fit = fit_hmm(bursts, self._setup.analysis.n_states, progress=self._check_wanted)
            self._chosen_at = photons_seen
        else:
            fit = refit_hmm(bursts, self._previous.n_states, self._previous, self._check_wanted)
        self._previous = fit
        return fit

    def fit(self, bursts: Bursts, photons_seen: int) -> None:
        sample_model = self._setup.analysis.fits_sample
        fit = self._fit_sample(bursts) if sample_model else self._fit_free(bursts, photons_seen)
        dyes = analyze_dyes(bursts, fit, self._setup.calibration)
        analysis = Analysis(
            bursts=bursts, fit=fit, dyes=dyes, setup=self._setup, source=self._source
        )
        self.messages.put(Message("fit", {**analysis.summary(), "final": False}))
        self.messages.put(burst_message(bursts, fit))


def burst_message(bursts: Bursts, fit: HmmFit | None, index: int = -1) -> Message:
    """A burst in bins of 1 ms, with its path and its dark stretches if there is a fit."""
    burst = bursts[index]
    binned = burst.binned(min(1e-3, float(burst.durations_s[0]) / 10))
    counts = binned.counts
    visits = np.flatnonzero(fit.dwells.bursts == index % len(bursts)) if fit else None
    with np.errstate(invalid="ignore"):
        proximity = counts[:, 1] / counts[:, :2].sum(axis=1)
    data = {
        "start_s": burst.start_ticks[0] * burst.clock_s,
        "duration_s": burst.durations_s[0],
        "bin_s": binned.bin_s,
        "levels": fit.levels if fit else [],
    }
    arrays = {
        "counts": counts.astype(np.uint32),
        "proximity": proximity,
        "path_starts_s": fit.dwells.starts_s[visits] if fit else np.empty(0),
        "path_states": fit.dwells.states[visits] if fit else np.empty(0, np.uint8),
    }
    arrays["dark_spans_s"], arrays["dark_kinds"] = dark_stretches(bursts, fit, index)
    return Message("burst", data, arrays)
