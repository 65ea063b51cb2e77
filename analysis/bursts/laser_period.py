"""The period with which a detector's light is switched, from the timestamps alone."""

import numpy as np
from scipy import ndimage

from ..arrays import Floats, Ints, Numbers
from ..photons import Photons, detector_counts

# Periods from 2 µs to 2 ms can be found.
LAG_BIN_S, LAG_BINS = 0.5e-6, 1 << 15
LEAST_CYCLES = 8
NEIGHBOURS, PAIRED_PHOTONS = 24, 1 << 15
LEAST_SIGMAS = 8.0
# Each round of sharpening takes stretches this many times as long.
GROWTH = 4
STRETCHES, PARTS, PADDED = 256, 16, 256


def alternation_period(photons: Photons) -> float | None:
    """In ticks: an int where the photons allow a whole number. None if the light is steady."""
    bin_ticks = max(round(LAG_BIN_S / photons.clock_s), 1)
    counts = detector_counts(photons.detectors)
    best = LEAST_SIGMAS, 0.0, photons.ticks
    for detector in np.argsort(-counts)[: min(np.count_nonzero(counts > NEIGHBOURS), 8)]:
        ticks = photons.ticks.compress(photons.detectors == detector)
        sigmas, cycles = _line(ticks[:PAIRED_PHOTONS], bin_ticks)
        if sigmas > best[0]:
            best = sigmas, cycles / (LAG_BINS * bin_ticks), ticks
    _, per_tick, ticks = best
    return sharpened(ticks, 1 / per_tick, LAG_BINS * bin_ticks / 2) if per_tick else None


def _line(ticks: Ints, bin_ticks: int) -> tuple[float, int]:
    """The strongest line in the spectrum of the lags between photons: its height and place."""
    lags = np.full((NEIGHBOURS, ticks.size), LAG_BINS * bin_ticks)
    for step, row in enumerate(lags, 1):
        np.minimum(ticks[step:] - ticks[:-step], row[step:], out=row[step:])
        row //= bin_ticks
    pairs = np.bincount(lags.ravel())[:LAG_BINS]
    # Bursts, dead time and afterpulses shape the lags smoothly, or only the first of them.
    smooth = ndimage.uniform_filter1d(pairs.astype(np.float64), LAG_BINS // LEAST_CYCLES)
    spectrum = np.fft.rfft((pairs - smooth) * np.linspace(1, 0, LAG_BINS)).real
    # A line stands above the spectrum at three quarters and at five quarters of its frequency.
    places = np.arange(LEAST_CYCLES, LAG_BINS // 4)
    heights = spectrum[places] - np.maximum(spectrum[3 * places // 4], spectrum[5 * places // 4])
    heights = np.minimum(heights, spectrum[places])
    return heights.max() / np.sqrt(pairs.sum() / 2 + 1), int(places[heights.argmax()])


def cycles_of(ticks: Numbers, per_tick: float) -> Floats:
    """How far through its cycle each tick is, from 0 to 1. NumPy's % is ten times slower."""
    cycles = ticks * per_tick
    cycles -= np.floor(cycles)
    return cycles


def turns_of(ticks: Numbers, per_tick: float) -> tuple[Numbers, Numbers]:
    """The cosine and the sine of that, in single precision, for which NumPy has vector code."""
    angles = cycles_of(ticks, per_tick).astype(np.float32) * np.float32(2 * np.pi)
    return np.cos(angles), np.sin(angles)


def sharpened(ticks: Ints, period: float, coherent_ticks: float) -> float:
    """Improve a period that keeps step over `coherent_ticks`, until it does over all the ticks."""
    since = (ticks - ticks[0]).astype(np.float64)
    per_tick, stretch = 1 / period, min(coherent_ticks, since[-1] + 1)
    offsets, waves = np.fft.fftfreq(PADDED, 1 / PARTS), np.fft.fft(np.eye(PARTS), PADDED)
    while True:
        parts = (since * (PARTS / stretch)).astype(np.int64)
        firsts = np.flatnonzero(np.append(True, parts[1:] != parts[:-1]))
        rows, columns = np.divmod(parts[firsts], PARTS)
        # Stretches without a photon are skipped.
        rows = np.cumsum(np.diff(rows, prepend=0) > 0)
        n_rows = max(STRETCHES, rows[np.searchsorted(firsts, PAIRED_PHOTONS // 4) - 1])
        used = int(np.searchsorted(rows, n_rows))
        turns = turns_of(since[: np.append(firsts, since.size)[used]], per_tick)
        cosines, sines = (np.add.reduceat(each, firsts[:used]) for each in turns)
        sums = np.zeros((n_rows, PARTS), np.complex128)
        sums[rows[:used], columns[:used]] = cosines - 1j * sines
        # The sum of the stretches' power spectra.
        power = ((sums.conj().T @ sums @ waves) * waves.conj()).real.sum(axis=0)
        per_tick += offsets[np.argmax(power * (np.abs(offsets) <= 2))] / stretch
        if stretch > since[-1]:
            break
        stretch = min(GROWTH * stretch, since[-1] + 1)
    # The last step is a line through the phases, which resolves far less than a cycle.
    cosines, sines = (each.astype(np.float64) for each in turns_of(since, per_tick))
    centred, total = since - since.mean(), complex(cosines.sum(), -sines.sum())
    slope = (complex(cosines @ centred, -sines @ centred) / (total / since.size)).imag
    period = 1 / (per_tick + slope / (2 * np.pi * (centred @ centred) + 1))
    doubt = (0.01 + 2 * np.sqrt(since.size) / abs(total)) * period**2 / (since[-1] + 1)
    # Lasers that are switched by the card's own clock have a period of whole ticks.
    return round(period) if abs(period - round(period)) < doubt < 0.01 else float(period)
