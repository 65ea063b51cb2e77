"""Time-tagged photons, whole or in chunks, and what their detectors mean."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from .arrays import Bytes, Flags, Ints, Words
from .errors import InputError

# A photon's channel. The third exists only with alternating excitation.
DONOR, ACCEPTOR, ACCEPTOR_EXCITED = 0, 1, 2
IGNORED = 255


def no_gaps() -> Ints:
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PhotonChunk:
    """The next photons of a stream, in time order. Neighbours may share a tick."""

    ticks: Ints
    detectors: Bytes
    until_tick: int
    """The stream has reached this tick: no photon here is later, none to come is earlier."""
    nanotimes: Words | None = None
    """Bins since the laser pulse, running forwards."""
    gaps: Ints = field(default_factory=no_gaps)
    """Rows (start, stop) of ticks between which photons are known to be missing.

    A gap arrives no later than the first photon after it, and does not start before
    the previous chunk's `until_tick`.
    """
    extras: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Rows to append to side tables of the archive (markers, truth). Never analysed."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Alternation:
    """When each laser shines. A window is (start, stop), and wraps round if start > stop.

    With a `period_ticks` (µs-ALEX) the windows are in ticks of the period. Without one
    (PIE) they are in nanotime bins. The period need not be a whole number.
    """

    donor_window: tuple[int, int]
    acceptor_window: tuple[int, int]
    period_ticks: int | float | None = None
    offset_ticks: int = 0

    def __post_init__(self) -> None:
        if self.period_ticks is not None and self.period_ticks < 2:
            raise InputError(
                f"period_ticks is {self.period_ticks}. Give the length of one cycle of both "
                "lasers in clock ticks, or leave it out for pulsed interleaved excitation."
            )

    @property
    def kind(self) -> Literal["us-alex", "pie"]:
        return "pie" if self.period_ticks is None else "us-alex"

    @property
    def windows_apart(self) -> bool:
        """Whether each laser has some time, and none of it shared with the other."""
        windows = self.donor_window, self.acceptor_window
        starts = np.array([start for start, _ in windows])
        lit = [_within(starts, *window).tolist() for window in windows]
        return lit == [[True, False], [False, True]]

    def excited(self, ticks: Ints, nanotimes: Words | None) -> tuple[Flags, Flags]:
        """Flag the photons that came under the donor's laser, and under the acceptor's."""
        phase: NDArray[Any]
        if self.period_ticks is not None:
            phase = phases(ticks - self.offset_ticks, self.period_ticks)
        elif nanotimes is not None:
            phase = nanotimes
        else:
            raise InputError(
                "Pulsed interleaved excitation needs nanotimes, and these photons have none. "
                "For µs-ALEX, give period_ticks."
            )
        return _within(phase, *self.donor_window), _within(phase, *self.acceptor_window)


def phases(ticks: Ints, period_ticks: float) -> NDArray[Any]:
    """`ticks % period_ticks`. NumPy divides whole numbers five times as fast as it does that."""
    if isinstance(period_ticks, float):
        return ticks % period_ticks
    return ticks - ticks // period_ticks * period_ticks


def _within(phase: NDArray[Any], start: int, stop: int) -> Flags:
    return (phase >= start) & (phase < stop) if start <= stop else (phase >= start) | (phase < stop)


@dataclass(frozen=True, slots=True, kw_only=True)
class DetectorMap:
    """Which detector sees which colour and polarisation. Other detectors are ignored."""

    donor: tuple[int, ...] = (0,)
    acceptor: tuple[int, ...] = (1,)
    parallel: tuple[int, ...] = ()
    perpendicular: tuple[int, ...] = ()
    alternation: Alternation | None = None
    one_laser: bool = False
    """Take the recording as made with one laser, even if its photons seem to show two."""

    def __post_init__(self) -> None:
        if self.one_laser and self.alternation:
            raise InputError("one_laser is set beside an alternation. Keep one of the two.")
        for name in ("donor", "acceptor", "parallel", "perpendicular"):
            numbers = tuple(int(number) for number in getattr(self, name))
            object.__setattr__(self, name, numbers)
            if any(not 0 <= number <= 255 for number in numbers):
                raise InputError(
                    f"{name} is {list(numbers)}, but detectors are numbered from 0 to 255. "
                    "`substep info FILE` lists those of a recording."
                )
        for one, other in (("donor", "acceptor"), ("parallel", "perpendicular")):
            if both := set(getattr(self, one)) & set(getattr(self, other)):
                raise InputError(
                    f"Detector {min(both)} is named as both {one} and {other}. "
                    "Keep it in one of the two."
                )

    @property
    def n_channels(self) -> int:
        return 2 if self.alternation is None else 3

    def channels(self, photons: "PhotonChunk | Photons") -> Bytes:
        """Give each photon its channel: DONOR, ACCEPTOR, ACCEPTOR_EXCITED or IGNORED."""
        return self._channels(photons, IGNORED)

    def _channels(self, photons: "PhotonChunk | Photons", stray: int) -> Bytes:
        """The same, but the donor's photons under the acceptor's laser alone get `stray`."""
        # Comparing bytes is far quicker than looking them up, even for a dozen detectors.
        colours = np.full(photons.detectors.shape, IGNORED, np.uint8)
        for channel, numbers in ((DONOR, self.donor), (ACCEPTOR, self.acceptor)):
            for number in numbers:
                _put(colours, photons.detectors == number, channel)
        if self.alternation is None:
            return colours
        by_donor, by_acceptor = self.alternation.excited(photons.ticks, photons.nanotimes)
        channels = colours.copy()
        _put(channels, ~by_donor, IGNORED)
        _put(channels, by_acceptor & (colours == ACCEPTOR), ACCEPTOR_EXCITED)
        _put(channels, by_acceptor & ~by_donor & (colours == DONOR), stray)
        return channels


def _put(values: Bytes, where: Flags, value: int) -> None:
    """`values[where] = value` without a branch, which random flags would make slow."""
    values ^= (values ^ value) * where.view(np.uint8)


def detector_counts(detectors: Bytes) -> Ints:
    """The photons on each of the 256 detectors."""
    highest = int(detectors.max(initial=0))
    if highest >= 16:
        return np.bincount(detectors, minlength=256)
    counts = np.zeros(256, np.int64)
    counts[: highest + 1] = [np.count_nonzero(detectors == each) for each in range(highest + 1)]
    return counts


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Photons:
    """A whole recording in memory."""

    ticks: Ints
    detectors: Bytes
    clock_s: float
    detector_map: DetectorMap | None = None
    """None if the recording does not say which detector is which."""
    nanotimes: Words | None = None
    nanotime_s: float | None = None
    laser_rate_hz: float | None = None
    gaps: Ints = field(default_factory=no_gaps)
    start_tick: int = 0
    end_tick: int = 0
    """Where the recording stopped. It is never before the last photon."""

    def __post_init__(self) -> None:
        if not 0 < self.clock_s < 1:
            raise InputError(f"clock_s is {self.clock_s}. Give the length of a tick in seconds.")
        object.__setattr__(self, "ticks", np.ascontiguousarray(self.ticks, np.int64))
        object.__setattr__(self, "detectors", np.ascontiguousarray(self.detectors, np.uint8))
        for name, values in (("detectors", self.detectors), ("nanotimes", self.nanotimes)):
            if values is not None and values.shape != self.ticks.shape:
                raise InputError(
                    f"There are {self.ticks.size} ticks but {values.size} {name}. "
                    "Give one of each for every photon."
                )
        if np.any(self.ticks[1:] < self.ticks[:-1]):
            raise InputError("Timestamps run backwards. Sort the photons by time first.")
        if self.ticks.size:
            object.__setattr__(self, "end_tick", max(self.end_tick, int(self.ticks[-1])))

    def __len__(self) -> int:
        return self.ticks.size

    def __repr__(self) -> str:
        roles, colours = self.detector_map, "colours unknown"
        if roles:
            colours = f"donor {list(roles.donor)}, acceptor {list(roles.acceptor)}"
            colours += f", {roles.alternation.kind}" if roles.alternation else ""
        return f"<{len(self):,} photons in {self.duration_s:.4g} s: {colours}>"

    @property
    def duration_s(self) -> float:
        return (self.end_tick - self.start_tick) * self.clock_s

    def between(self, start_s: float, stop_s: float) -> Self:
        """Return the part from `start_s` up to `stop_s`, with its ticks unchanged."""
        start = max(round(start_s / self.clock_s), self.start_tick)
        stop = round(min(stop_s / self.clock_s, self.end_tick + 1))
        if start >= stop:
            raise InputError(
                f"Nothing lies between {start_s:g} s and {stop_s:g} s. Choose times from "
                f"{self.start_tick * self.clock_s:g} s to {self.end_tick * self.clock_s:g} s."
            )
        part = slice(*np.searchsorted(self.ticks, [start, stop]))
        return replace(
            self,
            ticks=self.ticks[part],
            detectors=self.detectors[part],
            nanotimes=None if self.nanotimes is None else self.nanotimes[part],
            gaps=self.gaps[(self.gaps[:, 1] >= start) & (self.gaps[:, 0] < stop)].clip(start, stop),
            start_tick=start,
            end_tick=min(stop, self.end_tick),
        )

    def chunks(self, size: int = 1 << 20) -> Iterator[PhotonChunk]:
        """Yield the photons as a stream. There is always at least one chunk."""
        gaps_sent = 0
        for first in range(0, max(len(self), 1), size):
            part = slice(first, first + size)
            last = part.stop >= len(self)
            until = self.end_tick if last else int(self.ticks[part.stop - 1])
            gaps_due = len(self.gaps) if last else int(np.sum(self.gaps[:, 0] <= until))
            yield PhotonChunk(
                ticks=self.ticks[part],
                detectors=self.detectors[part],
                nanotimes=None if self.nanotimes is None else self.nanotimes[part],
                until_tick=until,
                gaps=self.gaps[gaps_sent:gaps_due],
            )
            gaps_sent = gaps_due


def retimed(ticks: Ints, factor: float) -> Ints:
    """The same times on a clock that ticks `factor` times as often."""
    if factor == 1:
        return ticks
    scaled = np.rint(ticks * factor)
    if np.abs(scaled).max(initial=0) >= 2.0**62:
        raise InputError(
            "The times of one recording are too large for the finer clock of another. "
            "Analyse the files with different clocks separately."
        )
    return scaled.astype(np.int64)
