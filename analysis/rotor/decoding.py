"""Where each molecule's ring stood, photon by photon, and how fast it turned."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bytes, Flags, Floats, Ints, Numbers
from ..bursts.data import BinnedBursts, Bursts, molecules_of
from ..hmm.paths import dwells_of
from ..hmm.scheme.bins import bins_of
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..sample.fits import Fit
from .guesses import ring_of

# A figure shows so many molecules, and so many visits of each.
SHOWN_MOLECULES, SHOWN_VISITS = 5, 40


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Staircase:
    """One entry for each visit to a stop. The pieces of a long trace are one molecule."""

    molecules: Ints
    bursts: Ints
    starts_s: Floats
    """From the start of the molecule's first burst."""
    durations_s: Floats
    angles_deg: Floats
    """They count up the prevailing way, and on past 360. NaN while no stop is seen."""
    idle: Flags

    def speeds(self) -> dict[str, Floats | Ints | Flags]:
        """A row for each molecule. Its speed is NaN if it was never seen at a stop."""
        lit, count = np.isfinite(self.angles_deg), int(self.molecules[-1]) + 1
        owners, first = self.molecules[lit], np.flatnonzero(np.diff(self.molecules, prepend=-1))
        jumps = np.diff(self.angles_deg[lit], prepend=0) * (np.diff(owners, prepend=-1) == 0)

        def total(of_visits: Numbers | Flags) -> Numbers:
            return np.bincount(owners, of_visits, count)

        # The ring turns on through a blink, but is lost from sight after its last stop.
        opens_s, closes_s = np.full(count, np.nan), np.full(count, np.nan)
        np.fmin.at(opens_s, owners, self.starts_s[lit])
        np.fmax.at(closes_s, owners, (self.starts_s + self.durations_s)[lit])
        turns, seen_s = total(jumps) / 360, closes_s - opens_s
        return {
            "molecule": np.arange(count) + 1,
            "first_burst": self.bursts[first] + 1,
            "seen_ms": 1e3 * np.nan_to_num(seen_s),
            "turning": total(self.durations_s[lit] * np.where(self.idle[lit], -1, 1)) > 0,
            "steps": total(np.abs(jumps) > 1e-6).astype(np.int64),
            "turns": turns,
            "turns_per_s": turns / seen_s.clip(1e-12),
        }

    def longest(self, count: int) -> Ints:
        """The turning molecules that were seen for longest, in their order."""
        speeds = self.speeds()
        turning = np.flatnonzero(speeds["turning"])
        return np.sort(turning[np.argsort(-1.0 * speeds["seen_ms"][turning])[:count]])

    def of(self, molecule: int, most_visits: int | None = None) -> tuple[Floats, Floats]:
        """The edges of its visits in ms, and their angles."""
        mine = np.flatnonzero(self.molecules == molecule)[:most_visits]
        end_s = self.starts_s[mine[-1]] + self.durations_s[mine[-1]]
        return 1e3 * np.append(self.starts_s[mine], end_s), self.angles_deg[mine]


def decoded(trial: Fit, ranks: Ints) -> Bytes:
    """For each photon or bin: the rank of its stop, that plus S if idle, or 2·S if none is seen."""
    data, wiring, count = trial.data, trial.model.wiring, int(ranks.max()) + 1
    steps = bins_of(data.bursts, data.shares, data.bins.bin_s)
    turning = ring_of(trial).sheets * ranks.size
    into = np.eye(count, dtype=np.float32)[np.resize(ranks, wiring.places)]
    path = []
    for posterior in SchemeLikelihood(steps, wiring).posteriors(trial.parameters):
        bright = trial.model.with_both_dyes(posterior)
        lit, idle = bright.sum(axis=1), bright[:, turning:].sum(axis=1)
        stops = (bright @ into).argmax(axis=1) + count * (2 * idle > lit)
        path.append(np.where(lit > 0.5, stops, 2 * count).astype(np.uint8))
    return np.concatenate(path)[steps.bin_of]


def staircase_of(bursts: Bursts | BinnedBursts, path: Bytes, angles_deg: Floats) -> Staircase:
    dwells, count = dwells_of(bursts, path), angles_deg.size
    of_bursts, offsets_s = molecules_of(bursts), np.zeros(len(bursts))
    if isinstance(bursts, Bursts):
        firsts = np.searchsorted(of_bursts, of_bursts)
        offsets_s = (bursts.start_ticks - bursts.start_ticks[firsts]) * bursts.clock_s
    molecules, lit = of_bursts[dwells.bursts], dwells.states < 2 * count
    idle = dwells.states // count == 1

    at, owners = angles_deg[dwells.states[lit] % count], molecules[lit]
    jumps = 180 - (180 - np.diff(at, prepend=0)) % 360
    # A stop and its mirror image share a level, so an idle molecule may seem to jump.
    jumps[idle[lit] & np.roll(idle[lit], 1)] = 0
    is_first, so_far = np.diff(owners, prepend=-1) > 0, np.cumsum(jumps)
    angles = np.full(lit.size, np.nan)
    angles[lit] = so_far + (at - so_far)[is_first][np.cumsum(is_first) - 1]
    return Staircase(
        molecules=molecules,
        bursts=dwells.bursts,
        starts_s=dwells.starts_s + offsets_s[dwells.bursts],
        durations_s=dwells.durations_s,
        angles_deg=angles,
        idle=idle,
    )
