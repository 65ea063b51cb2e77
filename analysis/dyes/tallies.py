"""One pass over the bursts of a calibration, which sums all that its factors need."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..bursts.data import Bursts
from ..photons import ACCEPTOR_EXCITED, DONOR, Alternation
from ..tasks import MapTasks, Progress
from .label_classes import BOTH, DONOR_ALONE, Sorted, fitted_chain, triples_of_both
from .neighbours import Chain, Surroundings, batches, thinned
from .reconvolution import DecayGrid
from .state_photons import GROUPS
from .triples import Lags, Slots, Triples

FITTED_PHOTONS = 150_000
# Worth sending to another process. Fewer photons than two such tasks stay in this one.
TASK_PHOTONS = 1 << 19


@dataclass(slots=True, eq=False)
class Tallies:
    moments: Floats = field(default_factory=lambda: np.zeros(1))
    """As `Sorted.moments` gives them."""
    triples: Triples | None = None
    """With two lasers."""
    decays: Floats = field(default_factory=lambda: np.zeros(1))
    """With a pulsed one: the histograms of a donor alone, and of one beside its acceptor."""
    sources: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """For each of those, the photons to be expected from either."""
    background: Floats = field(default_factory=lambda: np.zeros(2))

    def add(self, more: "Tallies") -> None:
        self.moments, self.decays = self.moments + more.moments, self.decays + more.decays
        self.sources += more.sources
        self.background += more.background
        if more.triples:
            self.triples = self.triples + more.triples if self.triples else more.triples


def tallies_of(
    bursts: Bursts,
    windows: Alternation | None,
    laser_rate_hz: float | None,
    grid: DecayGrid | None,
    progress: Progress,
    map_tasks: MapTasks,
) -> tuple[Tallies, Lags]:
    few = Surroundings.of(_without_pauses(thinned(bursts, FITTED_PHOTONS), windows))
    lags = Lags.of(few, max(bursts.clock_s, 1 / laser_rate_hz if laser_rate_hz else 0))
    work = partial(_tallied, fitted_chain(few), lags, windows, grid)
    tasks = [(part.start, bursts[part]) for part in batches(bursts, TASK_PHOTONS)]
    total = Tallies()
    for done, more in enumerate((map_tasks if len(tasks) > 2 else map)(work, tasks), 1):
        total.add(more)
        progress(done / len(tasks))
    return total, lags


def _tallied(
    chain: Chain,
    lags: Lags,
    windows: Alternation | None,
    grid: DecayGrid | None,
    task: tuple[int, Bursts],
) -> Tallies:
    (start, bursts), total = task, Tallies()
    for part in batches(bursts):
        photons, first = Surroundings.of(_without_pauses(bursts[part], windows)), start + part.start
        slots = Slots.of(photons, lags)
        chances, around = chain.chances_around(photons, slots.numbers)
        classes = Sorted.of(photons, chances, chain.colours)
        more = Tallies(classes.moments(first))
        if bursts.n_channels > ACCEPTOR_EXCITED:
            more.triples = triples_of_both(slots, around, first)
        if grid:
            weights, places = classes.weights[[DONOR_ALONE, BOTH]], grid.places(photons.bursts)
            groups = (photons.owners + first) % GROUPS
            more.decays = np.concatenate([grid.histograms(places, groups, 1, w) for w in weights])
            more.sources = weights @ classes.donor_sources().T
            more.background = weights @ classes.background[:, DONOR]
        total.add(more)
    return total


def _without_pauses(bursts: Bursts, windows: Alternation | None) -> Bursts:
    """Under µs-ALEX all photons lie in the donor's window. Let time run only in there."""
    if windows is None or not (period := windows.period_ticks):
        return bursts
    start, stop = windows.donor_window
    lit = min(stop, period) - start if start < stop else period - start + stop
    phases = (bursts.ticks - windows.offset_ticks - start) % period
    moves = np.minimum(phases, lit) * (period / lit) - phases
    return replace(
        bursts,
        ticks=bursts.ticks + np.rint(moves).astype(np.int64),
        clock_s=bursts.clock_s * lit / period,
        background_hz=bursts.background_hz * period / lit,
    )
