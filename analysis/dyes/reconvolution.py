"""Fitting the donor's decays with the instrument's response, pulse after pulse."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage, optimize, special

from ..arrays import Flags, Floats, Ints
from ..bursts.data import Bursts
from ..bursts.lasers import pulse_starts
from ..errors import InputError
from ..photons import DONOR, DetectorMap
from .anisotropy import polarised_detectors
from .response import Response, bin_ns_of
from .state_photons import GROUPS

BIN_NS, MOST_BINS = 0.05, 2048
LEAST_PHOTONS = 100
# So much of each end of the range is left out, where converters roll off.
ROLL_OFF = 0.02
RESPONSE_DRAWS = 16


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DecayGrid:
    """The bins in which the donor's decays are fitted, and the detectors that show a pulse."""

    width: int
    """In nanotime bins."""
    bin_ns: float
    period: int
    usable: Flags
    detectors: Ints
    rises: Floats
    """For each detector, the bin near which its pulse rises."""
    weights: Floats
    """1, or 2G for a perpendicular detector: that sum is free of the molecule's rotation."""

    @classmethod
    def of(
        cls,
        bursts: Bursts,
        detector_map: DetectorMap,
        nanotime_s: float | None,
        laser_rate_hz: float | None,
        g_factor: float,
    ) -> "DecayGrid":
        fine_ns = bin_ns_of(nanotime_s, None if bursts.detectors is None else bursts.nanotimes)
        assert bursts.nanotimes is not None
        assert bursts.detectors is not None
        first, end = (
            int(bursts.nanotimes.min(initial=65535)),
            int(bursts.nanotimes.max(initial=0)) + 1,
        )
        width = max(int(BIN_NS / fine_ns + 1e-6), -(-end // MOST_BINS), 1)
        size, donor = -(-end // width), bursts.channels == DONOR
        cells = bursts.detectors[donor].astype(np.int64) * size + bursts.nanotimes[donor] // width
        counts = np.bincount(cells, minlength=256 * size).reshape(256, size).astype(np.float64)

        starts = np.arange(size) * width
        margin = ROLL_OFF * (end - first)
        usable = starts + width > first
        windows = detector_map.alternation
        if windows and windows.kind == "pie":
            for edge in (starts, starts + width - 1):
                usable &= windows.excited(edge, edge.astype(np.uint16))[0]
        usable &= (starts >= first + margin) & (starts + width <= end - margin)
        rises = {}
        for detector in np.flatnonzero(counts.sum(axis=1) >= LEAST_PHOTONS):
            # Where nothing is recorded, the edge of the range must not pass for a pulse.
            row = counts[detector]
            lit = np.flatnonzero(usable)
            level = np.minimum(row[lit[:5]].mean(), row[lit[-5:]].mean()) if lit.size > 9 else 0
            row = np.where(usable, row, np.maximum(row, level))
            if lit.size > 9 and (pulses := pulse_starts(row, row + 1)):
                rises[detector] = pulses
        if not rises:
            raise InputError("The donor's nanotimes show no decay. Lifetimes need a pulsed laser.")

        period = round(1e9 / (laser_rate_hz * fine_ns * width)) if laser_rate_hz else size
        strongest = max(rises, key=lambda detector: counts[detector].sum())
        period = _repeat(counts[strongest], rises[strongest]) or min(period, 4 * size)
        detectors = np.array(list(rises))
        perpendicular = np.isin(detectors, polarised_detectors(detector_map, DONOR)[1])
        # A period is no whole number of bins, so only the one round the first pulse is fitted.
        since = np.arange(size) - rises[strongest][0]
        if size > period + 1:
            opens = min(max(-period // 8, since[0]), since[-1] + 1 - period)
            usable &= (since >= opens) & (since < opens + period)
        return cls(
            width=width,
            bin_ns=fine_ns * width,
            period=period,
            usable=usable,
            detectors=detectors,
            rises=np.array([_half_height(counts[each], rises[each][0]) for each in detectors]),
            weights=np.where(perpendicular, 2 * g_factor, 1.0),
        )

    def places(self, bursts: Bursts) -> Ints:
        """Each photon's place in a flattened table of (detectors, usable bins), or -1."""
        assert bursts.nanotimes is not None
        assert bursts.detectors is not None
        table = np.full((256, self.usable.size), -1)
        cells = np.arange(self.detectors.size * self.usable.sum())
        table[np.ix_(self.detectors, self.usable)] = cells.reshape(self.detectors.size, -1)
        places = table[bursts.detectors, bursts.nanotimes // self.width]
        return np.where(bursts.channels == DONOR, places, -1)

    def histograms(
        self, places: Ints, cells: Ints, rows: int, weights: Floats | None = None
    ) -> Floats:
        """(rows, GROUPS, detectors, usable bins), from each photon's cell in the first two."""
        shape, known = (rows, GROUPS, self.detectors.size, self.usable.sum()), places >= 0
        flat = cells[known] * (shape[2] * shape[3]) + places[known]
        counted = None if weights is None else weights[known]
        return np.bincount(flat, counted, int(np.prod(shape))).reshape(shape).astype(np.float64)


def _half_height(counts: Floats, near: int) -> float:
    reach = max(counts.size // 20, 2)
    around = ndimage.uniform_filter1d(counts, 3, mode="wrap").take(
        range(near - reach, near + reach), mode="wrap"
    )
    peak = int(around.argmax())
    low = np.flatnonzero(around[:peak] < (around[peak] + around.min()) / 2)
    return near - reach + (low[-1] + 1.0 if low.size else peak)


def _repeat(counts: Floats, pulses: list[int]) -> int | None:
    """The laser's period in bins, if the range holds several pulses of like size."""
    reach = max(counts.size // 20, 1)
    heights = [counts[start : start + reach].sum() for start in pulses]
    alike = sorted(
        _half_height(counts, p) for p, h in zip(pulses, heights, strict=True) if h > heights[0] / 2
    )
    return round(np.diff(alike).min()) if len(alike) > 1 else None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DecayFit:
    ns: Floats
    """Of each component. NaN where the photons do not fix it."""
    moves: Floats
    """(components, GROUPS): how far each group of bursts moves the logarithm of `ns`."""
    response_errors: Floats
    """The same logarithm's standard error from the noise of a measured response."""
    model: Floats
    """(rows, detectors, usable bins)."""
    pulses: Floats
    """(detectors, period): each response, at its fitted place."""
    noise: Floats
    """(detectors, usable bins): scatter and dark counts, for each count of the background given."""
    origin: Literal["file", "scatter", "edge"]


def decay_spectra(lifetimes_bins: Floats, period: int) -> Floats:
    """The transform of an exponential that starts anywhere in bin 0, and piles up for ever."""
    tau, turn = lifetimes_bins[..., None], np.exp(-2j * np.pi * fft.rfftfreq(period))
    lost = -np.expm1(-1 / tau)
    return 1 - tau * lost + tau * lost**2 * turn / (1 - (1 - lost) * turn)


def _measured(grid: DecayGrid, response: Response | None) -> list[tuple[Floats, Floats] | None]:
    """Each detector's response and its variance. A file's best one serves those that it lacks."""
    if response is None:
        return [None] * grid.detectors.size
    best = max(response.signals, key=lambda detector: response.signals[detector].sum())
    sources = [each if each in response.signals else best for each in grid.detectors.tolist()]
    if response.origin == "scatter" and sources != grid.detectors.tolist():
        return [None] * grid.detectors.size
    return [(response.signals[each], response.variances[each]) for each in sources]


def fit_decays(
    grid: DecayGrid,
    counts: Floats,
    mixing: Floats,
    background: Floats,
    response: Response | None,
    *,
    spread: bool = False,
) -> DecayFit:
    """Poisson maximum likelihood of `grid.histograms`, with one component for each row.

    `mixing` gives each row's shares of the components, and `background` its expected counts of
    that. With `spread`, a component is two exponentials, and its lifetime their mean by amplitude.
    """
    data = counts.sum(axis=1)
    n_rows, n_detectors, _ = data.shape
    measured = _measured(grid, response)
    shapes = [each and each[0] for each in measured]
    bins = np.flatnonzero(grid.usable) % grid.period
    edges = np.arange(grid.period + 1) - grid.period // 2
    totals = data.sum(axis=2) + 1

    def pulse(detector: int, place: float, log_width: float, shape: Floats | None) -> Floats:
        whole = round(grid.rises[detector])
        if shape is None or response is None:
            running = special.ndtr((edges - place) * np.exp(-log_width))
        else:
            running = np.append(0, np.cumsum(shape)) / shape.sum()
            times = (
                (np.arange(running.size) - np.argmax(running > 0.5)) * response.bin_ns / grid.bin_ns
            )
            running = np.interp(edges - place, times, running)
        return np.roll(np.diff(running), whole + edges[0])

    sizes = [n_rows, n_rows * spread, *[n_detectors] * 3, *[totals.size] * 2]

    def expected(x: Floats, shapes: list[Floats | None] = shapes) -> tuple[Floats, Floats]:
        log_taus, widths, places, log_widths, scatter, signal, flat = np.split(
            x, np.cumsum(sizes)[:-1]
        )
        pulses = np.array([*map(pulse, range(n_detectors), places, log_widths, shapes)])
        spectra = decay_spectra(np.exp(log_taus), grid.period)
        if spread:
            parts = 1 + np.sqrt(widths) * np.array([[-1], [1]])
            spectra = (
                decay_spectra(np.exp(log_taus) * parts, grid.period) * parts[..., None]
            ).mean(0)
        decays = fft.irfft((mixing @ spectra)[:, None] * fft.rfft(pulses), grid.period)
        model = (signal.reshape(totals.shape) * totals)[..., None] * decays[..., bins]
        model += (flat.reshape(totals.shape) * totals)[..., None] / bins.size
        model += np.multiply.outer(background, scatter[:, None] * pulses[:, bins])
        return np.maximum(model, 1e-6), pulses

    # Start from the floor, and from the mean delay of what lies above it.
    floors = np.quantile(ndimage.uniform_filter1d(data, bins.size // 10 + 1), 0.1, axis=2)
    delays = (bins - grid.rises[:, None] + grid.period // 20) % grid.period - grid.period // 20
    above = (data - floors[..., None]) * (delays < grid.period / 3)
    taus = ((above * delays).sum(axis=(1, 2)) / above.sum(axis=(1, 2)).clip(1)).clip(
        3, grid.period / 3
    )
    flat = (floors * bins.size / totals).ravel().clip(0.01, 0.9)
    reach = grid.period / 10
    table = [
        (np.log(taus), np.log(0.3), np.log(3 * grid.period)),
        (0.05, 1e-6, 0.9),
        (0, -reach, reach),
        (np.log(2), np.log(0.15), np.log(reach + 3)),
        (0, -0.3, 1.5),
        (1 - flat, 0, 100),
        (flat, 1e-7, 2),
    ]
    x, low, high = np.hstack(
        [
            [np.broadcast_to(each, size) for each in row]
            for row, size in zip(table, sizes, strict=True)
        ]
    )
    weights = grid.weights[:, None]

    def slopes(x: Floats) -> Floats:
        """(parameters, cells). Amplitudes of different histograms are stepped together."""
        model, shared = expected(x)[0], x.size - 2 * totals.size
        steps = [*np.eye(x.size)[:shared], *np.repeat(np.eye(3)[1:], [shared, *sizes[-2:]], axis=1)]
        changes = [(expected(x + 1e-6 * step)[0] - model) * 1e6 for step in steps]
        own = np.eye(totals.size).reshape(-1, n_rows, n_detectors, 1)
        return np.concatenate([changes[:-2], own * changes[-2], own * changes[-1]]).reshape(
            x.size, -1
        )

    def misfit(x: Floats) -> float:
        return float(np.sum(weights * special.kl_div(data, expected(x)[0])))

    # Fisher scoring, with each step held within the limits.
    current = misfit(x)
    for _ in range(60):
        model, by_x = expected(x)[0], slopes(x)
        # Bins that expect next to nothing must not pin the parameters.
        scaled = by_x * (weights / np.maximum(model, 1e-3)).ravel()
        information = scaled @ by_x.T + 1e-3 * np.eye(x.size)
        root = np.linalg.cholesky(information)
        target = np.linalg.solve(root, scaled @ (data - model).ravel())
        limits = np.maximum(low - x, -2), np.minimum(high - x, 2)
        step = optimize.lsq_linear(root.T, target, limits, method="bvls").x
        for length in 0.4 ** np.arange(8):
            if (trial := misfit(x + length * step)) < current:
                x = x + length * step
                break
        gain, current = current - trial, min(current, trial)
        if gain < 1e-3:
            break

    model, pulses = expected(x)
    inverse = np.linalg.inv(information)[:n_rows]
    influence = inverse @ scaled
    moves = influence @ np.moveaxis(counts, 1, -1).reshape(-1, GROUPS)
    rng, drawn = np.random.default_rng(0), np.zeros((RESPONSE_DRAWS, n_rows))
    for draw in drawn if measured[0] else ():
        noisy = [each and rng.normal(each[0], np.sqrt(each[1])) for each in measured]
        draw[:] = influence @ (expected(x, noisy)[0] - model).ravel()
    # Beyond a factor of two there is no decay to speak of.
    fixed = (np.diag(inverse) < 0.35**2) & (x > low + 1e-6)[:n_rows] & (x < high - 1e-6)[:n_rows]
    *_, scatter, _, flat = np.split(x, np.cumsum(sizes)[:-1])
    floor = (flat.reshape(totals.shape) * totals).sum(axis=0) / max(background.sum(), 1) / bins.size
    noise = scatter[:, None] * pulses[:, bins] + floor[:, None]
    return DecayFit(
        ns=np.where(fixed, np.exp(x[:n_rows]) * grid.bin_ns, np.nan),
        moves=moves - moves.mean(axis=1, keepdims=True),
        response_errors=np.sqrt(np.mean(drawn**2, axis=0)),
        model=model,
        pulses=pulses,
        noise=noise,
        origin=response.origin if response and measured[0] else "edge",
    )
