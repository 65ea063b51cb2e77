"""The search that chooses itself, from the first seconds of a data set."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Bytes, Floats
from ..photons import ACCEPTOR_EXCITED, IGNORED, DetectorMap, PhotonChunk, no_gaps
from .alternation import search_channels
from .background import SLOT_S, merged, quiet_hz
from .light import Glow, bins_of, counts_in, dark_rates_hz, diffusion_time, glow_of
from .settings import BurstSearch, SearchChoice

# It looks after 2 s, and again whenever the time has grown by a second and by a quarter. It takes
# the first choice that is beyond doubt, or at these limits the likeliest.
FIRST_LOOK_S, MOST_SECONDS, MOST_PHOTONS = 2.0, 180.0, 1 << 21
# The diffusion time that it reports rests on this much, even if the choice took less.
MEASURED_S = 60.0
# The published thresholds ask for 5 ms, and lose most passages of faster molecules.
SLOW_DIFFUSION_S = 3.5e-3
# Light that never changes is a molecule's from this rate on, and background below it.
STEADY_HZ = 20e3
FINE_BIN_S = 100e-6
WINDOWS_US = (1000.0, 500.0, 300.0, 200.0, 100.0, 50.0, 20.0, 10.0)

Stream = tuple[float, DetectorMap, Callable[[], Iterable[PhotonChunk]]]
"""A recording's tick in seconds, its detectors, and a function that starts to read it."""


def choose_search(recordings: Iterable[Stream], search: BurstSearch) -> BurstSearch | SearchChoice:
    """One search for a data set, to give each recording's `BurstFinder`. Only "auto" reads any."""
    if search.kind != "auto":
        return search
    chooser = SearchChooser(search)
    for clock_s, detector_map, chunks in recordings:
        chooser.begin_recording(clock_s, detector_map)
        for chunk in chunks():
            chooser.feed(chunk)
            if chooser.done:
                return chooser.finish()
    return chooser.finish()


