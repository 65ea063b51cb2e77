"""Settling which detector is which, and checking that against the photons."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....analysis.arrays import Ints
from ....analysis.errors import InputError
from ....analysis.photons import DetectorMap, PhotonChunk, detector_counts

Numbers = Sequence[int] | int | None


def choose_detectors(
    recorded: DetectorMap | None, setup: DetectorMap | None, donor: Numbers, acceptor: Numbers
) -> DetectorMap | None:
    """Flags override the setup, and the setup the recording, each only in what it states."""
    chosen = setup or recorded
    if setup and recorded:
        polarised = setup if setup.parallel or setup.perpendicular else recorded
        chosen = replace(
            setup,
            parallel=polarised.parallel,
            perpendicular=polarised.perpendicular,
            alternation=None if setup.one_laser else setup.alternation or recorded.alternation,
        )
    if donor is None and acceptor is None:
        return chosen
    if chosen is None and (donor is None or acceptor is None):
        raise InputError(
            "The recording does not say which detector is which, so give both --donor and "
            "--acceptor. `substep info FILE` lists its detectors."
        )
    chosen = chosen or DetectorMap()
    return replace(
        chosen,
        donor=chosen.donor if donor is None else numbers_of(donor),
        acceptor=chosen.acceptor if acceptor is None else numbers_of(acceptor),
    )


def numbers_of(numbers: Numbers) -> tuple[int, ...]:
    listed = np.atleast_1d([] if numbers is None else numbers)
    if listed.ndim > 1 or (listed.size and listed.dtype.kind not in "iu"):
        raise InputError(f"{numbers!r} is no list of detector numbers. Write it like [0, 8].")
    return tuple(listed.tolist())


def list_counts(counts: Ints) -> str:
    return ", ".join(f"{number} ({counts[number]:,})" for number in np.flatnonzero(counts))


def check_present(
    path: Path, chunks: Iterable[PhotonChunk], groups: Sequence[tuple[str, tuple[int, ...]]]
) -> None:
    """Insist on a photon from each group of detectors. Right numbers show in the first chunk."""
    counts = np.zeros(256, np.int64)
    silent = list(groups)
    for chunk in chunks:
        counts += detector_counts(chunk.detectors)
        if not (silent := [group for group in silent if not counts[list(group[1])].any()]):
            return
    if counts.any():
        role, numbers = silent[0]
        raise InputError(
            f"{path} has no photons on detector {' or '.join(map(str, numbers))}, which is named "
            f"as {role}. Its detectors, with their photons, are {list_counts(counts)}. "
            "Choose --donor and --acceptor from those."
        )


def oddities(name: str, detectors: DetectorMap, counts: Ints) -> list[str]:
    """Notes on detectors that the map leaves out, and on colours without a photon."""
    notes = [
        f"{name} has no {role} photons: detector {', '.join(map(str, numbers))} is silent."
        for role, numbers in (("donor", detectors.donor), ("acceptor", detectors.acceptor))
        if numbers and counts.any() and not counts[list(numbers)].any()
    ]
    stray = counts.copy()
    stray[[*detectors.donor, *detectors.acceptor]] = 0
    if stray.any():
        notes.append(
            f"{name} has photons on detectors that are neither donor nor acceptor: "
            f"{list_counts(stray)}. They are kept in archives, but not analysed."
        )
    return notes
