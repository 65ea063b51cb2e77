"""The value that each parameter of a card is to get, from the setup and from a .set file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...analysis.errors import InputError
from ..findings import Finding, card_warning
from ..records import SPC150, SPC630_256, SPC630_4096, RecordFormat
from ..set_file import SetFile, read_set
from ..settings import CardSettings, one_of
from .library import Parameter

# Each setting's DLL parameter, and its name in a .set file.
_INPUTS = {
    "cfd_limit_low_mv": (Parameter.CFD_LIMIT_LOW, "SP_CFD_LL"),
    "cfd_limit_high_mv": (Parameter.CFD_LIMIT_HIGH, "SP_CFD_LH"),
    "cfd_zero_cross_mv": (Parameter.CFD_ZC_LEVEL, "SP_CFD_ZC"),
    "cfd_holdoff_ns": (Parameter.CFD_HOLDOFF, "SP_CFD_HF"),
    "sync_threshold_mv": (Parameter.SYNC_THRESHOLD, "SP_SYN_FQ"),
    "sync_zero_cross_mv": (Parameter.SYNC_ZC_LEVEL, "SP_SYN_ZC"),
    "sync_holdoff_ns": (Parameter.SYNC_HOLDOFF, "SP_SYN_HF"),
    "sync_divider": (Parameter.SYNC_FREQ_DIV, "SP_SYN_FD"),
    "tac_range_ns": (Parameter.TAC_RANGE, "SP_TAC_R"),
    "tac_gain": (Parameter.TAC_GAIN, "SP_TAC_G"),
    "tac_offset_percent": (Parameter.TAC_OFFSET, "SP_TAC_OF"),
    "tac_limit_low_percent": (Parameter.TAC_LIMIT_LOW, "SP_TAC_LL"),
    "tac_limit_high_percent": (Parameter.TAC_LIMIT_HIGH, "SP_TAC_LH"),
    "routing_delay_ns": (Parameter.EXT_LATCH_DELAY, "SP_EAL_DE"),
    "dither_range": (Parameter.DITHER_RANGE, "SP_DITH"),
}
SETTING_NAMES = {parameter: name for name, (parameter, _) in _INPUTS.items()}
_SAVED_NAMES = {**dict(_INPUTS.values()), Parameter.MACRO_TIME_CLK: "SP_MTCLK"}

_BY_SETUP = "set by [card]"
# Every other parameter that the vendor's program is known to save, without its SP_.
_IGNORED = {
    _BY_SETUP: "MODE FIF_TYP ADC_RE TRIGGER MST_CLK ROUT",
    "Substep times a run": "COL_T REP_T REPEAT STOPT OVERFL DTCOMP EXTST STEPS CYCLES FCYCLES",
    "follow from the TAC's range and gain": "TAC_TC TAC_TD",
    "for histograms": "INCR MEM_BANK PAGE NCX NCY ACCUM ADD_SEL ADC_ZOOM OFFSET",
    "for scanning": (
        "SCF POL_L POL_F POL_P PIX PIX_T PIX_CLK LDIV EPX_DIV FLB_X FLB_Y BORD_U BORD_L "
        "SCAN_X SCAN_Y SCAN_RX SCAN_RY IMG_X IMG_Y IMG_RX IMG_RY WL_STA WL_STO WL_STE"
    ),
    "for other cards": "TAC_EH XY_GAIN ADC_DE DET_TYP X_AXIS CH_EN CH_SL CH_F1 CH_F2",
    "for SPCM's display and files": (
        "DIS_T DAES DAEC EN_INT SPE_FN ASAVE DLIM EN_DLIM PHOT_F PH_BUF FIF_FNO XWIN_N YWIN_N "
        "TWIN_N SXWIN_N SYWIN_N X_EQU Y_EQU T_EQU SX_EQU SY_EQU"
    ),
}
_REASONS = {f"SP_{name}": reason for reason, names in _IGNORED.items() for name in names.split()}

_MODES = {SPC150: 1, SPC630_256: 3, SPC630_4096: 2}
_SLAVE, _MASTER = 0x1000, 0x3000
TRIGGER_INPUT_BITS = 0x3
_ZOOM_ON = 0x10
_MOST_SPC150_DITHER = 128
RATE_COUNT_S = 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class SavedSetup:
    """What became of each parameter of a .set file."""

    path: str
    applied: list[str]
    ignored: dict[str, list[str]]
    """Names, under the reason."""

    def account(self) -> str:
        groups = (f"{', '.join(names)} ({reason})" for reason, names in self.ignored.items())
        return (
            f"Applied from {Path(self.path).name}: {', '.join(self.applied) or 'nothing'}. "
            f"Ignored: {'; '.join(groups) or 'nothing'}."
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Wanted:
    """For one card. MASTER_CLOCK is not among the values, since it concerns all cards at once."""

    values: Mapping[Parameter, float]
    saved: SavedSetup | None
    remarks: list[Finding]


def record_format(settings: CardSettings) -> RecordFormat:
    if settings.model != "spc-630":
        return SPC150
    return SPC630_256 if settings.nanotime_bins == 256 else SPC630_4096


def wanted_for(settings: CardSettings, card: int) -> Wanted:
    """For the setup's first (0) or second (1) card."""
    layout = record_format(settings)
    given = _given_values(settings, card, layout)
    if not (path := one_of(settings.set_files, card)):
        return Wanted(values=given, saved=None, remarks=[])
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Correct set_files in [card].")
    file, name = read_set(path), Path(path).name
    remarks = _telling_omissions(file, name, settings)
    reasons, taken = dict(_REASONS), {}
    for parameter, key in _SAVED_NAMES.items():
        if parameter in given:
            reasons[key] = _BY_SETUP
        elif parameter is Parameter.MACRO_TIME_CLK and layout is not SPC150:
            reasons[key] = "for other cards"
        elif (value := file.number(key)) is not None:
            taken[parameter] = value * 1e9 if parameter is Parameter.TAC_RANGE else value
        elif key in file.parameters:
            reasons[key] = "no number"
            message = f"{key} in {name} is no number, so the card keeps its default."
            remarks.append(card_warning(message, "Save the setup again from the SPCM program."))
    # The vendor's program saves 256 for an SPC-150 too, but its DLL allows that only on others.
    if layout is SPC150 and (dither := taken.get(Parameter.DITHER_RANGE, 0)) > _MOST_SPC150_DITHER:
        taken[Parameter.DITHER_RANGE] = _MOST_SPC150_DITHER
        message = (
            f"{name} has SP_DITH = {dither:g}. The card gets {_MOST_SPC150_DITHER}, the most "
            "that the DLL documents for it."
        )
        remarks.append(Finding("card", "ok", message, "dither_range in [card] chooses a value."))

    applied = [_SAVED_NAMES[parameter] for parameter in taken]
    ignored: dict[str, list[str]] = {}
    for key in (key for key in file.parameters if key not in applied):
        ignored.setdefault(reasons.get(key, "unknown"), []).append(key)
    saved = SavedSetup(path=str(path), applied=applied, ignored=ignored)
    return Wanted(values=given | taken, saved=saved, remarks=remarks)


