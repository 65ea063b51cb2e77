"""Telling what kind of file a path is: by its first bytes, and only then by its name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Protocol

from ....analysis.errors import InputError
from ....analysis.photons import PhotonChunk
from ....drivers.settings import CardSettings
from ....drivers.source import SourceInfo

Kind = Literal["hdf5", "ptu", "ht3", "spc", "text"]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TEXT_ENDINGS = (".txt", ".csv", ".tsv", ".dat", ".asc")
_READABLE = "Substep reads Photon-HDF5, Becker & Hickl .spc, and PicoQuant .ptu and .ht3."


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
    if start.startswith(b"PQTTTR"):
        return "ptu"
    if start.startswith(b"HydraHarp\0"):
        return "ht3"
    if ending == ".spc" or format is not None:
        return "spc"
    if ending == ".set":
        raise InputError(f"{path} holds settings and no photons. Name the .spc file beside it.")
    if ending in (".h5", ".hdf5", ".hdf", ".ptu", ".ht3"):
        raise InputError(
            f"{path} is named like a {ending} file but does not begin like one: it is damaged, "
            f"or of another kind. {_READABLE}"
        )
    if ending in _TEXT_ENDINGS or start.startswith((b"\xff\xfe", b"\xfe\xff")) or _is_text(start):
        return "text"
    raise InputError(f"{path} is in no format that Substep knows. {_READABLE}")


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
        from ....drivers.spc_file import open_spc

        return open_spc(path, format, **spc_corrections(card))
    from .picoquant import open_ht3, open_ptu

    return open_ptu(path) if kind == "ptu" else open_ht3(path)
