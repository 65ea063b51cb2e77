"""Two lasers, as the photons alone show them: their windows, and which detector sees which dye.

Under the acceptor's laser, molecules light up some detectors and leave the others dark. Scatter
and dark counts do not come in bursts, so they are taken out before that is judged.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Flags, Floats, Ints
from ..photons import Alternation, DetectorMap, Photons, phases
from .laser_period import alternation_period, cycles_of, turns_of

BINS = 200
LEAST_PHOTONS = 200
SIGMAS = 6.0
SLOT_S = 1e-3
# An echo or an afterpulse has a few per cent of the pulse that causes it.
LEAST_SECOND_PULSE = 0.2
# Of a pulse's last 40 % over its first, in time: 1 for a bump, 2.7 for a pure decay.
LEAST_SKEW = 1.4
# A donor's detector has no more of its light than this under the acceptor's laser.
MOST_STRAY = 0.1


def burst_weights(photons: Photons) -> Floats:
    """A weight for each photon whose mean is zero for light that does not come in bursts.

    It depends only on how many other photons share its millisecond. If there are no bursts,
    as in a concentrated sample, every weight is 1.
    """
    slots = (photons.ticks - photons.ticks[0]) // max(round(SLOT_S / photons.clock_s), 1)
    counts = np.diff(np.flatnonzero(slots[1:] != slots[:-1]), prepend=-1, append=slots.size - 1)
    weights = np.log(counts) ** 2 - np.sum(np.log1p(counts) ** 2) / (slots[-1] + 1)
    mean = weights @ counts / slots.size
    bunched = mean > 0.25 * np.sqrt((weights - mean) ** 2 @ counts / slots.size)
    return np.repeat(weights / mean, counts) if bunched else np.ones(slots.size)


@dataclass(frozen=True, slots=True, eq=False)
class _Folded:
    """(detectors, bins) over one cycle of the lasers."""

    detectors: Ints
    counts: Floats
    signal: Floats
    """What the molecules give."""
    variance: Floats

    @classmethod
    def of(cls, photons: Photons, bins: Ints, size: int, weights: Floats) -> "_Folded":
        cells = photons.detectors * np.int64(size)
        cells += bins
        rows = int(photons.detectors.max()) + 1
        counts, signal, variance = (
            np.bincount(cells, each, rows * size).reshape(rows, size).astype(np.float64)
            for each in (None, weights, weights**2)
        )
        lit = counts.sum(axis=1) >= LEAST_PHOTONS
        lit &= signal.sum(axis=1) > SIGMAS * np.sqrt(variance.sum(axis=1))
        return cls(np.flatnonzero(lit), counts[lit], signal[lit], variance[lit])

    def split(self, acceptors: Flags, alternation: Alternation) -> DetectorMap:
        return DetectorMap(
            donor=tuple(self.detectors[~acceptors]),
            acceptor=tuple(self.detectors[acceptors]),
            alternation=alternation,
        )


def find_lasers(photons: Photons) -> DetectorMap | None:
    """The detectors and the lasers' windows, or None unless the photons show two lasers."""
    if len(photons) < 5 * LEAST_PHOTONS or np.ptp(photons.detectors) == 0:
        return None
    weights = burst_weights(photons)
    if photons.nanotimes is not None and (found := _interleaved(photons, weights)):
        return found
    short, long = np.quantile(np.diff(photons.ticks), [0.1, 0.9])
    # A test signal is periodic too, but its counts do not come at random as photons do.
    period = alternation_period(photons) if long > 4 * short else None
    if period is None:
        return None
    # An acceptor that is equally bright under both lasers shows half of the period.
    return _alternating(photons, weights, period) or _alternating(photons, weights, 2 * period)


def _runs(values: Floats, length: int) -> Floats:
    """The sum of `length` bins from each bin on, round the cycle."""
    running = np.cumsum(np.concatenate([[0], values, values]))
    return running[length : length + values.size] - running[: values.size]


def _span(start: int, stop: int, size: int) -> Ints:
    return (start + np.arange((stop - start) % size)) % size


