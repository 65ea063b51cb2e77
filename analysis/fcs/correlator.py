"""A streaming multi-tau correlator on photon times, with error bars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bytes, Floats, Ints
from ..errors import InputError
from ..photons import DetectorMap, PhotonChunk, Photons, retimed
from . import multitau
from .settings import STREAM_CHANNELS, FcsSettings, detector_numbers

# The error bars come from the scatter between at most this many stretches, and over half as many.
MOST_SEGMENTS = 40
FOREVER = 1 << 62
# Rounding ticks onto another clock leaves a beat in the lags below this many ticks.
RETIMED_FIRST_LAG = 64
# Rows of the running sums, one column for each lag.
PAIRS, EXPOSURE, EARLIER, LATER = range(4)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Correlation:
    """G(τ) = <a(t) b(t + τ)> / (<a> <b>), which tends to 1. Background is not removed."""

    pair: tuple[str, str]
    lag_s: Floats
    g: Floats
    g_error: Floats
    """One standard error."""
    pairs: Ints
    """The photon pairs counted at each lag."""
    deviations: Floats
    """(stretches, lags): how each stretch of the trace moves g. They carry its covariance."""
    rates_hz: tuple[float, float]
    rate_deviations: Floats
    """(stretches, 2): how each stretch moves the two rates, as shares of them."""
    total_hz: float
    """The rate of the photons that are in either stream."""
    duration_s: float
    """Without the gaps."""
    alternation_s: float | None
    """The period of µs-ALEX, which shows in the curve as a wave."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<correlation of {' and '.join(self.pair)}: {self.lag_s.size} lags>"


class _Run:
    """The sums over a stretch without a gap. Its bins and ticks count from its own start."""

    def __init__(self, levels: Ints, steps: Ints) -> None:
        self._levels, self._steps, self._lags = levels, steps, steps << levels
        self._pairs = np.zeros((levels[-1] + 2) * multitau.ROW, np.int64)
        self._recent = np.zeros((levels[-1] + 1, multitau.LAGS))
        self._later = np.zeros(levels.size)
        self._earlier = 0
        self.kept = np.empty(0, np.int64)
        self.length = 0

    def extend(self, a: Ints, b: Ints, length: int) -> None:
        """Take the photons up to tick `length`. `a` begins with those kept."""
        next_a, end_a = np.searchsorted(a, (self.length, length))
        b = b[slice(*np.searchsorted(b, (self.length, length)))]
        multitau.count_pairs(a[:end_a], b, next_a, self.length, length, self._recent, self._pairs)
        self._earlier += end_a - next_a
        self._later += b.size - (b.searchsorted(self._lags) if self.length < self._lags[-1] else 0)
        self.kept = a[max(end_a - multitau.PIECE_PHOTONS, 0) : end_a].copy()
        self.length = length

    def sums(self) -> Floats:
        """For each lag: the pairs, and the time and the photons that could take part in one."""
        levels, steps = self._levels, self._steps
        backward = self._recent[:, ::-1]
        filled = (self.length & ((1 << levels) - 1)) / (1 << levels)
        too_late = backward.cumsum(axis=1)[levels, steps] - filled * backward[levels, steps]
        pairs = self._pairs[levels * multitau.ROW + steps]
        exposure = np.maximum(self.length - self._lags, 0)
        return np.array([pairs, exposure, self._earlier - too_late, self._later])


