"""Picks the cards that a setup names from those in the PC."""

from ..errors import HardwareError
from ..settings import CardSettings
from .library import Module, Spcm

# The DLL's types that serve each model. Type 152 is one SPC-150NX: the two-card package called
# SPC-152 shows as two of type 150.
MODULE_TYPES = {
    "spc-150": (150, 151, 152, 153),
    "spc-152": (150, 151, 152, 153),
    "spc-160": (160, 161, 162),
    "spc-180": (180, 181, 182),
    "spc-630": (630,),
}
_TYPE_NAMES = {
    151: "SPC-150N",
    152: "SPC-150NX",
    153: "SPC-150NXX",
    161: "SPC-160X",
    162: "SPC-160PCIE",
    180: "SPC-180N",
    181: "SPC-180NX",
    182: "SPC-180NXX",
}
_INIT_FAULTS = {
    -2: "its EEPROM checksum is wrong",
    -3: "it gave the wrong module id",
    -4: "it failed its hardware test",
    -5: "it cannot be opened",
    -7: "the driver's version does not match the DLL's",
    -9: "its firmware does not match the DLL",
    **dict.fromkeys((-8, -10, -11, -12), "the DLL's licence is missing or wrong"),
    **dict.fromkeys(range(-199, -99), "its FPGA could not be configured"),
}


def card_name(module: Module) -> str:
    kind = _TYPE_NAMES.get(module.type, f"SPC-{module.type}")
    return f"{kind} {module.serial or f'(module {module.number})'}"


def choose_modules(spcm: Spcm, settings: CardSettings) -> list[Module]:
    present = spcm.modules()
    suitable = [module for module in present if module.type in MODULE_TYPES[settings.model]]
    chosen = suitable[: settings.n_cards]
    if settings.serial_numbers and not settings.dll_simulation:
        named = [one for name in settings.serial_numbers for one in suitable if one.serial == name]
        # A card that is locked or faulty does not tell its serial number, and may be the one.
        chosen = (named + [one for one in suitable if one.serial is None])[: settings.n_cards]
    for module in chosen:
        _require_usable(module)
    if len(chosen) == settings.n_cards:
        return chosen
    if not present:
        reason = f" {spcm.init_error.problem}" if spcm.init_error else ""
        raise HardwareError(
            f"The SPCM DLL finds no card.{reason}",
            "Check in the Device Manager that the card is seated and has its driver. "
            "dll_simulation = true in [card] tests the DLL without a card.",
        )
    wanted = " and ".join(settings.serial_numbers) or f"{settings.n_cards} card(s)"
    raise HardwareError(
        f"The setup's {settings.model.upper()} needs {wanted}, but this PC has "
        f"{', '.join(map(card_name, present))}.",
        "Correct model or serial_numbers in [card].",
    )


def _require_usable(module: Module) -> None:
    if module.in_use_elsewhere:
        raise HardwareError(
            f"The {card_name(module)} is in use by another program.",
            "Close the vendor's SPCM program and any other measurement. If a crash left the card "
            "locked, open and close SPCM once, or restart the PC.",
        )
    if module.init_status < 0:
        fault = _INIT_FAULTS.get(module.init_status, "it was not initialised")
        raise HardwareError(
            f"The {card_name(module)} cannot be used: {fault} (status {module.init_status}).",
            "Try it in the vendor's SPCM program. If that fails too, reinstall the TCSPC package.",
        )
