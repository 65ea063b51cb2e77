"""A thin ctypes binding to PicoQuant's MHLib and HHLib. It has never met the real ones."""

import ctypes
import sys
import threading
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import HardwareError

Records = NDArray[np.uint32]
_DEVICES = 8
_NO_DEVICE, _IN_USE = -1, (-2, -11)
# The warnings need this much, and any other text far less.
_TEXT_BYTES = 16384


@dataclass(frozen=True, slots=True, kw_only=True)
class Family:
    """What sets the two libraries apart."""

    name: str
    prefix: str
    windows_file: str
    linux_file: str
    read_records: int
    most_sync_hz: float
    """After the divider."""
    has_cfd: bool
    """Constant-fraction inputs, which need calibrating. The others trigger on an edge."""


FAMILIES = {
    "multiharp": Family(
        name="MultiHarp",
        prefix="MH",
        windows_file="mhlib64.dll",
        linux_file="libmh150.so",
        read_records=1 << 20,
        most_sync_hz=78e6,
        has_cfd=False,
    ),
    "hydraharp": Family(
        name="HydraHarp",
        prefix="HH",
        windows_file="hhlib64.dll",
        linux_file="libhh400.so",
        read_records=1 << 17,
        most_sync_hz=12.5e6,
        has_cfd=True,
    ),
}


class Flag(IntFlag):
    FIFO_FULL = 0x2
    SYNC_LOST = 0x4
    REFERENCE_LOST = 0x8
    HARDWARE_FAULT = 0x10
    COUNTS_DROPPED = 0x40


class HarpError(HardwareError):
    """A call returned a negative `code`."""

    code: int


def _load(family: Family, library: str | None) -> tuple[ctypes.CDLL, str]:
    """Without a path, the system looks where the vendor's installer puts the library."""
    file = family.windows_file if sys.platform == "win32" else family.linux_file
    source = (
        f"It comes with the instrument, and from picoquant.com under the {family.name}'s "
        f"software. Install it, or set library in [card] to {file}."
    )
    title = f"PicoQuant's {family.prefix}Lib ({file})"
    if library:
        paths = (Path(library), Path(library) / file)
        if not (found := next((path for path in paths if path.is_file()), None)):
            raise HardwareError(f"{title} was not found at {library}.", source)
        file = str(found.resolve())
    try:
        return ctypes.CDLL(file), file
    except OSError as error:
        if not library:
            raise HardwareError(f"{title} was not found ({error}).", source) from None
        raise HardwareError(
            f"{file} cannot be loaded as {title}: {error}.",
            "Use the 64-bit library with a 64-bit Python, or reinstall it.",
        ) from None


class Harp:
    """One opened device. Calls on it must never overlap, so they take turns.

    All arguments are 32-bit integers or pointers, which ctypes passes rightly unasked.
    """

    def __init__(self, family: Family, library: str | None, serial: str | None) -> None:
        self.family = family
        self._dll, self.path = _load(family, library)
        self._lock = threading.Lock()
        self._buffer = np.empty(family.read_records, np.uint32)
        version = ctypes.create_string_buffer(_TEXT_BYTES)
        self._call("GetLibraryVersion", version)
        self.library_version = version.value.decode("latin-1")
        self._index, self.serial = self._open(serial)
        self._is_open = True

    def _open(self, wanted: str | None) -> tuple[int, str]:
        others, faults = [], []
        for index in range(_DEVICES):
            text = ctypes.create_string_buffer(_TEXT_BYTES)
            try:
                self._call("OpenDevice", index, text)
            except HarpError as error:
                faults += [error] * (error.code != _NO_DEVICE)
                continue
            if wanted in (None, serial := text.value.decode("latin-1")):
                return index, serial
            others.append(serial)
            self._call("CloseDevice", index)
        name = self.family.name
        # A device that cannot be opened does not tell its serial number, and may be the one.
        if any(fault.code in _IN_USE for fault in faults):
            raise HardwareError(
                f"The {name} is in use by another program.",
                "Close PicoQuant's software and any other measurement.",
            )
        if faults:
            raise faults[0]
        if others:
            raise HardwareError(
                f"The setup needs the {name} {wanted}, but this PC has {' and '.join(others)}.",
                "Correct serial_numbers in [card].",
            )
        raise HardwareError(
            f"PicoQuant's library finds no {name}.",
            "Switch it on, and check its USB cable and driver, and model in [card].",
        )

    def offers(self, name: str) -> bool:
        """Releases differ in their functions, so none is insisted on."""
        return hasattr(self._dll, f"{self.family.prefix}_{name}")

    def _call(self, name: str, *arguments: Any) -> None:
        prefix = self.family.prefix
        if not self.offers(name):
            raise HardwareError(
                f"{self.path} has no {prefix}_{name}, so it is not the {self.family.name}'s "
                "library, or too old.",
                f"Use {prefix}Lib 3.0 or later, or correct model or library in [card].",
            )
        with self._lock:
            if (code := self._dll[f"{prefix}_{name}"](*arguments)) >= 0:
                return
            text = ctypes.create_string_buffer(_TEXT_BYTES)
            self._dll[f"{prefix}_GetErrorString"](text, code)
        error = HarpError(
            f"PicoQuant's {prefix}_{name} failed: "
            f"{text.value.decode('latin-1') or 'unknown error'} (code {code}).",
            "Check the USB cable, try the device in PicoQuant's software, close that, then run "
            "`substep check`.",
        )
        error.code = code
        raise error

    def call(self, name: str, *arguments: Any) -> None:
        self._call(name, self._index, *arguments)

    def integer(self, name: str, *arguments: int) -> int:
        """Make a call whose last argument receives the answer."""
        answer = ctypes.c_int32()
        self.call(name, *arguments, ctypes.byref(answer))
        return answer.value

    def hardware(self) -> dict[str, str]:
        texts = {key: ctypes.create_string_buffer(64) for key in ("model", "part", "version")}
        self.call("GetHardwareInfo", *texts.values())
        return {key: text.value.decode("latin-1") for key, text in texts.items()}

    def base_resolution(self) -> tuple[float, int]:
        """The finest bin in picoseconds, and how many binnings there are."""
        ps, steps = ctypes.c_double(), ctypes.c_int32()
        self.call("GetBaseResolution", ctypes.byref(ps), ctypes.byref(steps))
        return ps.value, steps.value

    def resolution_ps(self) -> float:
        ps = ctypes.c_double()
        self.call("GetResolution", ctypes.byref(ps))
        return ps.value

    def flags(self) -> Flag:
        return Flag(self.integer("GetFlags"))

    def warnings_text(self, bits: int) -> str:
        text = ctypes.create_string_buffer(_TEXT_BYTES)
        self.call("GetWarningsText", text, bits)
        return " ".join(text.value.decode("latin-1").split())

    def read_fifo(self) -> Records:
        """A short read does not mean that the FIFO is empty."""
        got = ctypes.c_int32()
        # MHLib takes no count, and may fill the whole buffer.
        count = [self._buffer.size] if self.family.prefix == "HH" else []
        self.call("ReadFiFo", ctypes.c_void_p(self._buffer.ctypes.data), *count, ctypes.byref(got))
        return self._buffer[: max(got.value, 0)].copy()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with self._lock:
                # A device that is idle or gone reports an error, which is none here.
                for name in filter(self.offers, ("StopMeas", "CloseDevice")):
                    self._dll[f"{self.family.prefix}_{name}"](self._index)
