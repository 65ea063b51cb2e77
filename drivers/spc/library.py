"""A thin ctypes binding to Becker & Hickl's SPCM DLL. It has never met the real one."""

import ctypes
import os
import sys
import tempfile
import threading
from ctypes import POINTER, c_char, c_char_p, c_float, c_int32, c_short, c_uint16, c_uint32
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from pathlib import Path
from typing import Any

from ...analysis.arrays import Words
from ..errors import HardwareError

MAX_MODULES = 32
_DLL = "spcm64.dll"
_RATES_NOT_READY = -30


class Parameter(IntEnum):
    CFD_LIMIT_LOW = 0
    CFD_LIMIT_HIGH = 1
    CFD_ZC_LEVEL = 2
    CFD_HOLDOFF = 3
    SYNC_ZC_LEVEL = 4
    SYNC_FREQ_DIV = 5
    SYNC_HOLDOFF = 6
    SYNC_THRESHOLD = 7
    TAC_RANGE = 8
    TAC_GAIN = 9
    TAC_OFFSET = 10
    TAC_LIMIT_LOW = 11
    TAC_LIMIT_HIGH = 12
    ADC_RESOLUTION = 13
    EXT_LATCH_DELAY = 14
    STOP_ON_TIME = 18
    STOP_ON_OVFL = 19
    DITHER_RANGE = 20
    ROUTING_MODE = 25
    MODE = 27
    TRIGGER = 38
    RATE_COUNT_TIME = 40
    MACRO_TIME_CLK = 41
    MASTER_CLOCK = 49


class State(IntFlag):
    ARMED = 0x80
    FIFO_OVERFLOW = 0x400
    WAITING_FOR_TRIGGER = 0x1000


class SpcmError(HardwareError):
    """A call returned a negative `code`."""

    code: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Module:
    """A card as the DLL lists it. `init_status` is 0 if it can be used."""

    number: int
    type: int
    init_status: int
    in_use_elsewhere: bool
    serial: str | None


# The DLL packs its structs to one byte. These need no padding, so plain arrays stand for them.
_ModuleInfo = c_short * 6  # type, bus, slot, in_use, init, base address
_Eeprom = c_char * 256  # 16 characters each of type and serial number, then more: 94 in all
_Rates = c_float * 4
_InUse = c_int32 * MAX_MODULES

# The DLL's `unsigned long` has 32 bits, which c_ulong has only on Windows.
_ARGUMENTS: dict[str, list[Any]] = {
    "init": [c_char_p],
    "close": [],
    "get_init_status": [c_short],
    "get_module_info": [c_short, POINTER(_ModuleInfo)],
    "get_eeprom_data": [c_short, POINTER(_Eeprom)],
    "get_version": [c_short, POINTER(c_uint16)],
    "get_mode": [],
    "set_mode": [c_short, c_short, POINTER(_InUse)],
    "set_parameter": [c_short, c_short, c_float],
    "get_parameter": [c_short, c_short, POINTER(c_float)],
    "enable_sequencer": [c_short, c_short],
    "get_fifo_init_vars": [c_short, *map(POINTER, (c_short, c_short, c_int32, c_uint32))],
    "start_measurement": [c_short],
    "stop_measurement": [c_short],
    "test_state": [c_short, POINTER(c_short)],
    "read_fifo": [c_short, POINTER(c_uint32), ctypes.c_void_p],
    "get_fifo_usage": [c_short, POINTER(c_float)],
    "clear_rates": [c_short],
    "read_rates": [c_short, POINTER(_Rates)],
    "get_sync_state": [c_short, POINTER(c_short)],
    "get_error_string": [c_short, c_char_p, c_short],
}


def _installed_libraries() -> list[Path]:
    if sys.platform != "win32":
        return []
    import winreg

    folders = [
        Path(r"C:\Program Files\Becker-Hickl\SPCM\DLL"),
        Path(r"C:\Program Files (x86)\BH\SPCM\DLL"),
    ]
    for root, name in (
        (winreg.HKEY_LOCAL_MACHINE, r"SOFTWARE\WOW6432Node\BH\SPCM"),
        (winreg.HKEY_CURRENT_USER, r"SOFTWARE\BH\SPCM"),
    ):
        try:
            with winreg.OpenKey(root, name) as key:
                folders.append(Path(winreg.QueryValueEx(key, "FilePath")[0]).parent / "DLL")
        except OSError:
            continue
    return [folder / _DLL for folder in folders]


def find_library(library: str | None) -> Path:
    candidates = [Path(library), Path(library) / _DLL] if library else _installed_libraries()
    if found := next((path for path in candidates if path.is_file()), None):
        return found.resolve()
    place = f"at {library}" if library else "in its usual folders (it exists only for Windows)"
    raise HardwareError(
        f"Becker & Hickl's SPCM DLL was not found {place}.",
        f"Install the vendor's TCSPC package with its DLL, or set library in [card] to {_DLL}.",
    )


def _for_dll(path: Path) -> bytes:
    try:
        return str(path).encode("mbcs") if sys.platform == "win32" else os.fsencode(path)
    except UnicodeEncodeError:
        raise HardwareError(
            f"The SPCM DLL cannot open {path}, which has letters outside this PC's code page.",
            "Set the environment variable TEMP to a folder with a plain name.",
        ) from None