class Correlator:
    """Correlates a stream as it comes, in bounded memory. Chunks never change the curve.

    No pair spans a gap. The trace counts from its first photon, and only from `start_s`
    up to `stop_s`.
    """

    def __init__(
        self,
        clock_s: float,
        detector_map: DetectorMap | None,
        settings: FcsSettings | None = None,
        *,
        start_s: float = 0.0,
        stop_s: float | None = None,
    ) -> None:
        if not (0 <= start_s < np.inf and (stop_s is None or stop_s > start_s)):
            raise InputError(
                f"Cannot correlate from {start_s} s to {stop_s} s. Start at 0 or later, "
                "and stop after the start."
            )
        self._settings = settings or FcsSettings()
        self._clock_s, self._part_s = clock_s, (start_s, np.inf if stop_s is None else stop_s)
        self._levels, self._steps = _lag_grid(self._settings.max_lag_s / clock_s)
        self._run: _Run | None = None
        self._closed = np.zeros((4, self._levels.size))
        self._marks: list[Floats] = []
        self._segment_ticks = 1 << max(int(np.log2(1e-3 / clock_s)), 0)
        self._live_ticks = 0
        self._counts = np.zeros(3, np.int64)
        self._retimed = False
        self._alternation_s: float | None = None
        self._held: tuple[Ints, Bytes] = (np.empty(0, np.int64), np.empty(0, np.uint8))
        self._now: int | None = None
        self._gaps: list[tuple[int, int]] = []
        self.next_recording(clock_s, detector_map)

    def next_recording(self, clock_s: float, detector_map: DetectorMap | None) -> None:
        """Go on with another recording of the same sample. No pair spans the two."""
        self._flush()
        self._close_run()
        self._map, self._scale, self._now = detector_map, clock_s / self._clock_s, None
        self._retimed |= self._scale != 1
        self._tables = [_stream_table(name, detector_map) for name in self._settings.pair]
        start, stop = (round(min(time / self._clock_s, FOREVER)) for time in self._part_s)
        self._gaps = [(-FOREVER, start), (stop, FOREVER)]
        if detector_map and detector_map.alternation and detector_map.alternation.period_ticks:
            self._alternation_s = detector_map.alternation.period_ticks * clock_s

    @property
    def done(self) -> bool:
        """Whether the recording has passed `stop_s`, so that the rest need not be read."""
        return self._now is not None and self._now * self._clock_s >= self._part_s[1]

    def feed(self, chunk: PhotonChunk) -> None:
        ticks, gaps, until = chunk.ticks, chunk.gaps, chunk.until_tick
        if self._scale != 1:
            ticks, gaps = retimed(ticks, self._scale), retimed(gaps, self._scale)
            until = int(retimed(np.array(until), self._scale))
        self._gaps = sorted([*self._gaps, *map(tuple, gaps.tolist())])
        if self._now is None:
            if not ticks.size:
                return
            self._now = int(ticks[0])
        member = self._membership(chunk)
        if self._held[0].size:
            ticks, member = np.append(self._held[0], ticks), np.append(self._held[1], member)
        # More photons, or a gap, may still come at the last tick.
        whole = np.searchsorted(ticks, until)
        self._held = ticks[whole:].copy(), member[whole:].copy()
        self._advance(ticks[:whole], member[:whole], until)

    def finish(self) -> Correlation:
        """End the stream, and return its curve."""
        self._flush()
        return self.curve()

    def curve(self) -> Correlation:
        """The curve so far. Raises InputError while a stream has too few photons."""
        for name, count in zip(self._settings.pair, self._counts, strict=False):
            if count < 2:
                raise InputError(
                    f"The stream {name!r} has {count} photon(s) in the part to correlate. Check "
                    "the detectors and the times: `substep info FILE` lists both."
                )
        total = self._sums()
        lags = self._steps << self._levels
        usable = (total[EXPOSURE] > np.maximum(0.1 * self._live_ticks, lags)) & (
            (total[EARLIER] > 0) & (total[LATER] > 0) & (lags >= self._retimed * RETIMED_FIRST_LAG)
        )
        # A last stretch under half the length of the others joins the one before it.
        marks = self._marks[: max(round(self._live_ticks / self._segment_ticks) - 1, 0)]
        if len(marks) < 3 or not usable.any():
            raise InputError("The part to correlate is too short. Take at least 10 ms.")
        parts = np.diff([0 * total, *marks, total], axis=0)[:, :, usable]
        total = total[:, usable]
        per_pair = total[EXPOSURE] / (total[EARLIER] * total[LATER] * (1 << self._levels[usable]))
        g = total[PAIRS] * per_pair
        shares = (parts[:, EXPOSURE:] / total[EXPOSURE:]).transpose(1, 0, 2)
        deviations = parts[:, PAIRS] * per_pair + g * (shares[0] - shares[1] - shares[2])
        unbiased = np.sqrt(len(parts) / (len(parts) - 1))
        deviations *= unbiased
        # A lag with few pairs, or none, must not pass for a precise one.
        few_pairs = np.sqrt(np.clip(total[PAIRS], 1, 10)) * per_pair
        duration_s = self._live_ticks * self._clock_s
        rates = (self._counts / duration_s).tolist()
        return Correlation(
            pair=self._settings.pair,
            lag_s=lags[usable] * self._clock_s,
            g=g,
            g_error=np.maximum(np.linalg.norm(deviations, axis=0), few_pairs),
            pairs=total[PAIRS].astype(np.int64),
            deviations=deviations,
            rates_hz=(rates[0], rates[1]),
            rate_deviations=unbiased * (shares[1:, :, 0] - shares[0, :, 0]).T,
            total_hz=rates[2],
            duration_s=duration_s,
            alternation_s=self._alternation_s,
            warnings=_drift_warnings(parts[:, :, 0]),
        )

    def _membership(self, chunk: PhotonChunk) -> Bytes:
        """Bit 0 marks the photons of the earlier stream, and bit 1 those of the later."""
        (first, first_gated), (second, second_gated) = self._tables
        if not (first_gated or second_gated):
            return (first | second << np.uint8(1)).take(chunk.detectors)
        assert self._map is not None
        keys = (chunk.detectors, self._map.channels(chunk))
        return first.take(keys[first_gated]) | second.take(keys[second_gated]) << np.uint8(1)

    def _flush(self) -> None:
        if self._now is not None and self._held[0].size:
            self._advance(*self._held, self._now + 1)
            self._held = self._held[0][:0], self._held[1][:0]

    def _advance(self, ticks: Ints, member: Bytes, until: int) -> None:
        assert self._now is not None
        while self._now < until:
            gap_start, gap_stop = self._gaps[0]
            if gap_start > self._now:
                end = min(gap_start, until)
                part = slice(*np.searchsorted(ticks, (self._now, end)))
                self._correlate(ticks[part], member[part], self._now, end)
                self._now = end
            else:
                self._close_run()
                self._now = max(self._now, min(gap_stop, until))
                if gap_stop <= until:
                    del self._gaps[0]

    def _correlate(self, ticks: Ints, member: Bytes, start: int, stop: int) -> None:
        run = self._run = self._run or _Run(self._levels, self._steps)
        origin = start - run.length
        a = multitau.select(ticks, member, _HAS_BIT[0], origin, run.kept)
        b = multitau.select(ticks, member, _HAS_BIT[1], origin, run.kept[:0])
        self._counts += (a.size - run.kept.size, b.size, np.count_nonzero(member))
        goal = self._live_ticks + stop - start
        while goal > MOST_SEGMENTS * self._segment_ticks:
            self._segment_ticks *= 2
            self._marks = self._marks[1::2]
        while self._live_ticks < goal:
            mark = (len(self._marks) + 1) * self._segment_ticks
            run.extend(a, b, run.length + min(mark, goal) - self._live_ticks)
            self._live_ticks = min(mark, goal)
            if self._live_ticks == mark:
                self._marks.append(self._sums())

    def _sums(self) -> Floats:
        return self._closed if self._run is None else self._closed + self._run.sums()

    def _close_run(self) -> None:
        self._closed, self._run = self._sums(), None


