"""Builds the fake SPCM library, and says which photons it makes."""

import ctypes

from fake_library import FakeLibrary, made_photons

# "Mask" options name modules by bit: 1 is the first card, 2 the second, 3 both.
DEFAULTS = {
    "model": 150,
    "modules": 2,
    "first_rate_hz": 1e5,  # `rate_hz` sets both rates, from one number or a pair.
    "second_rate_hz": 1e5,
    "detectors": 2,  # Routing values on each card: a power of two.
    "fifo_words": 0,  # A power of two, or 0 for the real size.
    "sync": 1,  # 0 none, 1 good, 2 overload.
    "sync_hz": 73.9e6,
    "second_sync": 1,  # The second card's SYNC rate over the first's.
    "sync_counter": 1,  # Without one, the SYNC rate reads 0.
    "divided_rate": 0,  # The SYNC rate is counted after the divider.
    "rate_wait": 0.02,  # The share of their counting time after which rates are ready.
    "locked": 0,  # Mask: in use by another program.
    "broken": 0,  # Mask: fails its hardware test.
    "unplugged": 0,  # Mask: every call fails.
    "quits": 0,  # Mask: stops by itself.
    "mute": 0,  # Mask: sends overflow records only together with a photon.
    "stop_empties": 0,  # Stopping empties the FIFO.
    "uneven": 0,  # Reads return part of what is there, even half a record.
    "awkward": 0,  # Swapped photons, rejected events and, if enabled, markers.
    "bus_cable": 1,
    "clock_fixed": 0,  # MASTER_CLOCK reads 2.
    "clock_refused": 0,  # MASTER_CLOCK stays 0.
    "twins": 0,  # Both cards see the same pulses.
    "late_ticks": 0,  # The second card's times are late by this much.
}


class FakeSpcm(FakeLibrary):
    source, defaults = "fake_spcm.c", DEFAULTS

    def replay(self, module, records):
        """Let a card send these bytes in place of its own photons."""
        self._replays.append(records)
        self.dll.fake_replay(module, records, len(records) // 2)

    def shift_clock(self, module, seconds):
        """Put a running card ahead, as if nobody had read it for that long, or behind."""
        self.dll.fake_shift_clock(module, ctypes.c_double(seconds))

    @property
    def released(self):
        return not any(self.dll.fake_claimed(m) or self.dll.fake_armed(m) for m in range(4))


build_fake = FakeSpcm.build


def expected_photons(card, first, count, rate_hz, *, clock_s=25e-9, detectors=2, bins=4096):
    """The ticks, routing values and nanotimes of a card's photons, from number `first` on."""
    ticks, bits = made_photons(card, first, count, rate_hz, clock_s)
    routing, nanotimes = bits >> 32 & detectors - 1, bits >> 36 & bins - 1
    return ticks, routing.astype("u1"), nanotimes.astype("u2")