class Spcm:
    """The loaded and initialised DLL. Its thread safety is unknown, so calls take turns."""

    def __init__(self, library: str | None, simulated_type: int = 0) -> None:
        self.path = find_library(library)
        self._lock = threading.RLock()
        self._open = False
        try:
            dll = ctypes.CDLL(str(self.path))
            self._functions = {name: getattr(dll, f"SPC_{name}") for name in _ARGUMENTS}
        except (OSError, AttributeError) as error:
            raise HardwareError(
                f"{self.path} cannot be loaded as the SPCM DLL ({error}).",
                f"Use {_DLL} of version 4.0 or later with a 64-bit Python, or reinstall it.",
            ) from None
        for name, function in self._functions.items():
            function.argtypes, function.restype = _ARGUMENTS[name], c_short
        self.init_error = self._initialise(simulated_type)

    def _initialise(self, simulated_type: int) -> SpcmError | None:
        """Return a failure instead of raising it: some of the cards may be fine."""
        with tempfile.TemporaryDirectory() as folder:
            ini = Path(folder, "spcm.ini")
            ini.write_text(
                f"; SPCM\n[spc_base]\nsimulation = {simulated_type}\npci_bus_no = -1\n"
                "pci_card_no = -1\n[spc_module]\n",
                "ascii",
            )
            name = _for_dll(ini)
            self._open = True
            try:
                self.call("init", name)
            except SpcmError as error:
                return error
        return None

    def call(self, name: str, *arguments: Any) -> int:
        """Call SPC_`name`. Only a negative result is an error."""
        with self._lock:
            code = int(self._functions[name](*arguments))
            if code >= 0:
                return code
            text = ctypes.create_string_buffer(256)
            self._functions["get_error_string"](code, text, len(text) - 1)
        error = SpcmError(
            f"The SPCM DLL's SPC_{name} failed: "
            f"{text.value.decode('latin-1') or 'unknown error'} (code {code}).",
            "Try the card in the vendor's SPCM program, close that, then run `substep check`.",
        )
        error.code = code
        raise error

    def _output(self, name: str, kind: Any, *arguments: Any) -> Any:
        """Make a call whose last argument receives the answer."""
        answer = kind()
        self.call(name, *arguments, ctypes.byref(answer))
        return answer

    def modules(self) -> list[Module]:
        found = []
        for number in range(MAX_MODULES):
            try:
                info = self._output("get_module_info", _ModuleInfo, number)
            except SpcmError:
                continue
            if info[0] <= 0:
                continue
            with self._lock:
                status = int(self._functions["get_init_status"](number))
            found.append(
                Module(
                    number=number,
                    type=info[0],
                    init_status=status,
                    in_use_elsewhere=status == -6 or info[3] == -1,
                    serial=self._serial(number),
                )
            )
        return found

    def _serial(self, module: int) -> str | None:
        try:
            eeprom = self._output("get_eeprom_data", _Eeprom, module).raw
        except SpcmError:
            return None
        return str(eeprom[16:32].partition(b"\0")[0].decode("latin-1").strip())

    def keep_only(self, modules: list[int]) -> None:
        """Release all other cards. None is ever taken from another program by force."""
        in_use = _InUse(*(number in modules for number in range(MAX_MODULES)))
        self.call("set_mode", self.call("get_mode"), 0, ctypes.byref(in_use))

    def parameter(self, module: int, parameter: Parameter) -> float:
        value = self._output("get_parameter", c_float, module, parameter).value
        return float(f"{value:.7g}")

    def fpga_version(self, module: int) -> int:
        return int(self._output("get_version", c_uint16, module).value)

    def fifo_kind(self, module: int) -> tuple[int, bool, int]:
        """The FIFO's type, whether its stream is raw, and its tick in 0.1 ns."""
        kind, stream, tick = c_short(), c_short(), c_int32()
        self.call("get_fifo_init_vars", module, *map(ctypes.byref, (kind, stream, tick)), None)
        return kind.value, bool(stream.value & 0x400), tick.value

    def state(self, module: int) -> State:
        return State(self._output("test_state", c_short, module).value & 0xFFFF)

    def read_fifo(self, module: int, words: Words) -> int:
        """Fill the start of `words` without waiting, and return how many came."""
        count = c_uint32(words.size)
        self.call("read_fifo", module, ctypes.byref(count), words.ctypes.data)
        return min(count.value, words.size)

    def fifo_fill(self, module: int) -> float:
        return float(self._output("get_fifo_usage", c_float, module).value)

    def sync(self, module: int) -> str:
        code = self._output("get_sync_state", c_short, module).value
        return {0: "none", 1: "ok"}.get(code, "overload")

    def rates_hz(self, module: int) -> list[float] | None:
        """The SYNC, CFD, TAC and ADC rates, or None while the card is still counting them."""
        try:
            return list(self._output("read_rates", _Rates, module))
        except SpcmError as error:
            if error.code == _RATES_NOT_READY:
                return None
            raise

    def close(self) -> None:
        if not self._open:
            return
        self._open = False
        with self._lock:
            # With no card left active the DLL reports an error, which is none here.
            mode = max(self._functions["get_mode"](), 0)
            self._functions["set_mode"](mode, 0, ctypes.byref(_InUse()))
            self._functions["close"]()
