"""Distances, lifetimes and anisotropies in a table, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from .analysis_text import Table, with_interval

# JSON key, heading and decimals.
_ROWS = (
    ("efficiency", "E, corrected", 3),
    ("distance_nm", "Distance / nm", 2),
    ("ml_distance_nm", "Distance by ML / nm", 2),
    ("donor_lifetime_ns", "Donor lifetime / ns", 2),
    ("donor_anisotropy", "Donor anisotropy", 3),
    ("acceptor_anisotropy", "Acceptor anisotropy", 3),
)


def dye_table(summary: Mapping[str, Any]) -> Table | None:
    """One row for each state, or None if there is nothing but levels to tell."""
    states = summary["states"]
    shown = [row for row in _ROWS if row[0] in states[0]]
    table = [["State", *(heading for _, heading, _ in shown)]] + [
        [str(number), *(with_interval(s[key], s[f"{key}_ci"], digits) for key, _, digits in shown)]
        for number, s in enumerate(states, start=1)
    ]
    if len(shown) > 3 and len(states) < len(shown):
        # Turned on its side, it fits a terminal better.
        return [list(row) for row in zip(*table, strict=True)]
    return table if shown else None
