"""What counts as a burst."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from ..arrays import Flags
from ..errors import InputError
from .selection import Counted, check_range, within

# Longer bursts are cut into pieces, so that an endless one needs no more memory than others.
MAX_BURST_PHOTONS = 32768
MAX_WINDOW_S = 0.05
RANGES = ("e_range", "s_range", "fret_2cde_range", "alex_2cde_range")

Kind = Literal["threshold", "window", "dual", "auto"]


@dataclass(frozen=True, slots=True, kw_only=True)
class BurstSearch:
    """How bursts are found. The defaults are the published thresholds, made for liposomes."""

    kind: Kind = "threshold"
    """By "threshold" on bins, by a sliding "window", or by a "dual" window on both channels.

    With "auto" the first seconds of the photons choose, and set what is left at its default."""

    bin_ms: float = 1.0
    """Threshold search: the width of a bin."""
    start_khz: float = 10.0
    """Threshold search: a burst needs a bin this far above background, in either channel."""
    edge_khz: float = 4.0
    """Threshold search: it extends over the neighbouring bins that lie this far above."""
    max_dip_ms: float = 15.0
    """Threshold search: bursts are joined across dips up to this length."""

    window_photons: int = 10
    """Window search: a burst lasts while this many photons in a row fit into the window."""
    window_us: float = 500.0
    """Window search: the length of the window."""
    window_factor: float | None = None
    """Window search: in place of window_us, ask for this many times the background rate."""

    min_length_ms: float | None = None
    """The shortest burst kept. Unset, it is 5 for the threshold search and 0 for the others."""
    max_length_ms: float | None = None
    """The longest burst kept."""
    min_photons: int | None = None
    """The smallest burst kept. Unset, it is 1 for the threshold search and 30 for the others."""
    max_photons: int | None = None
    """The largest burst kept."""
    e_range: tuple[float, float] | None = None
    """Keep the bursts whose uncorrected E lies in this range."""
    s_range: tuple[float, float] | None = None
    """Keep the bursts whose uncorrected stoichiometry lies in this range. Needs ALEX or PIE."""
    fret_2cde_range: tuple[float, float] | None = None
    """Keep the bursts whose FRET-2CDE lies in this range. A static one has about 10."""
    alex_2cde_range: tuple[float, float] | None = None
    """The same for ALEX-2CDE, which blinking and bleaching raise. Needs ALEX or PIE."""

    background_hz: tuple[float, ...] | None = None
    """Each channel's background, if known from a run on buffer. Unset, it follows the data."""
    background_window_s: float = 10.0
    """The running background looks this far back."""

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(f"kind is {self.kind!r}. Use auto, threshold, window or dual.")
        self._require("bin_ms", 1e-3, 1e3, "1 suits liposomes, and 0.2 small molecules")
        self._require("start_khz", 1e-3, 1e6, "10 is the published value")
        self._require("edge_khz", 1e-3, self.start_khz, "It cannot lie above start_khz")
        self._require("max_dip_ms", 0, 1e3, "15 is the published value")
        self._require("window_photons", 2, 1000, "5 to 20 are usual")
        self._require("window_us", 1e-3, 1e6 * MAX_WINDOW_S, "500 is usual")
        self._require("window_factor", 1, 1e4, "6 is usual")
        self._require("min_length_ms", 0, 1e4, "5 is the published value")
        self._require("max_length_ms", self.shortest_ms, math.inf, "Lower min_length_ms too")
        self._require("min_photons", 0, MAX_BURST_PHOTONS, "30 to 100 are usual")
        self._require("max_photons", self.fewest_photons, math.inf, "Lower min_photons too")
        self._require("background_window_s", 1, 600, "10 suits most samples")
        for name in RANGES:
            check_range(name, getattr(self, name))
        if self.background_hz is not None:
            rates = tuple(float(rate) for rate in self.background_hz)
            object.__setattr__(self, "background_hz", rates)
            if len(rates) not in (2, 3) or not all(0 <= rate < math.inf for rate in rates):
                raise InputError(
                    f"background_hz is {list(rates)}. Give the donor's and the acceptor's counts "
                    "a second, and with alternation a third for the acceptor under its own laser."
                )

    def _require(self, name: str, low: float, high: float, advice: str) -> None:
        value = getattr(self, name)
        if value is not None and not low <= value <= high:
            limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(f"{name} is {value:g}, but must be {limits}. {advice}.")

    @property
    def shortest_ms(self) -> float:
        usual = 5.0 if self.kind == "threshold" else 0.0
        return usual if self.min_length_ms is None else self.min_length_ms

    @property
    def fewest_photons(self) -> int:
        usual = 1 if self.kind == "threshold" else 30
        return usual if self.min_photons is None else self.min_photons

    def selected(self, bursts: Counted) -> Flags:
        """Flag those within the upper limits and the ranges. The search applies the lower ones."""
        return within(
            bursts,
            photons=None if self.max_photons is None else (0, self.max_photons),
            length_ms=None if self.max_length_ms is None else (0, self.max_length_ms),
            **{name.removesuffix("_range"): getattr(self, name) for name in RANGES},
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchChoice:
    """What `BurstSearch(kind="auto")` saw in the photons, and the search that it chose."""

    search: BurstSearch
    molecules: Literal["fast", "slow", "held", "steady", "unseen"]
    """Diffusing fast or slowly; held still, with or without darkness between; or too few."""
    diffusion_time_ms: float | None = None
    """Of those that diffuse. It is rough: `fit_fcs` measures it properly."""
    occupancy: float | None = None
    """The mean number of those in the focus, from the skew of the count rate. It is rough too."""

    @property
    def sentence(self) -> str:
        if self.molecules == "unseen":
            return "Too few molecules passed to choose a search, so the published thresholds apply."
        if self.molecules == "steady":
            return (
                "The light never goes dark, so it is taken as the trace of one immobilised "
                "molecule, without background. If the sample diffuses, dilute it."
            )
        search = self.search
        if self.diffusion_time_ms is None:
            rates_hz = search.background_hz or ()
            rates = " + ".join(f"{rate:g}" for rate in rates_hz)
            background = f"a background of {rates} Hz" if any(rates_hz) else "no background"
            return (
                "The molecules are immobilised or trapped, so each stretch of light is one trace, "
                f"with {background}."
            )
        if search.kind == "threshold":
            how = f"thresholds of {search.start_khz:g} and {search.edge_khz:g} kHz"
        elif search.window_factor is None:
            how = f"a sliding window of {search.window_photons} photons in {search.window_us:g} µs"
        else:
            how = f"a sliding window at {search.window_factor:g} times the background"
        time_ms = float(f"{self.diffusion_time_ms:.2g}")
        return f"The diffusion time is about {time_ms:g} ms, so bursts are found by {how}."
