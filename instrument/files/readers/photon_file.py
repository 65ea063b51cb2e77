"""A file of photons in any format, with its detectors settled."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ....analysis.errors import InputError
from ....analysis.photons import DetectorMap, PhotonChunk, Photons, detector_counts, no_gaps
from ....drivers.settings import CardSettings
from ...paths import PathLike, user_path
from .detectors import Numbers, check_present, choose_detectors, list_counts, numbers_of, oddities
from .formats import Reader, open_reader
from .lasers import (
    SAMPLE_PHOTONS,
    common_windows,
    contradiction,
    first_photons,
    in_words,
    lasers_shown,
    setup_lines,
    slipping,
)
from .notes import note

# 11 bytes a photon, and as many for what is then done with them.
_LOAD_BYTES_PER_PHOTON = 22


class PhotonFile:
    """A Recording. Oddities are logged as warnings, and listed in `notes`."""

    def __init__(self, path: Path, reader: Reader, detector_map: DetectorMap | None) -> None:
        self.path = path
        self.reader = reader
        self.info = replace(reader.info, detector_map=detector_map)
        self.counts = np.zeros(256, np.int64)
        """Photons on each detector, as far as the latest pass of `chunks` has come."""
        self.lasers_found = False
        """Whether the lasers' windows come from the photons, since nothing states them."""

    @property
    def complete(self) -> bool:
        """False if the recording was cut short, or is still going on."""
        return self.reader.complete

    @property
    def notes(self) -> list[str]:
        return self.reader.notes

    def chunks(self, progress: Callable[[float], None] | None = None) -> Iterator[PhotonChunk]:
        """Read from the start, telling `progress` the share done."""
        expected = self._expected_photons()
        counts = self.counts = np.zeros(256, np.int64)
        for chunk in self.reader.chunks():
            counts += detector_counts(chunk.detectors)
            yield chunk
            if progress:
                progress(min(counts.sum() / max(expected, 1), 1.0))
        if self.info.detector_map:
            for text in oddities(self.path.name, self.info.detector_map, counts):
                note(self.notes, text)

    def _expected_photons(self) -> int:
        return getattr(self.reader, "entries", self.path.stat().st_size // 4)

    def first_photons(self, count: int = SAMPLE_PHOTONS) -> Photons:
        return first_photons(self.reader.chunks(), self.info, count)

    def require_detector_map(self) -> DetectorMap:
        """Return the map, or ask for it with a message that lists the detectors."""
        if self.info.detector_map is not None:
            return self.info.detector_map
        for _ in self.chunks():
            pass
        if not self.counts.any():
            raise InputError(f"{self.path} holds no photons. Check that it is the right file.")
        raise InputError(
            f"{self.path} does not say which detector sees which colour. Its detectors, with "
            f"their photons, are {list_counts(self.counts)}. Name them with --donor and "
            "--acceptor, or under [detectors] in the setup file."
        )

    def load(self, progress: Callable[[float], None] | None = None) -> Photons:
        """Read the whole recording into memory."""
        room = psutil.virtual_memory().available // _LOAD_BYTES_PER_PHOTON
        kinds: dict[str, type] = {"ticks": np.int64, "detectors": np.uint8}
        if self.info.nanotime_bins is not None:
            kinds["nanotimes"] = np.uint16
        size = min(self._expected_photons(), room)
        columns: dict[str, Any] = {name: np.empty(size, kind) for name, kind in kinds.items()}
        gaps, photons, end_tick = [no_gaps()], 0, 0
        for chunk in self.chunks(progress):
            if self.counts.sum() > room:
                raise InputError(
                    f"{self.path} has more than the {room:,} photons that fit into this "
                    "computer's free memory. The commands, and open_recording(...).chunks(), "
                    "read it piece by piece."
                )
            part = slice(photons, photons := photons + chunk.ticks.size)
            for name, values in columns.items():
                if photons > values.size:
                    values.resize(photons + photons // 2, refcheck=False)
                if chunk.ticks.size:
                    values[part] = getattr(chunk, name)
            gaps.append(chunk.gaps)
            end_tick = chunk.until_tick
        for values in columns.values():
            values.resize(photons, refcheck=False)
        return Photons(
            **columns,
            gaps=np.concatenate(gaps),
            end_tick=end_tick,
            clock_s=self.info.clock_s,
            detector_map=self.info.detector_map,
            nanotime_s=self.info.nanotime_s,
            laser_rate_hz=self.info.laser_rate_hz,
        )


def open_recording(
    path: PathLike,
    *,
    donor: Numbers = None,
    acceptor: Numbers = None,
    detectors: DetectorMap | None = None,
    card: CardSettings | None = None,
    format: str | None = None,
    spot: int | None = None,
) -> PhotonFile:
    """Open any readable file, to read it piece by piece with `chunks()`.

    `donor` and `acceptor` override `detectors`, a setup's map, which overrides the file's own.
    A setup's `card` gives .spc files their laser rate and the offset of their second card.
    `format` is for a .spc file whose layout cannot be told, `spot` for a multi-spot file.
    Two lasers that nothing states are found from the photons, and so are their detectors.
    """
    options = {"donor": donor, "acceptor": acceptor, "detectors": detectors, "card": card}
    return open_recordings([user_path(path)], **options, format=format, spot=spot)[0]


def _opened(
    path: Path,
    earlier: DetectorMap | None,
    *,
    donor: Numbers = None,
    acceptor: Numbers = None,
    detectors: DetectorMap | None = None,
    card: CardSettings | None = None,
    format: str | None = None,
    spot: int | None = None,
) -> PhotonFile:
    """`earlier` is what was found in an earlier file of the same data set."""
    reader = open_reader(path, format, spot, card or CardSettings())
    recorded = reader.info.detector_map
    sample = first_photons(reader.chunks(), reader.info, SAMPLE_PHOTONS)
    shown, in_step = lasers_shown(sample, reader.chunks)
    if shown and shown.alternation and earlier and earlier.alternation:
        windows = common_windows(earlier.alternation, shown.alternation, sample)
        shown = replace(shown, alternation=windows)
    colours = recorded or (shown and replace(shown, alternation=None))
    chosen = choose_detectors(colours, detectors, donor, acceptor)
    # A silent detector that the file itself lists is an empty channel. Any other is a wrong
    # number, except that a setup describes the microscope, where not all may be in use.
    known = {*recorded.donor, *recorded.acceptor} if recorded else set()
    groups: list[tuple[str, tuple[int, ...]]] = []
    for role, given in (("donor", donor), ("acceptor", acceptor)):
        if given is not None:
            groups += [(role, (number,)) for number in numbers_of(given)]
        elif detectors is not None:
            groups.append((f"{role} in the setup", getattr(detectors, role)))
    if groups := [group for group in groups if not known.issuperset(group[1])]:
        check_present(path, reader.chunks(), groups)
    found = bool(chosen and shown and not (chosen.alternation or chosen.one_laser))
    if chosen and shown and found:
        chosen = replace(chosen, alternation=shown.alternation)
    file = PhotonFile(path, reader, chosen)
    file.lasers_found = found
    if chosen and (
        against := contradiction(sample, chosen, shown) or slipping(chosen, shown, reader.chunks)
    ):
        text = f"The photons of {path.name} {against}. What is stated is used all the same."
        if shown:
            text += f" They show {in_words(shown, sample.clock_s)}. In a setup file:\n"
            text += setup_lines(shown)
        note(file.notes, text)
    elif chosen and found and chosen != earlier:
        note(
            file.notes,
            f"{path.name} does not state its lasers, but its photons show "
            f"{in_words(chosen, sample.clock_s)}. That is used. To state it in a setup file:\n"
            + setup_lines(chosen),
        )
    if found and not in_step:
        note(
            file.notes,
            f"The lasers of {path.name} drift against its clock, so some photons are given to the "
            "wrong laser, and levels are off. Switch the lasers by the card's own clock.",
        )
    return file


def open_recordings(paths: Iterable[Path], **options: Any) -> list[PhotonFile]:
    """Open the files of a data set. The two files of a pair of cards count once."""
    paths = list(paths)
    if sum(path.suffix.lower() == ".spc" for path in paths) > 1:
        from ....drivers.spc_file import distinct_measurements

        paths = distinct_measurements(paths)
    files: list[PhotonFile] = []
    for path in paths:
        earlier = next((file.info.detector_map for file in files if file.lasers_found), None)
        files.append(_opened(user_path(path), earlier, **options))
    return files


def load(
    path: PathLike,
    *,
    donor: Numbers = None,
    acceptor: Numbers = None,
    detectors: DetectorMap | None = None,
    card: CardSettings | None = None,
    format: str | None = None,
    spot: int | None = None,
) -> Photons:
    """Read a Photon-HDF5, Becker & Hickl, PicoQuant or Weiss lab (.sm) file into memory.

    Give `donor` and `acceptor`, such as `donor=[0, 8]`, if the file does not say which detector
    is which; `format` for a .spc file whose layout cannot be told; `spot` for a multi-spot file.
    `detectors` and `card` take those sections of a setup, as in `open_recording`.
    """
    return open_recording(
        path,
        donor=donor,
        acceptor=acceptor,
        detectors=detectors,
        card=card,
        format=format,
        spot=spot,
    ).load()
