"""The period with which a detector's light is switched, from the timestamps alone."""

import numpy as np
from scipy import ndimage

from ..arrays import Ints
from ..photons import Photons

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
    counts = np.bincount(photons.detectors)
    best = LEAST_SIGMAS, 0.0, photons.ticks
    for detector in np.argsort(-counts)[: min(np.count_nonzero(counts > NEIGHBOURS), 8)]:
        ticks = photons.ticks[photons.detectors == detector]
        sigmas, cycles = _line(ticks[:PAIRED_PHOTONS], bin_ticks)
        if sigmas > best[0]:
            best = sigmas, cycles / (LAG_BINS * bin_ticks), ticks
    _, per_tick, ticks = best
    return sharpened(ticks, 1 / per_tick, LAG_BINS * bin_ticks / 2) if per_tick else None


def _line(ticks: Ints, bin_ticks: int) -> tuple[float, int]:
    """The strongest line in the spectrum of the lags between photons: its height and place."""
    lags = np.concatenate([ticks[step:] - ticks[:-step] for step in range(1, NEIGHBOURS + 1)])
    pairs = np.bincount(lags[lags < LAG_BINS * bin_ticks] // bin_ticks, minlength=LAG_BINS)
    # Bursts, dead time and afterpulses shape the lags smoothly, or only the first of them.
    smooth = ndimage.uniform_filter1d(pairs.astype(np.float64), LAG_BINS // LEAST_CYCLES)
    spectrum = np.fft.rfft((pairs - smooth) * np.linspace(1, 0, LAG_BINS)).real
    # A line stands above the spectrum at three quarters and at five quarters of its frequency.
    places = np.arange(LEAST_CYCLES, LAG_BINS // 4)
    heights = spectrum[places] - np.maximum(spectrum[3 * places // 4], spectrum[5 * places // 4])
    heights = np.minimum(heights, spectrum[places])
    return heights.max() / np.sqrt(pairs.sum() / 2 + 1), int(places[heights.argmax()])


def sharpened(ticks: Ints, period: float, coherent_ticks: float) -> float:
    """Improve a period that keeps step over `coherent_ticks`, until it does over all the ticks."""
    since = (ticks - ticks[0]).astype(np.float64)
    per_tick, stretch = 1 / period, min(coherent_ticks, since[-1] + 1)
    while True:
        parts = (since * (PARTS / stretch)).astype(np.int64)
        # Stretches without a photon are skipped.
        rows = np.cumsum(np.diff(parts // PARTS, prepend=0) > 0)
        used = slice(np.searchsorted(rows, max(STRETCHES, rows[: PAIRED_PHOTONS // 4][-1])))
        cells = rows[used] * PARTS + parts[used] % PARTS
        angles = -2 * np.pi * (since[used] * per_tick % 1)
        size = (rows[used][-1] + 1) * PARTS
        sums = np.bincount(cells, np.cos(angles), size) + 1j * np.bincount(
            cells, np.sin(angles), size
        )
        power = (np.abs(np.fft.fft(sums.reshape(-1, PARTS), PADDED)) ** 2).sum(axis=0)
        offsets = np.fft.fftfreq(PADDED, 1 / PARTS)
        per_tick += offsets[np.argmax(power * (np.abs(offsets) <= 2))] / stretch
        if stretch > since[-1]:
            break
        stretch = min(GROWTH * stretch, since[-1] + 1)
    # The last step is a line through the phases, which resolves far less than a cycle.
    turns = np.exp(-2j * np.pi * (since * per_tick % 1))
    centred = since - since.mean()
    per_tick += (turns / turns.mean()).imag @ centred / (2 * np.pi * (centred @ centred) + 1)
    period = 1 / per_tick
    doubt = (0.01 + 2 * np.sqrt(turns.size) / abs(turns.sum())) * period**2 / (since[-1] + 1)
    # Lasers that are switched by the card's own clock have a period of whole ticks.
    return round(period) if abs(period - round(period)) < doubt < 0.01 else float(period)