def pulse_starts(signal: Floats, variance: Floats) -> list[int]:
    """The bins in which a decay histogram rises steeply, the largest rise first."""
    reach = max(signal.size // 20, 1)
    after, noise = _runs(signal, reach), _runs(variance, reach)
    before = np.roll(after, reach)
    rise = after - before
    steep = (rise > SIGMAS * np.sqrt(noise + np.roll(noise, reach))) & (rise > 0.5 * before)
    steep &= rise == ndimage.maximum_filter1d(rise, 4 * reach + 1, mode="wrap")
    return sorted(np.flatnonzero(steep).tolist(), key=lambda start: -rise[start])


def _interleaved(photons: Photons, weights: Floats) -> DetectorMap | None:
    assert photons.nanotimes is not None
    first, end = int(photons.nanotimes.min()), int(photons.nanotimes.max()) + 1
    width = -(-(end - first) // BINS)
    size = -(-(end - first) // width)
    if size < 20:
        return None
    folded = _Folded.of(
        photons, (photons.nanotimes.astype(np.int64) - first) // width, size, weights
    )
    pulses = [pulse_starts(*each) for each in zip(folded.signal, folded.variance, strict=True)]
    twice = [row for row, starts in enumerate(pulses) if len(starts) > 1]
    if not twice:
        return None
    pair = pulses[max(twice, key=lambda row: folded.signal[row].sum())][:2]

    def laser(start: int) -> int:
        """Which of the pair this pulse is, given that cables differ in length. -1 is neither."""
        apart = [abs((start - each + size // 2) % size - size // 2) for each in pair]
        return int(np.argmin(apart)) if min(apart) <= size // 8 else -1

    bunched = bool(weights.std())
    seen = [{laser(start): start for start in reversed(starts)} for starts in pulses]
    for by_donor, by_acceptor in ((0, 1), (1, 0)):
        # Each window opens before the earliest detector sees its pulse.
        feet = [
            pair[which] + min(
                (_foot(signal, starts[which]) - pair[which] + size // 2) % size - size // 2
                for signal, starts in zip(folded.signal, seen, strict=True)
                if which in starts
            )
            for which in (by_donor, by_acceptor)
        ]  # fmt: skip
        windows = _span(feet[0], feet[1], size), _span(feet[1], feet[0], size)
        if min(window.size for window in windows) < size // 10:
            return None
        acceptors = np.array(
            [
                by_acceptor in starts and _is_fluorescence(signal, *windows, bunched=bunched)
                for signal, starts in zip(folded.signal, seen, strict=True)
            ]
        )
        donors = ~acceptors & np.array([by_donor in starts for starts in seen])
        if donors.any() and any(by_donor in seen[row] for row in np.flatnonzero(acceptors)):
            dark = folded.signal[donors].sum(axis=0)
            # The tail of the donor's own decay may reach far into the other window.
            if _excess(dark, windows[1]).sum() > MOST_STRAY * dark.sum() and any(
                by_acceptor in seen[row] for row in np.flatnonzero(donors)
            ):
                continue
            size_of_donor, decays = _pulse(dark, windows[0])
            if not (bunched or (decays and size_of_donor > MOST_STRAY * folded.signal.sum())):
                continue
            donor_on, acceptor_on = (first + foot % size * width for foot in feet)
            return DetectorMap(
                donor=tuple(folded.detectors[donors]),
                acceptor=tuple(folded.detectors[acceptors]),
                alternation=_pie_windows(donor_on, acceptor_on, _range_end(photons, end)),
            )
    return None


def _foot(signal: Floats, start: int) -> int:
    """A bin safely before the pulse that rises near `start`."""
    reach = max(signal.size // 10, 2)
    near = signal[(start + np.arange(-reach, reach)) % signal.size]
    peak = reach // 2 + int(near[reach // 2 :].argmax())
    low = near[:peak].min()
    foot = int(np.flatnonzero(near[:peak] <= low + 0.1 * (near[peak] - low))[-1])
    return start - reach + foot - max((peak - foot) // 2, 1)


def _excess(signal: Floats, window: Ints) -> Floats:
    """What lies above the level at which the window opens."""
    return signal[window] - max(signal[window[0] - np.arange(4)].mean(), 0)


def _pulse(signal: Floats, window: Ints) -> tuple[float, bool]:
    """A pulse's size, and whether it is shaped like a decay."""
    excess = _excess(signal, window)
    smooth = ndimage.uniform_filter1d(excess, 3)
    # Once it has died away, the rest of the window only adds noise.
    ended = (smooth < 0.03 * smooth.max()) & (np.arange(smooth.size) > smooth.argmax())
    running = np.maximum.accumulate(np.cumsum(excess * (np.cumsum(ended) == 0)))
    shares = running[-1] * np.array([0.1, 0.5, 0.9])
    early, middle, late = np.interp(shares, running, np.arange(running.size))
    return running[-1], bool(late - middle > LEAST_SKEW * (middle - early) + 1)


def _is_fluorescence(signal: Floats, first: Ints, second: Ints, *, bunched: bool) -> bool:
    """Whether a detector's second pulse is neither an echo of its first, nor scatter."""
    (cause, _), (size, decays) = _pulse(signal, first), _pulse(signal, second)
    return size > max(LEAST_SECOND_PULSE * cause, 0) and (decays or (bunched and size > cause))


def _range_end(photons: Photons, end: int) -> int:
    """Past the last nanotime that the rest of the recording may hold."""
    if photons.laser_rate_hz and photons.nanotime_s:
        period = round(1 / (photons.laser_rate_hz * photons.nanotime_s))
        if 0.98 * period <= end <= period + 1:
            return period
    return 1 << (end - 1).bit_length()


def _pie_windows(donor_on: int, acceptor_on: int, end: int) -> Alternation:
    """Windows that fill the range. Where little is lost by it, they are its two halves."""
    early, late = sorted((donor_on, acceptor_on))
    windows = [(early, late), (late, early)]
    if early <= 0.1 * end:
        middle = end // 2 if 0 <= late - end // 2 <= 0.1 * end else late
        windows = [(0, middle), (middle, end)]
    donor, acceptor = windows if donor_on < acceptor_on else windows[::-1]
    return Alternation(donor_window=donor, acceptor_window=acceptor)


def _plateau(
    counts: Floats, lengths: range, *, wraps: bool, variance: float | None = None
) -> tuple[int, int, float]:
    """The start and length of the run that stands out most, and by how many deviations."""
    size, total = counts.size, counts.sum()
    if not lengths:
        return 0, size, 0.0
    running = np.cumsum(np.concatenate([[0], counts, counts]))
    stops = np.array(lengths)[:, None] + np.arange(size)
    runs = np.where(wraps | (stops <= size), running[stops] - running[:size], -np.inf)
    parts = np.array(lengths) / size
    sigmas = (runs.max(axis=1) - parts * total) / np.sqrt(
        max(variance or total, 1) * parts * (1 - parts)
    )
    best = int(np.argmax(np.nan_to_num(sigmas)))
    if not sigmas[best] > 0:
        return 0, size, 0.0
    return int(runs[best].argmax()), lengths[best], float(sigmas[best])


def _alternating(photons: Photons, weights: Floats, period: float) -> DetectorMap | None:
    size = min(BINS, int(period))
    if isinstance(period, int):
        places = phases(photons.ticks, period) * (size / period)
    else:
        places = cycles_of(photons.ticks, 1 / period) * size
    bins = np.minimum(places.astype(np.int64), size - 1)
    folded = _Folded.of(photons, bins, size, weights)
    # With few ticks to a period, some bins hold one more than others.
    ticks = np.diff(np.ceil(np.arange(size + 1) * (period / size))) * (size / period)
    counts = folded.counts / (ticks if isinstance(period, int) else 1)
    guard = max(size // 50, 1)
    options = []
    for row in range(len(counts)):
        lengths = range(size // 8, size - size // 8)
        start, length, sigmas = max(
            _plateau(counts[row], lengths, wraps=True),
            _plateau(folded.signal[row], lengths, wraps=True, variance=folded.variance[row].sum()),
            key=lambda found: found[2],
        )
        lit = _span(start, start + length, size)
        dark = _span(start + length + guard, start - guard, size)
        stray = folded.signal[:, dark].mean(axis=1) / folded.signal[:, lit].mean(axis=1).clip(1e-9)
        doubt = 3 * np.sqrt(folded.variance[row, dark].sum()) / folded.signal[row].sum()
        if sigmas > SIGMAS and (weights.std() == 0 or stray[row] < MOST_STRAY + doubt):
            options.append((abs(stray[row]), row, start, length, dark, stray))
    for least, row, start, length, dark, stray in sorted(options, key=lambda each: each[:2]):
        rest = _span(start + length, start, size)
        lengths = range(max(rest.size // 4, 1), rest.size)
        noise = np.sqrt(folded.variance[:, dark].sum(axis=1))
        acceptors = stray > MOST_STRAY + 2 * least
        acceptors &= folded.signal[:, dark].sum(axis=1) > SIGMAS * noise
        if not acceptors.any() and stray.max() < MOST_STRAY:
            # No molecule has an acceptor, but its laser still adds to the background.
            steps = [_plateau(each[dark], lengths[: -2 * guard], wraps=False) for each in counts]
            acceptors = np.array([on > 0 and sigmas > 2 * SIGMAS for on, _, sigmas in steps])
        if acceptors[row] or not acceptors.any():
            continue
        on, span, sigmas = _plateau(counts[acceptors].sum(axis=0)[rest], lengths, wraps=False)
        under = counts[acceptors].sum(axis=0)[rest]
        if sigmas < SIGMAS or np.delete(under, range(on, on + span)).min() > 0.8 * under.mean():
            on, span = 0, rest.size
        # Where one laser follows the other at once, the bins in which they switch are left out.
        before, after = int(on == 0), int(on + span == rest.size)
        edges = after, length - before, length + on + before, length + on + span - after
        donor_on, donor_off, acceptor_on, acceptor_off = (round(e * period / size) for e in edges)
        return folded.split(
            acceptors,
            Alternation(
                donor_window=(donor_on, donor_off),
                acceptor_window=(acceptor_on, acceptor_off),
                period_ticks=period,
                offset_ticks=round(start * period / size),
            ),
        )
    return None


def shared_photons(photons: Photons, one: Alternation, other: Alternation) -> float:
    """Of the photons that `one` gives to a laser, the share that `other` gives to the same."""
    ours, theirs = (each.excited(photons.ticks, photons.nanotimes) for each in (one, other))
    same = (ours[0] & theirs[0]) | (ours[1] & theirs[1])
    return same.sum() / max(np.sum(ours[0] | ours[1]), 1)


def follows_period(photons: Photons, alternation: Alternation) -> bool:
    """False if there are photons enough to show this µs-ALEX period, and no detector does."""
    assert alternation.period_ticks is not None
    turns = turns_of(photons.ticks, 1 / alternation.period_ticks)
    counts = np.bincount(photons.detectors)
    sums = np.hypot(*(np.bincount(photons.detectors, part) for part in turns))
    return bool(
        counts.max(initial=0) < 10_000 or np.any(sums > 0.05 * counts + 3 * np.sqrt(counts))
    )
