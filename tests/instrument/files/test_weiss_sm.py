import numpy as np
import pytest
from made_files import assert_survives_damage, sm
from substep.instrument import open_recording
from substep.instrument.files.readers import weiss_sm

TICKS = 2**32 - 10**6 + np.cumsum(np.random.default_rng(0).integers(1, 9000, 300))
DETECTORS = np.arange(300) % 3 % 2


@pytest.mark.parametrize("comment", [b"", b"DNA, 20 \xb0C"])
def test_the_photons_are_those_that_phconvert_and_tttrlib_read(tmp_path, monkeypatch, comment):
    import tttrlib
    from phconvert import smreader

    monkeypatch.setattr(weiss_sm, "PIECE_RECORDS", 7)
    (path := tmp_path / "a.sm").write_bytes(sm(TICKS, DETECTORS, 50e-9, comment))
    recording, peer = open_recording(path), tttrlib.TTTR(str(path), "SM")
    photons = recording.load()
    for expected in ((TICKS, DETECTORS), smreader.load_sm(path)):
        np.testing.assert_array_equal((photons.ticks, photons.detectors), expected)
    assert photons.clock_s == peer.header.macro_time_resolution == 50e-9
    assert (recording.complete, recording.notes) == (True, [])


@pytest.mark.parametrize(("cut", "photons"), [(5, 300), (20, 300), (26 + 5, 299), (26 + 24, 298)])
def test_a_cut_file_gives_its_whole_records(tmp_path, cut, photons):
    (tmp_path / "a").write_bytes(sm(TICKS, DETECTORS)[:-cut])
    recording = open_recording(tmp_path / "a")
    np.testing.assert_array_equal(recording.load().ticks, TICKS[:photons])
    assert recording.complete == (photons == 300)


def test_without_a_tick_the_usual_one_is_taken_and_named(tmp_path):
    (tmp_path / "a.sm").write_bytes(sm(TICKS, DETECTORS, tick_s=0))
    recording = open_recording(tmp_path / "a.sm")
    assert recording.info.clock_s == 12.5e-9
    assert "12.5 ns" in recording.notes[0]


def test_a_damaged_file_is_read_or_refused(tmp_path):
    assert_survives_damage(tmp_path / "a.sm", sm(TICKS, DETECTORS), 166)
