"""The fake libraries of PicoQuant's MultiHarp and HydraHarp, and the photons that they make."""

import ctypes

from fake_library import FakeLibrary, made_photons

DEFAULTS = {
    "devices": 1,  # Mask of the indexes that have a device.
    "locked": 0,  # Mask: open in another program.
    "features": 7,  # 1 library licence, 2 time tagging, 4 markers.
    "first_rate_hz": 1e5,  # `rate_hz` sets those of inputs 0 and 1, from one number or a pair.
    "second_rate_hz": 1e5,
    "sync_hz": 80e6,
    "settle_s": 0.1,  # Rates are 0 for so long after a change.
    "fifo_records": 1 << 22,  # A power of two.
    "read_s": 0,  # If set, the device's time passes only with each read, by so much.
    "stall_s": 0,  # The next read is held up for so long.
    "longest_s": 360_000,  # A measurement's time is over after this.
    "more_flags": 0,  # Raised in a run. With 0x40, every other photon is dropped.
    "warnings": 0,
    "unplugged": 0,  # Every call fails.
    "mute": 0,  # Overflow records come only together with a photon.
    "stop_empties": 0,  # Stopping empties the FIFO.
    "uneven": 0,  # Reads return part of what is there, and every fourth nothing.
    "awkward": 0,  # Swapped photons, and single overflows with a count of 0.
    "divided_ticks": 0,  # A T3 tick is one period of the divided SYNC.
}


class FakeMultiHarp(FakeLibrary):
    source, defaults = "fake_harp.c", DEFAULTS
    model, t2_tick_s = "multiharp", 5e-12

    def replay(self, records):
        """Let the device send this array in place of its own photons."""
        self._replays.append(records)
        self.dll.fake_replay(ctypes.c_void_p(records.ctypes.data), records.size)

    def shift_clock(self, seconds):
        """Put a running device ahead, as if nobody had read it for that long, or behind."""
        self.dll.fake_shift_clock(ctypes.c_double(seconds))

    @property
    def levels(self):
        """Level, edge or zero crossing, and offset of each input, and then of the SYNC."""
        return [list(row) for row in (ctypes.c_int * 3 * 5).in_dll(self.dll, "fake_inputs")]

    @property
    def released(self):
        return not (self.dll.fake_opened() or self.dll.fake_running())


class FakeHydraHarp(FakeMultiHarp):
    model, t2_tick_s, macros = "hydraharp", 1e-12, ("HYDRA",)


FAKES = {fake.model: fake for fake in (FakeMultiHarp, FakeHydraHarp)}


def expected_photons(input_number, first, count, rate_hz, clock_s):
    """The ticks and T3 nanotimes of an input's photons, from number `first` on."""
    ticks, bits = made_photons(input_number, first, count, rate_hz, clock_s)
    return ticks, (bits >> 36 & 0x7FF).astype("u2")
