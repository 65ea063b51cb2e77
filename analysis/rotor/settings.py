"""What the user knows of the rotor."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError

MAX_POSITIONS = 24
EVERY_KNOWN_RING = (3, *range(8, 18))
STEP_SIZE_RINGS = (3, 10)


@dataclass(frozen=True, slots=True, kw_only=True)
class RotorSettings:
    """The rings that compete in `substep rotor`. Geometry that is set here is not fitted."""

    positions: tuple[int, ...] | None = None
    """Stops in one turn: 3 means steps of 120°, and 10 of 36°. Unless it is set, 3 competes
    with 8 to 17; in a plan, and in a run that is watched, with 10 alone."""
    near_nm: float | None = None
    """The least distance between the donor and the ring. It needs the Förster radius."""
    far_nm: float | None = None
    """The greatest distance. It needs the Förster radius."""
    phase_deg: float | None = None
    """The angle between the point nearest the donor and the closest stop."""

    def __post_init__(self) -> None:
        if self.positions is not None:
            if not self.positions or any(
                n not in range(3, MAX_POSITIONS + 1) for n in self.positions
            ):
                raise InputError(
                    f"positions is {list(self.positions)}. Give one or more whole numbers "
                    f"from 3 to {MAX_POSITIONS}, such as 3,10."
                )
            object.__setattr__(self, "positions", tuple(sorted({int(n) for n in self.positions})))
        for name in ("near_nm", "far_nm"):
            distance = getattr(self, name)
            if distance is not None and not 0.5 <= distance <= 30:
                raise InputError(f"{name} is {distance:g}. Give it in nm, from 0.5 to 30.")
        if self.near_nm and self.far_nm and self.near_nm >= self.far_nm:
            raise InputError(
                f"near_nm ({self.near_nm:g}) is not less than far_nm ({self.far_nm:g}). Swap them."
            )
        if self.phase_deg is not None and not math.isfinite(self.phase_deg):
            raise InputError(f"phase_deg is {self.phase_deg}. Give an angle in degrees.")

    @property
    def rings(self) -> tuple[int, ...]:
        return self.positions or EVERY_KNOWN_RING

    def or_step_size(self) -> "RotorSettings":
        """The quicker question, 120° or 36°, unless positions were given."""
        return replace(self, positions=self.positions or STEP_SIZE_RINGS)
