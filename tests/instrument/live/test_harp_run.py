"""A whole run on a PicoQuant device, which `instrument` knows only as a photon source."""

import numpy as np
from fake_harp import FakeHydraHarp, expected_photons
from live_runs import substep_json
from substep.instrument import load


def test_measure_archives_every_photon(tmp_path):
    library = FakeHydraHarp.build(tmp_path, rate_hz=2e4, sync_hz=0)
    setup, out = tmp_path / "lab.toml", tmp_path / "run.h5"
    setup.write_text(
        f"[card]\nmodel = 'hydraharp'\nmode = 't2'\nlibrary = '{library}'\n"
        "inputs = [1, 0]\ninput_offset_ps = [0, 700]\n"
    )
    run = substep_json("measure", "--setup", setup, "--out", out, "--seconds", 0.5)
    photons = load(out)
    assert (run["photons"], run["gaps"], photons.nanotimes) == (20_000, 0, None)
    assert (photons.clock_s, photons.detector_map.donor) == (1e-12, (1,))
    for number in range(2):
        ticks, _ = expected_photons(number, 0, 10_000, 2e4, 1e-12)
        assert np.array_equal(photons.ticks[photons.detectors == number], ticks)