def _given_values(settings: CardSettings, card: int, layout: RecordFormat) -> dict[Parameter, Any]:
    values: dict[Parameter, Any] = {
        Parameter.MODE: _MODES[layout],
        Parameter.ADC_RESOLUTION: 8 if layout is SPC630_256 else 12,
        # By default the card stops after 10 ms. Runs are timed in software, on their ticks.
        Parameter.STOP_ON_TIME: 0,
        Parameter.STOP_ON_OVFL: 0,
        Parameter.TRIGGER: ("none", "low", "high").index(settings.trigger) if card == 0 else 0,
    }
    for name, (parameter, _) in _INPUTS.items():
        if (value := one_of(getattr(settings, name), card)) is not None:
            values[parameter] = value
    if layout is SPC150:
        markers = sum(1 << number for number in set(settings.markers)) if card == 0 else 0
        values[Parameter.ROUTING_MODE] = markers << 8 | markers << 12
        values[Parameter.RATE_COUNT_TIME] = RATE_COUNT_S
        if settings.clock:
            values[Parameter.MACRO_TIME_CLK] = int(settings.clock == "sync")
    if settings.n_cards == 2 and settings.synchronised_start != "none":
        values[Parameter.TRIGGER] += _SLAVE if card else _MASTER
    return values


def _telling_omissions(file: SetFile, name: str, settings: CardSettings) -> list[Finding]:
    """Ignored values with which the vendor's program would have measured otherwise."""
    remarks = []
    if int(file.number("SP_TRIGGER") or 0) & TRIGGER_INPUT_BITS and settings.trigger == "none":
        message = f"{name} waits for an external trigger, and Substep does not."
        remarks.append(card_warning(message, "Set trigger in [card] if it should."))
    if int(file.number("SP_ADC_ZOOM") or 0) & _ZOOM_ON:
        message = f"{name} has the ADC zoom on, but Substep records the whole TAC window."
        remarks.append(card_warning(message, "Raise tac_gain in [card] for finer nanotimes."))
    return remarks
