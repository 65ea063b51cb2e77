"""Builds the stand-ins for the vendors' libraries, and says which photons they make."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest


class FakeLibrary:
    """A fresh copy of a library for this process, whose options can change as it runs."""

    source: str
    defaults: dict
    macros = ()

    def __init__(self, folder, **options):
        name, content = self._compiled()
        path = Path(tempfile.mkdtemp(prefix="fake", dir=folder), name)
        path.write_bytes(content)
        self.library = str(path)
        self.dll = ctypes.CDLL(self.library)
        self._replays = []
        self.set(**options)

    def set(self, **options):
        values = (ctypes.c_double * len(self.defaults)).in_dll(self.dll, "fake_options")
        for name, value in self._options(options).items():
            values[list(self.defaults).index(name)] = value

    @classmethod
    def build(cls, folder, **options):
        """Compile a library with these options built in, so that any process can load it."""
        compiler = shutil.which("cc") or shutil.which("gcc")
        if compiler is None:
            pytest.skip("the fake card libraries need a C compiler")
        values = cls.defaults | cls._options(options)
        library = Path(tempfile.mkdtemp(prefix="fake", dir=folder), cls.source)
        library = library.with_suffix(".dll" if os.name == "nt" else ".so")
        subprocess.run(
            [
                *(compiler, "-O2", "-shared", "-fPIC", "-Wall", "-o", library),
                f"-DOPTION_NAMES={','.join(values)}",
                f"-DOPTION_VALUES={','.join(map(repr, values.values()))}",
                *(f"-D{macro}" for macro in cls.macros),
                *(Path(__file__).with_name(cls.source), "-lm"),
            ],
            check=True,
        )
        return library

    @classmethod
    @cache
    def _compiled(cls):
        with tempfile.TemporaryDirectory() as folder:
            library = cls.build(folder)
            return library.name, library.read_bytes()

    @classmethod
    def _options(cls, given):
        given = dict(given)
        if "rate_hz" in given:
            rates_hz = np.broadcast_to(given.pop("rate_hz"), 2)
            given["first_rate_hz"], given["second_rate_hz"] = rates_hz
        assert given.keys() <= cls.defaults.keys(), given
        return {name: float(value) for name, value in given.items()}


def made_photons(stream, first, count, rate_hz, clock_s):
    """The ticks of a stream's photons from number `first` on, and the random bits of each."""
    index = np.arange(first, first + count, dtype=np.uint64)
    bits = (index + np.uint64(1 + (stream << 56))) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 32) * np.uint64(0xD6E8FEB86659FD93)
    step = np.uint64(int(65536 / (rate_hz * clock_s) + 0.5))
    ticks = (index * step + ((bits >> 48) * step >> 16)) >> 16
    return ticks.astype(np.int64), bits
