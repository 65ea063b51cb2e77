"""The photons of single molecules, burst after burst, and their binned counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Bytes, Floats, Ints, Words
from ..errors import InputError
from ..photons import retimed
from .settings import BurstSearch, SearchChoice

MAX_CHANNELS = 8


def offsets_of(lengths: ArrayLike) -> Ints:
    """Where each of several runs of these lengths starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def whole_ticks(time_s: float, clock_s: float) -> int:
    return max(round(time_s / clock_s), 1)


def tally(rows: Ints, channels: Bytes, n_rows: int, n_channels: int) -> Ints:
    """(rows, channels): the number of photons in each."""
    cells = rows * n_channels + channels
    return np.bincount(cells, minlength=n_rows * n_channels).reshape(-1, n_channels)


def _gather(offsets: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The rows that belong to the chosen runs, and the offsets of the runs among those rows."""
    lengths = np.diff(offsets)[chosen]
    packed = offsets_of(lengths)
    return np.repeat(offsets[chosen] - packed[:-1], lengths) + np.arange(packed[-1]), packed


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class BinnedBursts:
    """Raw counts in bins of one width. Burst i holds rows `offsets[i]:offsets[i + 1]`."""

    counts: Floats
    """(bins, channels), background included."""
    offsets: Ints
    bin_s: float
    background_hz: Floats
    """(bursts, channels)."""

    def __len__(self) -> int:
        return self.offsets.size - 1

    def __repr__(self) -> str:
        return f"<{len(self)} bursts, {len(self.counts)} bins of {1e3 * self.bin_s:g} ms>"

    def __getitem__(self, which: int | slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[which])  # type: ignore[index]
        rows, offsets = _gather(self.offsets, chosen)
        return replace(
            self,
            counts=self.counts[rows],
            offsets=offsets,
            background_hz=self.background_hz[chosen],
        )

    @property
    def n_channels(self) -> int:
        return self.counts.shape[1]

    def _totals(self) -> Floats:
        running = np.vstack([np.zeros(self.n_channels), np.cumsum(self.counts, axis=0)])
        return np.diff(running[self.offsets], axis=0)

    def _lengths_s(self) -> Floats:
        return np.diff(self.offsets) * self.bin_s


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Bursts:
    """Bursts laid end to end. Burst i holds photons `offsets[i]:offsets[i + 1]`, at least one.

    Index it with a number, a slice, a mask or a list of numbers to get those bursts.
    """

    ticks: Ints
    channels: Bytes
    """0 donor, 1 acceptor, 2 acceptor under its own laser."""
    offsets: Ints
    clock_s: float
    background_hz: Floats
    """(bursts, channels): the background at the time of each burst."""
    start_ticks: Ints
    """Where each burst begins, and so where its first bin does."""
    stop_ticks: Ints
    """The first tick after each burst."""
    recordings: Ints
    """Which recording of a data set each burst is from."""
    detectors: Bytes | None = None
    nanotimes: Words | None = None
    search: BurstSearch | None = None
    """The search that found them, if it is known and was the same for all."""
    choice: SearchChoice | None = None
    """Why it was that search, if it chose itself. `choice.sentence` says so in words."""

    @classmethod
    def from_arrays(
        cls, *, ticks: Sequence[ArrayLike], channels: Sequence[ArrayLike], clock_s: float
    ) -> Self:
        """Take bursts selected elsewhere, one array each. They have no background."""
        if not 0 < clock_s < 1:
            raise InputError(f"clock_s is {clock_s}. Give the length of a tick in seconds.")
        if len(ticks) != len(channels):
            raise InputError(
                f"There are {len(ticks)} arrays of ticks but {len(channels)} of channels. "
                "Give one of each for every burst."
            )
        times = [np.asarray(burst) for burst in ticks]
        colours = [np.asarray(burst) for burst in channels]
        for number, (time, colour) in enumerate(zip(times, colours, strict=True)):
            if time.ndim != 1 or time.size == 0 or time.shape != colour.shape:
                raise InputError(
                    f"Burst {number} has ticks of shape {time.shape} and channels of shape "
                    f"{colour.shape}. Each burst needs two flat arrays of one length, not empty."
                )
        offsets = offsets_of([time.size for time in times])
        all_ticks = _whole_numbers(times, "ticks")
        all_channels = _whole_numbers(colours, "channels")
        if np.any((all_channels < 0) | (all_channels >= MAX_CHANNELS)):
            raise InputError(
                f"Channels run from {all_channels.min()} to {all_channels.max()}. Use 0 for the "
                f"donor, 1 for the acceptor, and 2 to {MAX_CHANNELS - 1} for further streams."
            )
        backward = np.setdiff1d(np.flatnonzero(np.diff(all_ticks) < 0) + 1, offsets)
        if backward.size:
            raise InputError(
                f"The ticks of burst {np.searchsorted(offsets, backward[0]) - 1} run backwards. "
                "Sort its photons by time first."
            )
        return cls(
            ticks=all_ticks,
            channels=all_channels.astype(np.uint8),
            offsets=offsets,
            clock_s=clock_s,
            background_hz=np.zeros((len(times), all_channels.max(initial=1) + 1)),
            start_ticks=all_ticks[offsets[:-1]],
            stop_ticks=all_ticks[offsets[1:] - 1] + 1,
            recordings=np.zeros(len(times), np.int64),
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Bursts"]) -> Self:
        """Join bursts into one data set. Different clocks are brought to the finest."""
        if len({part.n_channels for part in parts}) != 1:
            raise InputError(
                "Only recordings with the same channels form one data set. Analyse those with "
                "and without alternating excitation separately."
            )
        clock_s, search = min(part.clock_s for part in parts), parts[-1].search
        # A search that has yet to choose itself finds nothing, and has no say.
        same = all(part.search == search or _undecided(part) for part in parts)

        def joined(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if any(array is None for array in arrays) else np.concatenate(arrays)

        def times(name: str) -> Ints:
            return np.concatenate(
                [retimed(getattr(part, name), part.clock_s / clock_s) for part in parts]
            )

        return cls(
            ticks=times("ticks"),
            channels=joined("channels"),
            offsets=offsets_of(np.concatenate([part.sizes for part in parts])),
            clock_s=clock_s,
            background_hz=joined("background_hz"),
            start_ticks=times("start_ticks"),
            stop_ticks=times("stop_ticks"),
            recordings=joined("recordings"),
            detectors=joined("detectors"),
            nanotimes=joined("nanotimes"),
            search=search if same else None,
            choice=parts[-1].choice if same else None,
        )

    def __len__(self) -> int:
        return self.offsets.size - 1

    def __repr__(self) -> str:
        return f"<{len(self)} bursts, {self.ticks.size} photons, {self.n_channels} channels>"

    def __getitem__(self, which: int | slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[which])  # type: ignore[index]
        rows, offsets = _gather(self.offsets, chosen)
        return replace(
            self,
            ticks=self.ticks[rows],
            channels=self.channels[rows],
            offsets=offsets,
            background_hz=self.background_hz[chosen],
            start_ticks=self.start_ticks[chosen],
            stop_ticks=self.stop_ticks[chosen],
            recordings=self.recordings[chosen],
            detectors=None if self.detectors is None else self.detectors[rows],
            nanotimes=None if self.nanotimes is None else self.nanotimes[rows],
        )

    @property
    def n_channels(self) -> int:
        return self.background_hz.shape[1]

    @property
    def sizes(self) -> Ints:
        """Photons in each burst."""
        return np.diff(self.offsets)

    @property
    def durations_s(self) -> Floats:
        return (self.stop_ticks - self.start_ticks) * self.clock_s

    @property
    def counts(self) -> Ints:
        """(bursts, channels): raw counts, background included."""
        owners = np.repeat(np.arange(len(self)), self.sizes)
        return tally(owners, self.channels, len(self), self.n_channels)

    def _totals(self) -> Floats:
        return self.counts.astype(np.float64)

    def _lengths_s(self) -> Floats:
        return self.durations_s

    def bin_numbers(self, bin_s: float) -> tuple[Ints, Ints]:
        """Each photon's row in `binned(bin_s)`, and the offsets of the bursts among the rows."""
        bin_ticks = whole_ticks(bin_s, self.clock_s)
        within = (self.ticks - np.repeat(self.start_ticks, self.sizes)) // bin_ticks
        offsets = offsets_of(within[self.offsets[1:] - 1] + 1)
        return within + np.repeat(offsets[:-1], self.sizes), offsets

    def binned(self, bin_s: float) -> BinnedBursts:
        """Count each burst's photons in bins of the whole number of ticks nearest to `bin_s`."""
        rows, offsets = self.bin_numbers(bin_s)
        return BinnedBursts(
            counts=tally(rows, self.channels, int(offsets[-1]), self.n_channels).astype(np.float64),
            offsets=offsets,
            bin_s=whole_ticks(bin_s, self.clock_s) * self.clock_s,
            background_hz=self.background_hz,
        )


def molecules_of(bursts: Bursts | BinnedBursts) -> Ints:
    """A number for each burst, which the pieces of one long trace share."""
    opens = np.ones(len(bursts), np.bool_)
    if isinstance(bursts, Bursts):
        waits = bursts.start_ticks[1:] - bursts.stop_ticks[:-1]
        opens[1:] = (np.abs(waits) > 1) | (np.diff(bursts.recordings) != 0)
    return np.cumsum(opens) - 1


def _undecided(bursts: Bursts) -> bool:
    return bursts.search is not None and bursts.search.kind == "auto"


def _whole_numbers(arrays: list[NDArray[Any]], name: str) -> Ints:
    joined = np.concatenate(arrays) if arrays else np.empty(0, np.int64)
    if joined.dtype.kind not in "iub" and not (
        joined.dtype.kind == "f" and np.all(np.isfinite(joined) & (joined == np.rint(joined)))
    ):
        raise InputError(
            f"The {name} must be whole numbers. Times in seconds become ticks as "
            "numpy.rint(seconds / clock_s)."
        )
    return joined.astype(np.int64)
