"""Telling what kind of file a path is: by its first bytes, and only then by its name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Protocol

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.settings import CardSettings
from ....drivers.source import SourceInfo
from .notes import note

Kind = Literal["hdf5", "picoquant", "spc", "sm", "text"]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TEXT_ENDINGS = (".txt", ".csv", ".tsv", ".dat", ".asc")
_PICOQUANT_SIGNATURES = (b"PQTTTR", b"HydraHarp\0", b"PicoHarp 300\0", b"TimeHarp 200\0")
_SIGNED_ENDINGS = (".h5", ".hdf5", ".hdf", ".ptu", ".ht2", ".ht3", ".pt2", ".pt3", ".t3r")
_READABLE = (
    "Substep reads Photon-HDF5, Becker & Hickl .spc, the Weiss lab's .sm, and PicoQuant .ptu, "
    ".ht2, .ht3, .pt2, .pt3 and .t3r."
)


class Reader(Protocol):
    """A Recording that also tells whether its file is whole, and what is odd about it."""

    info: SourceInfo
    complete: bool
    notes: list[str]

    def chunks(self) -> Iterator[PhotonChunk]: ...


def kind_of(path: Path, format: str | None = None) -> Kind:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the files in it, such as {path / '*.spc'}.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    with path.open("rb") as file:
        start = file.read(4096 + len(_HDF5_SIGNATURE))
    ending = path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    if any(start.startswith(_HDF5_SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if start.startswith(_PICOQUANT_SIGNATURES):
        return "picoquant"
    if start.startswith(b"PQHISTO"):
        raise InputError(f"{path} holds histograms and no single photons. Record in T2 or T3 mode.")
    if ending == ".sm" or (start[:3] == bytes(3) and b"\0\0\0\x06Simple" in start):
        return "sm"
    if ending == ".set":
        if spc_of(path):
            return "spc"
        raise InputError(
            f"{path} holds settings and no photons, and there is no {path.stem}.spc beside it. "
            "Name the .spc file."
        )
    if ending == ".spc" or (format is not None and not _is_text(start)):
        return "spc"
    if ending in _SIGNED_ENDINGS:
        raise InputError(
            f"{path} is named like a {ending} file but does not begin like one: it is damaged, "
            f"or of another kind. {_READABLE}"
        )
    if ending in _TEXT_ENDINGS or start.startswith((b"\xff\xfe", b"\xfe\xff")) or _is_text(start):
        return "text"
    raise InputError(f"{path} is in no format that Substep knows. {_READABLE}")


def spc_of(path: Path) -> Path | None:
    """The photons that belong to a .set file, if `path` is one and they are there."""
    if path.suffix.lower() != ".set" or not path.is_file():
        return None
    from ....drivers.spc_file import beside

    return beside(path, f"{path.stem}.spc")


def _is_text(start: bytes) -> bool:
    return all(byte >= 32 or byte in b"\t\r\n" for byte in start)


def spc_corrections(card: CardSettings) -> dict[str, Any]:
    """What a setup knows of its cards, and their .spc files do not say."""
    return {name: getattr(card, name) for name in ("laser_rate_hz", "second_card_offset_ticks")}


def open_reader(path: Path, format: str | None, spot: int | None, card: CardSettings) -> Reader:
    # Each library loads only when its format turns up.
    kind = kind_of(path, format)
    if kind == "text":
        raise InputError(
            f"{path} is text, not a file of photons. {_READABLE} "
            "Binned traces as text are for `substep analyze`, `rotor` and `batch`."
        )
    if kind == "hdf5":
        from .photon_hdf5 import PhotonHdf5Reader

        return PhotonHdf5Reader(path, spot)
    if spot:
        raise InputError(f"{path} has only one spot. Leave out --spot.")
    if kind == "spc":
        return _open_spc(path, format, card)
    if kind == "sm":
        from .weiss_sm import SmReader

        return SmReader(path)
    from .picoquant import PicoQuantReader

    return PicoQuantReader(path)


def _open_spc(path: Path, format: str | None, card: CardSettings) -> Reader:
    from ....drivers.spc_file import open_spc

    spc = spc_of(path)
    recording = open_spc(spc or path, format, **spc_corrections(card))
    if spc:
        note(recording.notes, f"{path.name} holds settings, so {spc.name} beside it is read.")
    return recording
