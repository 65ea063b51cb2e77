from dataclasses import replace

import h5py
import numpy as np
import pytest
from archives import PULSED, assert_same_photons, numbered, write
from substep.analysis.errors import InputError
from substep.analysis.photons import Alternation, DetectorMap
from substep.instrument import load, open_recording, read_logs, read_results
from substep.instrument.files.archive.results import add_result
from substep.instrument.files.archive.standard import SAMPLE_FIELDS
from substep.instrument.files.archive.writer import ArchiveWriter
from substep.instrument.files.readers import photon_hdf5
from substep.instrument.locking import ArchiveError

CW = replace(PULSED, nanotime_bins=None, nanotime_s=None, laser_rate_hz=None)
ALEX = Alternation(
    donor_window=(2850, 580), acceptor_window=(900, 2580), period_ticks=4000, offset_ticks=700
)
PIE = Alternation(donor_window=(10, 2000), acceptor_window=(2100, 4000))
FOUR = DetectorMap(donor=(0, 2), acceptor=(1, 3), parallel=(0, 1), perpendicular=(2, 3))
KINDS = {
    "cw": (CW, (0, 1)),
    "pulsed": (PULSED, (0, 1)),
    "pulsed without nanotimes": (replace(CW, laser_rate_hz=80e6), (0, 1)),
    "us-alex": (replace(CW, detector_map=DetectorMap(alternation=ALEX)), (0, 1)),
    "us-alex on a tcspc card": (
        replace(PULSED, laser_rate_hz=None, detector_map=DetectorMap(alternation=ALEX)),
        (0, 1),
    ),
    "pie": (replace(PULSED, detector_map=DetectorMap(alternation=PIE)), (0, 1)),
    "polarised": (replace(CW, detector_map=FOUR), (0, 1, 2, 3)),
    "polarised us-alex": (replace(CW, detector_map=replace(FOUR, alternation=ALEX)), (0, 1, 2, 3)),
    "polarised pie": (replace(PULSED, detector_map=replace(FOUR, alternation=PIE)), (0, 1, 2, 3)),
    "two detectors a colour": (
        replace(PULSED, detector_map=DetectorMap(donor=(0, 8), acceptor=(1, 9))),
        (0, 1, 8, 9),
    ),
    "unknown nanotime width": (replace(PULSED, nanotime_s=None, laser_rate_hz=None), (0, 1)),
    "unknown detectors": (replace(PULSED, detector_map=None), (0, 1, 8, 9)),
    "one unknown detector": (replace(PULSED, detector_map=None), (0,)),
    "stray detector": (PULSED, (0, 1, 5)),
    "empty channel": (CW, (0,)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_measurement_opens_in_other_programs(tmp_path, kind):
    import fretbursts
    import phconvert
    import tables
    import tttrlib

    info, detectors = KINDS[kind]
    timed = info.nanotime_bins is not None
    whole = numbered(0, 20_000, detectors, timed)
    parts = [numbered(a, b, detectors, timed) for a, b in ((0, 5), (5, 5), (5, 20_000))]
    sample = dict.fromkeys([*SAMPLE_FIELDS, "notes"], "F₀F₁") | {"dyes": ["Rh110", "Cy5"]}
    path = write(tmp_path / "run.h5", parts, info, sample=sample)
    add_result(path, "test", {"a": 1}, {"flags": np.array([True]), "names": np.array(["é"])})

    assert_same_photons(load(path), whole)
    assert open_recording(path).info == info
    with tables.open_file(path) as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False)

    peer = tttrlib.TTTR(str(path), "PHOTON-HDF5")
    np.testing.assert_array_equal(peer.macro_times, whole.ticks)
    np.testing.assert_array_equal(peer.routing_channels, whole.detectors)
    assert peer.header.macro_time_resolution == info.clock_s
    if timed and "us-alex" not in kind:
        np.testing.assert_array_equal(peer.micro_times, whole.nanotimes)

    peer = fretbursts.loader.photon_hdf5(str(path))
    assert peer.clk_p == info.clock_s
    if info.detector_map is None:
        np.testing.assert_array_equal(peer.ph_times_m[0], whole.ticks)
        return
    channels = info.detector_map.channels(whole)
    alternation = info.detector_map.alternation
    if alternation:
        np.testing.assert_array_equal(peer.ph_times_t[0], whole.ticks)
        fretbursts.loader.alex_apply_period(peer)
        # FRETBursts takes the offset off its times, and leaves out the first bin of a PIE window.
        inside = ~np.isin(whole.nanotimes, (10, 2100)) if alternation is PIE else True
        excited = peer.ph_times_m[0][peer.A_em[0] & peer.A_ex[0]] + alternation.offset_ticks
        np.testing.assert_array_equal(excited, whole.ticks[(channels == 2) & inside])
    else:
        np.testing.assert_array_equal(peer.ph_times_m[0], whole.ticks[channels < 2])
        np.testing.assert_array_equal(peer.A_em[0], channels[channels < 2] == 1)


def test_gaps_side_tables_logs_and_settings_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(photon_hdf5, "PIECE_PHOTONS", 64)
    info = replace(PULSED, simulated=True, metadata={"card": {"serial": "3A"}})
    gaps = np.array([[100 * 701, 300 * 701], [900 * 701, 950 * 701]])
    with ArchiveWriter(tmp_path / "a.h5", info, setup={"power": np.nan}) as writer:
        writer.append(numbered(0, 100, extras={"truth/state": np.arange(3, dtype=np.uint8)}))
        writer.log("laser", {"time_s": 0.5, "power_mw": np.float32(2)})
        writer.append(numbered(300, 900, gaps=gaps[:1], extras={"xy": np.ones((2, 2))}))
        writer.append(numbered(950, 950, gaps=gaps[1:], extras={"truth/state": np.uint8([9])}))
        writer.log("laser", {"time_s": 1.5, "power_mw": None})

    recording = open_recording(writer.path)
    assert recording.complete
    assert recording.info == replace(info, description="Simulated: Test µ")
    assert recording.reader.setup == {"power": None}
    assert read_logs(writer.path) == {
        "laser": [{"time_s": 0.5, "power_mw": 2.0}, {"time_s": 1.5, "power_mw": None}]
    }
    photons = recording.load()
    assert photons.gaps.tolist() == gaps.tolist()
    assert photons.end_tick == 950 * 701
    reached = 0
    for chunk in recording.chunks():
        assert np.all(chunk.gaps[:, 0] >= reached)
        assert np.all((reached <= chunk.ticks) & (chunk.ticks <= chunk.until_tick))
        reached = chunk.until_tick
    with h5py.File(writer.path) as h5:
        assert h5["user/truth/state"][:].tolist() == [0, 1, 2, 9]
        assert h5["user/xy"].shape == (2, 2)


def test_results_are_numbered_and_leave_the_photons_alone(tmp_path):
    path = write(tmp_path / "a.h5", [numbered(0, 50)])
    names = [
        add_result(path, "analyze", {"level": n / 10, "ci": np.inf}, {"bursts/size": np.arange(n)})
        for n in range(11)
    ]
    results = read_results(path)
    assert names == [result.name for result in results] == [f"{n:04d}" for n in range(1, 12)]
    assert [result.summary for result in results] == [
        {"level": n / 10, "ci": None} for n in range(11)
    ]
    assert results[3].arrays["bursts/size"].tolist() == [0, 1, 2]
    assert_same_photons(load(path), numbered(0, 50))


def test_a_result_that_fails_halfway_changes_no_byte(tmp_path):
    path = write(tmp_path / "a.h5", [numbered(0, 50)])
    before = path.read_bytes()
    with pytest.raises(TypeError):
        add_result(path, "analyze", {}, {"good": np.arange(9000), "bad": np.array([object()])})
    assert path.read_bytes() == before


def test_other_programs_files_are_never_changed(tmp_path):
    h5py.File(tmp_path / "theirs.h5", "w").close()
    with pytest.raises(InputError, match="not one of Substep's archives"):
        add_result(tmp_path / "theirs.h5", "analyze", {}, {})


def test_a_newer_format_is_refused(tmp_path):
    path = write(tmp_path / "a.h5", [numbered(0, 5)])
    with h5py.File(path, "r+") as h5:
        h5["user/substep/format_version"][()] = 2
    for use in (load, read_results, lambda path: add_result(path, "analyze", {}, {})):
        with pytest.raises(InputError, match=r"format version 2.*newer Substep"):
            use(path)


def test_a_file_is_replaced_only_by_force_and_never_while_it_is_recorded(tmp_path):
    path = tmp_path / "a.h5"
    with ArchiveWriter(path, PULSED, setup={}) as writer:
        writer.append(numbered(0, 9))
        with pytest.raises(ArchiveError, match="being recorded"):
            write(path, [], force=True)
    with pytest.raises(ArchiveError, match="--force"):
        write(path, [])
    assert len(load(path)) == 9
    assert len(load(write(path, [], force=True))) == 0
    assert list(tmp_path.iterdir()) == [path]


def test_a_bad_chunk_is_refused_and_the_photons_before_it_stay(tmp_path):
    with pytest.raises(InputError, match="backwards"):
        write(tmp_path / "a.h5", [numbered(0, 9), numbered(3, 20)])
    assert not open_recording(tmp_path / "a.h5").complete
    assert_same_photons(load(tmp_path / "a.h5"), numbered(0, 9))
    with pytest.raises(InputError, match="0 nanotimes"):
        write(tmp_path / "b.h5", [numbered(0, 9, nanotimes=False)])
