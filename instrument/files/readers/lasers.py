"""Settling a recording's lasers: what is stated wins, and the photons fill in the rest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ....analysis.photons import Alternation, DetectorMap, PhotonChunk, Photons
from ....drivers.source import SourceInfo

SAMPLE_PHOTONS = 1 << 18
# Two sets of windows are the same if they give this share of the photons to the same laser.
LEAST_AGREEMENT = 0.8
# Of a period, over a whole recording.
MOST_SLIP = 0.05
_KEPT_OF_CHUNK = 1 << 14


def first_photons(chunks: Iterable[PhotonChunk], info: SourceInfo, count: int) -> Photons:
    parts: list[PhotonChunk] = []
    for chunk in chunks:
        parts += [chunk] * bool(chunk.ticks.size)
        if sum(part.ticks.size for part in parts) >= count:
            break

    def joined(name: str, kind: type) -> np.ndarray:
        return np.concatenate([np.empty(0, kind), *(getattr(p, name)[:count] for p in parts)])[
            :count
        ]

    timed = all(part.nanotimes is not None for part in parts)
    return Photons(
        ticks=joined("ticks", np.int64),
        detectors=joined("detectors", np.uint8),
        nanotimes=joined("nanotimes", np.uint16) if timed else None,
        clock_s=info.clock_s,
        detector_map=info.detector_map,
        nanotime_s=info.nanotime_s,
        laser_rate_hz=info.laser_rate_hz,
    )


def lasers_shown(
    sample: Photons, chunks: Callable[[], Iterator[PhotonChunk]]
) -> tuple[DetectorMap | None, bool]:
    """The two lasers that a recording's first photons show, and whether they stay in step."""
    from ....analysis.bursts.laser_period import sharpened
    from ....analysis.bursts.lasers import find_lasers

    found = find_lasers(sample)
    if not (found and found.alternation and isinstance(found.alternation.period_ticks, float)):
        return found, True
    # Lasers with a clock of their own: only the whole recording fixes the period well enough.
    lit = (chunk.ticks[np.isin(chunk.detectors, found.donor)] for chunk in chunks())
    ticks = np.concatenate([each[:: each.size // _KEPT_OF_CHUNK + 1].copy() for each in lit])
    early = sample.ticks[np.isin(sample.detectors, found.donor)]
    old, middle = found.alternation, int(early[early.size // 2])
    assert old.period_ticks is not None
    period = sharpened(ticks, old.period_ticks, float(early[-1] - early[0]))
    offset = round((middle - (middle - old.offset_ticks) % old.period_ticks) % period)
    turns = np.exp(2j * np.pi * (ticks % period / period))
    slips = np.angle([part.sum() / turns.sum() for part in np.array_split(turns, 8)]) / (2 * np.pi)
    alternation = replace(old, period_ticks=period, offset_ticks=offset)
    return replace(found, alternation=alternation), bool(np.abs(slips).max() < MOST_SLIP)


def contradiction(sample: Photons, stated: DetectorMap, shown: DetectorMap | None) -> str | None:
    """What the photons have against the detectors and lasers that were stated."""
    from ....analysis.bursts.lasers import follows_period, shared_photons

    windows = stated.alternation
    if shown is None or shown.alternation is None:
        if windows and windows.period_ticks and not follows_period(sample, windows):
            return f"show no lasers that alternate every {windows.period_ticks:g} ticks"
        return None
    if windows is None:
        return "show two lasers"
    if set(stated.donor) & set(shown.acceptor) or set(stated.acceptor) & set(shown.donor):
        return "show the donor and the acceptor on other detectors"
    if windows.kind != shown.alternation.kind:
        return "show another kind of alternation"
    one, other = (
        shared_photons(sample, *pair)
        for pair in ((windows, shown.alternation), (shown.alternation, windows))
    )
    # Windows that are merely narrower are a choice.
    return "show the lasers in other windows" if one < LEAST_AGREEMENT or other < 0.3 else None


def slipping(
    stated: DetectorMap, shown: DetectorMap | None, chunks: Callable[[], Iterator[PhotonChunk]]
) -> str | None:
    """The same for a period with too few digits, which suits the first photons but not the last."""
    ours, theirs = (
        each.alternation.period_ticks if each and each.alternation else None
        for each in (stated, shown)
    )
    if not (ours and isinstance(theirs, float)) or ours == theirs:
        return None
    last_tick = max(int(chunk.ticks[-1]) for chunk in chunks() if chunk.ticks.size)
    periods = abs(last_tick / ours - last_tick / theirs)
    return f"slip by {periods:.2g} periods against what is stated" if periods > MOST_SLIP else None


def in_words(detectors: DetectorMap, clock_s: float) -> str:
    """Two lasers and their detectors, as part of a sentence."""
    windows = detectors.alternation
    assert windows is not None
    kind, unit = "pulsed in turn (PIE)", "nanotimes"
    if windows.period_ticks:
        kind, unit = f"alternating every {windows.period_ticks * clock_s * 1e6:.6g} µs", "ticks"
    donor, acceptor = (", ".join(map(str, each)) for each in (detectors.donor, detectors.acceptor))
    return (
        f"two lasers, {kind}: the donor's in {unit} {windows.donor_window[0]} to "
        f"{windows.donor_window[1]}, and the acceptor's in {windows.acceptor_window[0]} to "
        f"{windows.acceptor_window[1]}. "
        f"The donor is on detector {donor}, and the acceptor on {acceptor}"
    )


def setup_lines(detectors: DetectorMap) -> str:
    """The section of a setup file that states these detectors and lasers."""
    roles = ("donor", "acceptor", "parallel", "perpendicular")
    lines = ["[detectors]"]
    lines += [
        f"{role} = {list(numbers)}" for role in roles if (numbers := getattr(detectors, role))
    ]
    if windows := detectors.alternation:
        lines += [
            "[detectors.alternation]",
            f"donor_window = {list(windows.donor_window)}",
            f"acceptor_window = {list(windows.acceptor_window)}",
        ]
        if windows.period_ticks:
            lines += [f"period_ticks = {windows.period_ticks}"]
            lines += [f"offset_ticks = {windows.offset_ticks}"]
    return "\n".join(lines)


def common_windows(first: Alternation, own: Alternation, sample: Photons) -> Alternation:
    """The first file's windows for another file of a series, if they suit its photons."""
    from ....analysis.bursts.lasers import shared_photons

    if (
        first.kind != own.kind
        or abs((first.period_ticks or 1) / (own.period_ticks or 1) - 1) > 1e-4
    ):
        return own
    shared = replace(first, period_ticks=own.period_ticks, offset_ticks=own.offset_ticks)
    return shared if shared_photons(sample, own, shared) > 0.97 else own
