"""The setup file's sections for the card, the laser and the shutter."""

import math
from dataclasses import dataclass, fields
from typing import Any, Literal

from ..analysis.errors import InputError

PerCard = float | tuple[float, ...] | None
"""One value for all cards, or one for each. None leaves it to the .set file or the card."""
PerInput = PerCard
"""One value for all inputs, or one for each of `inputs`. None takes the vendor's example's."""


def one_of(values: Any, index: int) -> Any:
    """The value for one card or input, where a setting has one for all or one for each."""
    if isinstance(values, tuple | list):
        return values[min(index, len(values) - 1)] if values else None
    return values


@dataclass(frozen=True, slots=True)
class Model:
    driver: str
    """The folder of `drivers` whose `card.connect` opens it."""
    keys: frozenset[str]
    """The settings that it takes. Any other must keep its default."""


def _keys(names: str) -> frozenset[str]:
    return frozenset(names.split())


# laser_rate_hz and second_card_offset_ticks also serve to read .spc files.
_ANY_CARD = _keys(
    "model library serial_numbers sync_threshold_mv sync_divider laser_rate_hz require_sync "
    "markers trigger second_card_offset_ticks"
)
_ZERO_CROSSINGS = _keys("cfd_zero_cross_mv sync_zero_cross_mv")
_SPC_ONLY = _keys(
    "dll_simulation set_files cfd_limit_low_mv cfd_limit_high_mv cfd_holdoff_ns sync_holdoff_ns "
    "tac_range_ns tac_gain tac_offset_percent tac_limit_low_percent tac_limit_high_percent "
    "routing_delay_ns dither_range nanotime_bins clock master_clock synchronised_start "
    "second_card_detector"
)
_HARP = _keys("mode inputs input_threshold_mv input_offset_ps sync_offset_ps resolution_ps")
_PER_INPUT = _keys("input_threshold_mv input_offset_ps cfd_zero_cross_mv")
MODELS = {
    **dict.fromkeys(
        ("spc-150", "spc-152", "spc-160", "spc-180", "spc-630"),
        Model("spc", _ANY_CARD | _ZERO_CROSSINGS | _SPC_ONLY),
    ),
    "multiharp": Model("harp", _ANY_CARD | _HARP | _keys("input_edge sync_edge")),
    "hydraharp": Model("harp", _ANY_CARD | _HARP | _ZERO_CROSSINGS),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class CardSettings:
    """The photon-counting card. A CFD, SYNC or TAC value may be a list, with one for each card."""

    model: Literal[
        "simulated", "spc-152", "spc-150", "spc-160", "spc-180", "spc-630", "multiharp", "hydraharp"
    ] = "simulated"
    """One of "simulated"; Becker & Hickl's "spc-152" (two SPC-150 cards), "spc-150" (one),
    "spc-160", "spc-180" or "spc-630"; PicoQuant's "multiharp" or "hydraharp"."""
    library: str | None = None
    """The path of spcm64.dll, mhlib64.dll or hhlib64.dll, if it is not where the vendor's
    installer puts it."""
    dll_simulation: bool = False
    """Use the SPCM DLL's own made-up data, to test the installation without a card."""
    serial_numbers: tuple[str, ...] = ()
    """Which cards to use, the master first. By default, the first that the DLL lists. Two numbers
    make a pair of SPC-160 or SPC-180 cards."""
    set_files: tuple[str, ...] = ()
    """Vendor .set files to take CFD, SYNC and TAC values from. Values given here win."""
    cfd_limit_low_mv: PerCard = None
    """The detector threshold, from -500 to 0."""
    cfd_limit_high_mv: PerCard = None
    """The upper detector limit (SPC-630 only)."""
    cfd_zero_cross_mv: PerCard = None
    """The detector's zero-crossing level, from -96 to 96. HydraHarp: 0 to 40, and 10 if unset."""
    cfd_holdoff_ns: PerCard = None
    """The detector's hold-off time (SPC-630 only)."""
    sync_threshold_mv: PerCard = None
    """The SYNC threshold, from -500 to -20. PicoQuant: as `input_threshold_mv`."""
    sync_zero_cross_mv: PerCard = None
    """The SYNC zero-crossing level, from -96 to 96. HydraHarp: 0 to 40, and 10 if unset."""
    sync_holdoff_ns: PerCard = None
    """The SYNC hold-off time (SPC-630 only)."""
    sync_divider: PerCard = None
    """Stop the TAC on every SYNC pulse (1), or on every 2nd or 4th. PicoQuant: 1, 2, 4, 8 or
    16, and if unset the least that the SYNC rate allows."""
    tac_range_ns: PerCard = None
    """The TAC range, from 50 to 5000. Nanotimes span the range divided by the gain."""
    tac_gain: PerCard = None
    """The TAC gain, from 1 to 15."""
    tac_offset_percent: PerCard = None
    """Shifts the nanotime window."""
    tac_limit_low_percent: PerCard = None
    """The card rejects photons below this part of the window. Its default is 10."""
    tac_limit_high_percent: PerCard = None
    """The card rejects photons above this part of the window. Its default is 80."""
    routing_delay_ns: PerCard = None
    """When the card samples the router's lines."""
    dither_range: PerCard = None
    """Evens out the widths of the nanotime bins: 0, 32, 64, 128, or on an SPC-630 also 256."""
    nanotime_bins: Literal[256, 4096] = 4096
    """4096, or on an SPC-630 also 256, whose shorter records fill the FIFO more slowly."""
    clock: Literal["internal", "sync"] | None = None
    """What an SPC-150, 160 or 180 counts as ticks: "internal" (25 ns) or "sync" pulses."""
    laser_rate_hz: float | None = None
    """The pulsed laser's true repetition rate. It is held against the measured SYNC, and
    makes the tick of a .spc file exact."""
    require_sync: bool = True
    """Refuse to measure without a good SYNC signal, or with one 1 % off `laser_rate_hz`."""
    markers: tuple[int, ...] = ()
    """The marker inputs (0 to 3) of the first card whose rising edges are recorded."""
    master_clock: Literal["first", "both", "none"] = "first"
    """Which cards of a pair get the MASTER_CLOCK setting: "first", "both" or "none"."""
    synchronised_start: Literal["slave-first", "master-first", "none"] = "slave-first"
    """The order in which a pair is armed on its trigger bus, or "none" for no bus."""
    trigger: Literal["none", "low", "high"] = "none"
    """Wait for an external start pulse on the first card: "none", "low" or "high"."""
    second_card_offset_ticks: int = 0
    """Added to the second card's times. `substep check` measures it."""
    second_card_detector: int = 8
    """The detector number of the second card's routing value 0."""
    mode: Literal["t2", "t3"] = "t3"
    """PicoQuant: "t3" for a pulsed laser, with nanotimes, or "t2" for continuous light."""
    inputs: tuple[int, ...] = ()
    """PicoQuant: the inputs to record, all by default. The socket labelled 1 is input 0."""
    input_threshold_mv: PerInput = None
    """PicoQuant: the detector threshold, or a list with one for each of `inputs`. MultiHarp: -1200
    to 1200, and -50 if unset. HydraHarp: 0 to 1000, without its minus sign, and 50 if unset."""
    input_offset_ps: PerInput = None
    """PicoQuant: a delay within ±99999, or a list with one for each of `inputs`."""
    sync_offset_ps: int = 0
    """PicoQuant: the SYNC's delay, which shifts all nanotimes."""
    input_edge: Literal["falling", "rising"] = "falling"
    """MultiHarp: "falling" for negative (NIM) detector pulses, "rising" for positive (TTL)."""
    sync_edge: Literal["falling", "rising"] = "falling"
    """MultiHarp: the same for the SYNC."""
    resolution_ps: float | None = None
    """PicoQuant, T3: the width of a nanotime bin. Unset, the finest that spans a laser period."""

    def __post_init__(self) -> None:
        if self.is_real and self.model not in MODELS:
            raise InputError(f"model is {self.model!r}. Choose from {', '.join(MODELS)}.")
        for field in fields(self):
            value = getattr(self, field.name)
            values = value if isinstance(value, tuple) else (value,)
            if any(isinstance(one, float) and not math.isfinite(one) for one in values):
                raise InputError(f"{field.name} is {value}. Give a finite number.")
            if self.is_real and value != field.default:
                self._check_fit(field.name, len(values))
        if len(set(self.inputs)) < len(self.inputs) or min(self.inputs, default=0) < 0:
            raise InputError(f"inputs is {list(self.inputs)}. Name each once, counting from 0.")
        if (self.laser_rate_hz or 0) < 0:
            raise InputError(f"laser_rate_hz is {self.laser_rate_hz:g}. Give a rate such as 80e6.")
        if self.resolution_ps is not None and (self.mode == "t2" or self.resolution_ps <= 0):
            raise InputError('resolution_ps must be above 0, and needs mode = "t3". Remove it.')
        if self.serial_numbers and self.is_real and len(set(self.serial_numbers)) != self.n_cards:
            raise InputError("serial_numbers must name each card once. `substep check` lists them.")
        if self.model == "spc-630" and (self.clock == "sync" or self.markers):
            raise InputError('An SPC-630 has no markers and no clock = "sync". Remove them.')
        if self.is_real and self.model != "spc-630" and self.nanotime_bins != 4096:
            raise InputError("Only an SPC-630 has a choice of nanotime_bins. Remove the setting.")
        if not set(self.markers) <= {0, 1, 2, 3}:
            raise InputError(f"markers is {list(self.markers)}, but the inputs are 0, 1, 2 and 3.")
        if not 1 <= self.second_card_detector <= 240:
            raise InputError(
                f"second_card_detector is {self.second_card_detector}. Give a number from 1 to "
                "240 that is above the first card's routing values."
            )
        if abs(self.second_card_offset_ticks) > 1_000_000:
            raise InputError(
                f"second_card_offset_ticks is {self.second_card_offset_ticks}, but cards that "
                "start together differ by far less than a million. Run `substep check`."
            )

    def _check_fit(self, name: str, n_values: int) -> None:
        keys = MODELS[self.model].keys
        if name not in keys:
            raise InputError(f'{name} is no setting of model = "{self.model}". Remove it.')
        if "inputs" in keys and name in _PER_INPUT:
            if n_values > 1 and n_values != len(self.inputs):
                raise InputError(
                    f"{name} has {n_values} values, but inputs names {len(self.inputs)}. Give one "
                    "value for all, or list in inputs the input that each is for."
                )
        elif name not in ("markers", "inputs") and n_values > self.n_cards:
            raise InputError(
                f'{name} has {n_values} values, but model = "{self.model}" has {self.n_cards} '
                "card(s) here. Give one value for all, or one for each."
            )

    @property
    def is_real(self) -> bool:
        return self.model != "simulated"

    @property
    def n_cards(self) -> int:
        paired = self.model in ("spc-160", "spc-180") and len(self.serial_numbers) == 2
        return 2 if self.model == "spc-152" or paired else 1


@dataclass(frozen=True, slots=True, kw_only=True)
class LaserSettings:
    """A Cobolt Jive laser (04-01 or 05-01 series). Without a port, it is left alone."""

    port: str | None = None
    """Its serial port, such as "COM3"."""
    baud: int = 115200
    """Some older units use 19200."""
    power_mw: float | None = None
    """The power for a run. Without it, the laser keeps its set point."""
    max_power_mw: float = 50.0
    """No higher power is ever set, and the shutter does not open on one."""
    warm_up_s: float = 600.0
    """How long to wait for a laser that is starting."""
    timeout_s: float = 1.0
    """How long to wait for a reply."""
    pause_s: float = 0.1
    """The rest that the laser gets between a reply and the next command."""

    def __post_init__(self) -> None:
        _require_positive(self, "baud", "max_power_mw", "warm_up_s", "timeout_s")
        if not 0 <= self.pause_s <= 1:
            raise InputError(f"pause_s is {self.pause_s}. Give a time from 0 to 1 s.")
        if self.power_mw is not None:
            self.check_power(self.power_mw)

    def check_power(self, power_mw: float) -> None:
        if not 0 <= power_mw <= self.max_power_mw:
            raise InputError(
                f"A power of {power_mw:g} mW is outside the setup's limit of 0 to "
                f"{self.max_power_mw:g} mW. Lower power_mw, or raise max_power_mw if that is safe."
            )


@dataclass(frozen=True, slots=True, kw_only=True)
class ShutterSettings:
    """A Thorlabs SC10 shutter controller. Without a port, there is none."""

    port: str | None = None
    """Its serial port, such as "COM4"."""
    baud: int = 9600
    """9600, or 115200 if the controller was set to it."""
    timeout_s: float = 1.0
    """How long to wait for a reply, and for the blade to move."""

    def __post_init__(self) -> None:
        _require_positive(self, "baud", "timeout_s")


def _require_positive(settings: object, *names: str) -> None:
    for name in names:
        if not 0 < (value := getattr(settings, name)) < math.inf:
            raise InputError(f"{name} is {value}. Give a number above 0.")