class SearchChooser:
    """Watches recordings as one stream without gaps. Where it is cut changes nothing."""

    def __init__(self, search: BurstSearch) -> None:
        self._search = search
        self.choice: SearchChoice | None = None
        """Once it is set, only its diffusion time can still change."""
        self.done = False
        self._times_s: list[Floats] = []
        self._channels: list[Bytes] = []
        self._photons, self._seconds, self._look_s = 0, 0.0, FIRST_LOOK_S
        self._n_channels, self._fine_s = 2, FINE_BIN_S

    def begin_recording(self, clock_s: float, detector_map: DetectorMap) -> None:
        self._clock_s, self._detector_map = clock_s, detector_map
        self._gaps, self._start_s = no_gaps(), self._seconds
        self._first_tick: int | None = None
        if self._photons:
            return
        self._n_channels, alternation = detector_map.n_channels, detector_map.alternation
        self.background_hz = np.array(self._search.background_hz or [0.0] * self._n_channels)
        """Each channel's, as far as it is known before the choice."""
        if alternation is not None and alternation.period_ticks is not None:
            # In whole periods the lasers do not show.
            period_s = alternation.period_ticks * clock_s
            self._fine_s = period_s * max(round(FINE_BIN_S / period_s), 1)

    def feed(self, chunk: PhotonChunk) -> None:
        if self.done:
            return
        times_s, channels = self._observed(chunk)
        if times_s.size == 0:
            return
        self._times_s.append(times_s)
        self._channels.append(channels)
        self._photons, self._seconds = self._photons + times_s.size, float(times_s[-1])
        while not self.done and self._seconds >= self._look_s:
            self._look(self._look_s, last=self._look_s >= MOST_SECONDS)
        if not self.done and self._photons >= MOST_PHOTONS:
            self.finish()

    def finish(self) -> SearchChoice:
        if not self.done:
            self._look(self._seconds, last=True)
        assert self.choice is not None
        return self.choice

    def _observed(self, chunk: PhotonChunk) -> tuple[Floats, Bytes]:
        """The photons that there is room for, on a clock that stops during gaps."""
        channels = search_channels(self._detector_map, chunk)
        ticks, wanted = np.asarray(chunk.ticks, np.int64), channels != IGNORED
        if len(chunk.gaps):
            self._gaps = merged(np.concatenate([self._gaps, chunk.gaps]))
        if len(self._gaps):
            passed = np.searchsorted(self._gaps[:, 1], ticks, "right")
            wanted &= np.searchsorted(self._gaps[:, 0], ticks) <= passed
            ticks = ticks - np.append(0, np.cumsum(np.diff(self._gaps)))[passed]
        if not wanted.all():
            ticks, channels = ticks[wanted], channels[wanted]
        room = slice(MOST_PHOTONS - self._photons)
        if self._first_tick is None and ticks.size:
            self._first_tick = int(ticks[0])
        times_s = (ticks[room] - (self._first_tick or 0)).astype(np.float64)
        times_s *= self._clock_s
        times_s += self._start_s
        return times_s, channels[room]

    def _look(self, seconds: float, last: bool) -> None:
        if len(self._times_s) != 1:
            self._times_s = [np.concatenate([np.empty(0), *self._times_s])]
            self._channels = [np.concatenate([np.empty(0, np.uint8), *self._channels])]
        seen = slice(np.searchsorted(self._times_s[0], seconds))
        times_s, channels = self._times_s[0][seen], self._channels[0][seen]
        known = self._search.background_hz
        background_hz = _quiet_hz(times_s, seconds)
        if self.choice is not None:
            if measured := diffusion_time(times_s, seconds, background_hz, self._fine_s):
                self.choice = replace(self.choice, diffusion_time_ms=1e3 * measured[0])
            if glow := glow_of(times_s, seconds, background_hz, self._fine_s):
                self.choice = replace(self.choice, occupancy=glow.occupancy)
            self.done = True
        else:
            # Photons that are only searched add to the known channels, but do not double them.
            if known is not None and background_hz > 2 * sum(known) + 100:
                background_hz = sum(known)
            self.choice = self._choose(times_s, channels, seconds, background_hz, last)
            diffuses = self.choice is not None and self.choice.diffusion_time_ms is not None
            self.done = self.choice is not None and (last or seconds >= MEASURED_S or not diffuses)
        if self.done:
            self._times_s, self._channels = [], []
        elif self.choice is not None:
            self._look_s = MEASURED_S
        else:
            self._look_s = min(seconds + max(seconds // 4, 1), MOST_SECONDS)
            if known is None:
                of_each = (times_s[channels == channel] for channel in range(self._n_channels))
                self.background_hz = np.array([_quiet_hz(times, seconds) for times in of_each])

    def _choose(
        self, times_s: Floats, channels: Bytes, seconds: float, background_hz: float, last: bool
    ) -> SearchChoice | None:
        glow = glow_of(times_s, seconds, background_hz, self._fine_s)
        # Whether the quietest stretches may well be a molecule's own light.
        never_dark = (
            self._search.background_hz is None
            and background_hz >= STEADY_HZ
            and (glow is None or glow.signal_hz < 3 * background_hz)
        )
        if never_dark and last and (glow is None or glow.skew < 0.5 or glow.wings < 0.12):
            signal_hz = np.count_nonzero(channels < ACCEPTOR_EXCITED) / seconds
            search = self._for_traces(signal_hz, np.zeros(self._n_channels))
            return SearchChoice(search=search, molecules="steady")
        if never_dark and not last and seconds < 10:
            return None
        in_doubt = SearchChoice(search=self._with(kind="threshold"), molecules="unseen")
        if glow is None:
            return in_doubt if last else None

        # Held molecules have no wings, or outlast any passage, or are mostly there and blink.
        flat = glow.wings < 0.12 and glow.flicker_hz < 1.5 * glow.signal_hz
        held = flat or glow.slow_share > 0.5 or glow.skew < 0.5
        sharp = flat and glow.wings < 0.06 and glow.bright_s >= 0.1 and (last or glow.visits >= 5)
        if not never_dark and (sharp or (held and glow.bright_s >= (2 if last else 8))):
            return self._held(times_s, channels, seconds, glow)

        measured = diffusion_time(times_s, seconds, background_hz, self._fine_s)
        if measured is None:
            return in_doubt if last else None
        time_s, passages = measured
        # The logarithm of the time scatters by less than 1 / sqrt(passages).
        margin = abs(math.log(time_s / SLOW_DIFFUSION_S)) * math.sqrt(passages)
        sure = not held and glow.skew > 1 and min(passages, glow.visits) >= 4 and margin >= 2.5
        if not (sure or last):
            return None
        seen = {"diffusion_time_ms": 1e3 * time_s, "occupancy": glow.occupancy}
        if time_s >= SLOW_DIFFUSION_S:
            return SearchChoice(search=self._with(kind="threshold"), molecules="slow", **seen)
        # The quietest stretch may be from before the shutter opened.
        usual_hz = float(np.quantile(counts_in(times_s, 0.02, seconds), 0.25)) / 0.02
        search = self._for_fast(glow, max(background_hz, usual_hz))
        return SearchChoice(search=search, molecules="fast", **seen)

    def _held(self, times_s: Floats, channels: Bytes, seconds: float, glow: Glow) -> SearchChoice:
        dark_hz = dark_rates_hz(times_s, channels, seconds, glow)
        if self._search.background_hz is not None:
            dark_hz = np.array(self._search.background_hz)
        rates_hz = np.zeros(self._n_channels) if dark_hz is None else dark_hz[: self._n_channels]
        # The thresholds see only the light of the donor's laser.
        signal = np.bincount(channels, minlength=3)[: self._n_channels] - rates_hz * seconds
        share = signal[:ACCEPTOR_EXCITED].sum() / max(signal.sum(), 1)
        search = self._for_traces(glow.signal_hz * max(share, 0.1), rates_hz)
        return SearchChoice(search=search, molecules="steady" if dark_hz is None else "held")

    def _for_fast(self, glow: Glow, background_hz: float) -> BurstSearch:
        """The usual window, but longer for dim molecules, and shorter on a high background."""
        longest_us = 1000.0 if glow.flicker_hz < 3e3 else 500.0
        longest_us = min(longest_us, 1e6 * self._search.window_photons / max(4 * background_hz, 1))
        window_us = next((us for us in WINDOWS_US if us <= longest_us), WINDOWS_US[-1])
        return self._with(kind="window", window_us=window_us)

    def _for_traces(self, signal_hz: float, background_hz: Floats) -> BurstSearch:
        """Thresholds just clear of the background, in bins in which a dim molecule reaches them."""
        noise_khz = 1e-3 * float(background_hz[:ACCEPTOR_EXCITED].max())
        for bin_ms in (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0):
            edge_khz = max(4 * math.sqrt(noise_khz * bin_ms), 3) / bin_ms
            # Half as bright as usual and split over two channels, it still has twice this.
            if edge_khz <= 1e-3 * signal_hz / 8:
                break
        edge_khz = float(f"{edge_khz:.2g}")
        return self._with(
            kind="threshold",
            bin_ms=bin_ms,
            edge_khz=min(edge_khz, self._given("start_khz") or math.inf),
            start_khz=max(2 * edge_khz, self._given("edge_khz") or 0),
            max_dip_ms=max(2 * bin_ms, 10.0),
            min_length_ms=0.0,
            min_photons=self._search.fewest_photons,
            background_hz=tuple(np.round(background_hz).tolist()),
        )

    def _given(self, name: str) -> Any:
        """The user's value of a setting, or None if it is left at its default."""
        value = getattr(self._search, name)
        return None if value == getattr(BurstSearch(), name) else value

    def _with(self, kind: Any, **chosen: Any) -> BurstSearch:
        if kind == "threshold" and (self._search.max_length_ms or math.inf) < 5:
            chosen["min_length_ms"] = 0.0  # The usual shortest burst would lie above the longest.
        open_to_choice = {key: value for key, value in chosen.items() if self._given(key) is None}
        return replace(self._search, kind=kind, **open_to_choice)


def _quiet_hz(times_s: Floats, seconds: float) -> float:
    return quiet_hz(bins_of(times_s, SLOT_S), int(seconds / SLOT_S + 1e-6))