_HAS_BIT = np.array([[0, 1, 0, 1], [0, 0, 1, 1]], np.uint8)


def _lag_grid(longest_ticks: float) -> tuple[Ints, Ints]:
    """Each lag's level and its number of that level's bins: eight lags to an octave."""
    levels = np.append(np.zeros(7, np.int64), np.repeat(np.arange(56), 8))
    steps = np.append(np.arange(1, 8), np.tile(np.arange(8, 16), 56))
    count = np.searchsorted(steps << levels, longest_ticks) + 1
    return levels[:count], steps[:count]


def _stream_table(name: str, detector_map: DetectorMap | None) -> tuple[Bytes, bool]:
    """Which keys belong to a stream, and whether they are channels rather than detectors."""
    table = np.zeros(256, np.uint8)
    if name not in STREAM_CHANNELS:
        table[list(detector_numbers(name))] = 1
        return table, False
    if detector_map is None:
        raise InputError(
            f"The recording does not say which detectors are {name!r}. Give them, as in "
            "--donor 0,8 --acceptor 1,9, or correlate by number, as in --pair 0,1."
        )
    if detector_map.alternation is not None:
        table[list(STREAM_CHANNELS[name])] = 1
        return table, True
    if name == "acceptor-excited":
        raise InputError("The stream 'acceptor-excited' needs a recording with µs-ALEX or PIE.")
    for channel in STREAM_CHANNELS[name]:
        table[list((detector_map.donor, detector_map.acceptor)[channel])] = 1
    return table, False


def _drift_warnings(parts: Floats) -> tuple[str, ...]:
    """Tell of a count rate that differs between the thirds of the trace beyond its scatter."""
    rates = (parts[:, EARLIER] + parts[:, LATER]) / np.maximum(parts[:, EXPOSURE], 1)
    means = [third.mean() for third in np.array_split(rates, 3)]
    error = np.sqrt(np.mean(np.diff(rates) ** 2) / (len(rates) / 3))
    if np.ptp(means) <= max(5 * error, 0.1 * rates.mean()):
        return ()
    return (
        f"The count rate drifts by {np.ptp(means) / rates.mean():.0%} of its mean, which lifts "
        "the curve. Correlate a steady part of the trace.",
    )


def correlate(
    photons: Photons | Sequence[Photons], settings: FcsSettings | None = None
) -> Correlation:
    """Correlate a recording, or several of one sample. `photons.between` picks a part."""
    recordings = [photons] if isinstance(photons, Photons) else list(photons)
    if not recordings:
        raise InputError("There is nothing to correlate. Give at least one recording.")
    correlator = Correlator(recordings[0].clock_s, recordings[0].detector_map, settings)
    for recording in recordings:
        correlator.next_recording(recording.clock_s, recording.detector_map)
        for chunk in recording.chunks():
            correlator.feed(chunk)
    return correlator.finish()
