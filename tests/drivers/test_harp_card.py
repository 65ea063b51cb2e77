import ctypes
import json
import time
from contextlib import closing

import numpy as np
import pytest
from card_runs import finish, read_for, run
from fake_harp import FAKES, FakeHydraHarp, FakeMultiHarp, expected_photons
from fake_spcm import FakeSpcm
from ptufile import PtuFile
from spc_records import collect, read_to_end
from substep.analysis.errors import InputError
from substep.drivers import CardSettings, HardwareError, LaserSettings, ShutterSettings, open_card
from substep.drivers.diagnosis import diagnose
from substep.drivers.harp import card as harp_card
from substep.drivers.harp import setup as harp_setup

each_model = pytest.mark.parametrize("model", FAKES)
each_mode = pytest.mark.parametrize("mode", ["t2", "t3"])


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Makes fakes whose rates are ready at once, so that the driver need not wait for them."""
    monkeypatch.setattr(harp_setup, "SETTLE_S", 0)

    def fake(model="multiharp", mode="t3", **options):
        return FAKES[model](tmp_path, **{"settle_s": 0, "sync_hz": 80e6 * (mode == "t3")} | options)

    return fake


def opened(fake, **settings):
    return closing(open_card(CardSettings(model=fake.model, library=fake.library, **settings)))


def checked(fake, seconds=0.05, **settings):
    card = CardSettings(model=fake.model, library=fake.library, **settings)
    return diagnose(card, LaserSettings(), ShutterSettings(), offset_seconds=seconds)


def troubles(findings):
    return [finding for finding in findings if finding.level != "ok"]


def assert_whole(found, card, rates_hz, until_tick, from_tick=0):
    """The photons between two ticks are exactly those that the fake made."""
    for number, rate_hz in enumerate(np.broadcast_to(rates_hz, 2)):
        rows = found.detectors == number
        rows &= (found.ticks >= from_tick) & (found.ticks <= until_tick)
        count = int(rows.sum())
        ticks, nanotimes = expected_photons(number, 0, count + 1, rate_hz, card.info.clock_s)
        assert count > 0
        assert np.array_equal(found.ticks[rows], ticks[:-1] + from_tick)
        if card.info.nanotime_bins:
            assert np.array_equal(found.nanotimes[rows], nanotimes[:-1])
        assert ticks[-1] + from_tick >= until_tick


def assert_one_gap(found, card, rates_hz):
    """All is whole on both sides of it. Return its ends in seconds."""
    [(start, stop)] = found.gaps
    assert not np.any((found.ticks > start) & (found.ticks < stop))
    assert_whole(found, card, rates_hz, start)
    assert_whole(found, card, rates_hz, stop + 0.02 / card.info.clock_s, stop)
    return start * card.info.clock_s, stop * card.info.clock_s


def read_past_gap(card):
    chunks, deadline_s = [card.read(timeout_s=0.05)], time.monotonic() + 30
    while not len(chunks[-1].gaps):
        assert time.monotonic() < deadline_s
        chunks.append(card.read(timeout_s=0.05))
    return chunks + read_for(card, 0.02)


@each_model
@each_mode
def test_two_megahertz_on_each_of_two_inputs_lose_no_photon(make, model, mode):
    # The device's time passes with each read, and its FIFO holds only a sixteenth of a second.
    fake = make(model, mode, rate_hz=2e6, read_s=0.02, fifo_records=1 << 18)
    with opened(fake, mode=mode) as card:
        card.start()
        found = collect(read_for(card, 0.5))
    assert found.gaps == []
    assert found.ticks.size >= 2_000_000
    assert_whole(found, card, 2e6, found.until_tick)
    assert card.info.clock_s == (1 / 80e6 if mode == "t3" else fake.t2_tick_s)
    assert fake.released


@each_model
@each_mode
def test_uneven_reads_swapped_photons_and_markers(make, model, mode):
    fake = make(model, mode, rate_hz=(5e5, 2e5), uneven=1, awkward=1)
    with opened(fake, mode=mode, markers=(0, 2)) as card:
        found = run(card)
        status = card.status()
    json.dumps([status, card.info.metadata], allow_nan=False)
    assert_whole(found, card, (5e5, 2e5), 0.05 / card.info.clock_s)
    assert found.gaps == []
    assert status["cards"][0]["records"]["photons"] == found.ticks.size
    assert np.array_equal(found.extras["markers/ticks"], found.ticks[found.detectors == 0][::100])
    assert set(found.extras["markers/inputs"]) == {5}


def test_real_records_through_the_binding_equal_ptufiles_photons(make, data):
    with PtuFile(data / "troubles" / "v20_t3.ptu") as ptu:
        records, theirs = np.array(ptu.read_records()), ptu.decode_records()
    fake = make("hydraharp", sync_hz=4_999_960, uneven=1)
    fake.replay(records)
    with opened(fake) as card:
        card.start()
        found = finish(card, [])
    theirs = theirs[theirs["channel"] >= 0]
    for ours, name in (("ticks", "time"), ("detectors", "channel"), ("nanotimes", "dtime")):
        assert np.array_equal(getattr(found, ours), theirs[name])


@each_model
@pytest.mark.parametrize("stop_empties", [0, 1])
def test_what_waits_in_the_fifo_survives_a_stop(make, model, stop_empties):
    fake = make(model, stop_empties=stop_empties)
    with opened(fake) as card:
        card.start()
        fake.shift_clock(6)  # More than a MultiHarp's buffer full.
        found = finish(card, [])
    assert_whole(found, card, 1e5, 6 * 80e6)


@pytest.mark.parametrize(
    ("model", "mode", "during_a_read"),
    [("multiharp", "t3", False), ("multiharp", "t2", True), ("hydraharp", "t3", True)],
)
def test_an_overflow_is_one_gap_and_what_the_fifo_held_is_kept(make, model, mode, during_a_read):
    fake = make(model, mode, read_s=0.01, fifo_records=1 << 21)
    with opened(fake, mode=mode) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(stall_s=12) if during_a_read else fake.shift_clock(12)
        found = finish(card, chunks + read_past_gap(card))
        assert card.status()["overflows"] == 1
    start_s, _ = assert_one_gap(found, card, 1e5)
    assert start_s - chunks[-1].until_tick * card.info.clock_s > (3 if during_a_read else 7)


@pytest.mark.parametrize("stop_empties", [0, 1])
def test_records_that_got_in_behind_a_loss_are_never_handed_on(make, stop_empties):
    fake = make("hydraharp", rate_hz=1e4, fifo_records=1 << 16, stop_empties=stop_empties)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(stall_s=10)
        assert_one_gap(finish(card, chunks + read_past_gap(card)), card, 1e4)


def test_an_overflow_just_before_the_stop_is_a_gap_too(make):
    fake = make(fifo_records=1 << 16)
    with opened(fake) as card:
        card.start()
        fake.shift_clock(1)
        found = finish(card, [])
    [(start, stop)] = found.gaps
    assert start / 80e6 > 0.2
    assert found.until_tick == stop
    assert_whole(found, card, 1e5, start)


def test_dropped_counts_are_a_gap(make, caplog):
    fake = make()
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(more_flags=0x40)
        fake.shift_clock(0.1)
        chunks.append(card.read(timeout_s=0))
        fake.set(more_flags=0)
        assert_one_gap(finish(card, chunks + read_past_gap(card)), card, 1e5)
    assert "dropped counts" in caplog.text


@each_model
def test_a_lost_sync_is_one_gap_as_long_as_it_was_away(make, model, caplog):
    fake = make(model)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(sync_hz=0)
        chunks += [card.read(timeout_s=0) for _ in range(20)]
        assert card.status()["sync"] == "none"
        time.sleep(0.1)
        fake.set(sync_hz=80e6)
        start_s, stop_s = assert_one_gap(finish(card, chunks + read_past_gap(card)), card, 1e5)
    assert stop_s - start_s > 0.09
    assert "SYNC was lost" in caplog.text


def test_a_run_can_be_stopped_while_the_sync_is_away(make):
    fake = make()
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(sync_hz=0)
        found = finish(card, chunks + [card.read(timeout_s=0) for _ in range(20)])
    assert [stop for _, stop in found.gaps] == [found.until_tick]


def test_a_laser_that_changes_its_rate_ends_the_run(make, monkeypatch):
    monkeypatch.setattr(harp_card, "OTHER_SYNC_S", 0.02)
    fake = make(rate_hz=1e3)
    with opened(fake) as card:
        card.start()
        fake.set(sync_hz=40e6)
        with pytest.raises(HardwareError, match="from 80 MHz to 40 MHz"):
            list(read_to_end(card))


def test_a_device_whose_time_is_over_gives_its_last_records_and_starts_again(make):
    fake = make(longest_s=0.05, stop_empties=1)
    with opened(fake) as card:
        card.start()
        fake.set(longest_s=1000)
        start_s, _ = assert_one_gap(finish(card, read_past_gap(card)), card, 1e5)
    assert start_s == pytest.approx(0.05, abs=1e-4)


def test_time_goes_on_without_records_and_rare_photons_are_not_lost(make):
    with opened(make(mode="t2", rate_hz=0, mute=1), mode="t2") as card:
        assert run(card).ticks.size == 0
    with opened(make(rate_hz=(2, 1), mute=1)) as card:
        found = run(card, 1.0)
    assert found.gaps == []
    assert_whole(found, card, (2, 1), 80e6)


def test_a_clock_that_stood_still_becomes_a_gap_and_not_disorder(make):
    fake = make(rate_hz=0, mute=1)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.05)
        fake.set(rate_hz=1e4)  # Its first photons now come far too late.
        assert len(finish(card, chunks + read_past_gap(card)).gaps) == 1


@pytest.mark.parametrize(
    ("fault", "message"), [({"more_flags": 0x10}, "hardware fault"), ({"unplugged": 1}, "code -37")]
)
def test_a_device_that_fails_hands_over_its_photons_first(make, fault, message):
    fake = make()
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        photons = card.status()["cards"][0]["records"]["photons"]
        fake.set(**fault)
        with pytest.raises(HardwareError, match=message):
            chunks.extend(read_to_end(card))
        assert card.read(timeout_s=0) is None
    found = collect(chunks)
    assert found.ticks.size >= photons
    assert_whole(found, card, 1e5, found.until_tick)
    assert not fake.dll.fake_opened()


@pytest.mark.parametrize(("trigger", "edge"), [("low", 0), ("high", 1)])
def test_time_starts_with_the_external_trigger(make, trigger, edge):
    fake = make(rate_hz=1e4, fifo_records=1 << 17)
    with opened(fake, trigger=trigger) as card:
        card.start()
        assert {card.read(timeout_s=0.05).until_tick for _ in range(50)} == {0}
        assert card.status()["waiting_for_trigger"]
        fake.dll.fake_trigger()
        chunks = read_for(card, 0.02)
        fake.shift_clock(10)  # After an overflow, no second trigger is waited for.
        assert_one_gap(finish(card, chunks + read_past_gap(card)), card, 1e4)
    assert ctypes.c_int.in_dll(fake.dll, "fake_start_edge").value == edge


@pytest.mark.parametrize(
    ("kind", "sync_hz", "divider", "resolution_ps"),
    [(FakeMultiHarp, 79_999_920, 2, 5), (FakeHydraHarp, 80e6, 8, 1), (FakeHydraHarp, 5e6, 1, 8)],
)
def test_the_divider_the_bins_and_the_tick_follow_the_measured_sync(
    tmp_path, caplog, kind, sync_hz, divider, resolution_ps
):
    with opened(kind(tmp_path, sync_hz=sync_hz)) as card:
        info = card.info
    assert info.metadata["cards"][0]["settings"]["sync_divider"] == divider
    assert (info.clock_s, info.laser_rate_hz) == (1 / sync_hz, sync_hz)
    assert (info.nanotime_s, info.nanotime_bins) == (resolution_ps / 1e12, 32768)
    assert "known to 0.01 %" in caplog.text


def test_each_input_gets_its_own_levels(make):
    settings = {"inputs": (3, 1), "input_offset_ps": (0, 700), "sync_offset_ps": -2000}
    fake = make()
    with opened(fake, input_threshold_mv=(400, 500), input_edge="rising", **settings) as card:
        assert set(run(card).detectors) == {1}
    assert (card.info.detector_map.donor, card.info.detector_map.acceptor) == ((3,), (1,))
    assert [fake.levels[n] for n in (3, 1, 4)] == [[400, 1, 0], [500, 1, 700], [-50, 0, -2000]]
    fake = make("hydraharp")
    with opened(fake, cfd_zero_cross_mv=(0, 20), sync_threshold_mv=180, **settings):
        assert [fake.levels[n] for n in (3, 1, 4)] == [[50, 0, 0], [50, 20, 700], [180, 10, -2000]]


def test_t2_records_a_detector_on_the_sync_input_but_not_a_laser(make):
    for sync_hz, detectors in ((1e4, {0, 1, 64}), (80e6, {0, 1})):
        with opened(make(sync_hz=sync_hz), mode="t2") as card:
            assert set(run(card).detectors) == detectors
        assert card.info.laser_rate_hz is None


def test_a_device_is_chosen_by_serial_number_past_a_locked_one(make):
    fake = make(devices=0b10110, locked=0b10)
    with opened(fake, serial_numbers=("1040004",)) as card:
        assert card.info.description == "MultiHarp 150 4P 1040004 in T3 mode"
        assert fake.dll.fake_opened() == 0b10000


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"devices": 0}, {}, "finds no HydraHarp"),
        ({"locked": 1}, {}, "in use by another program. Close"),
        ({"devices": 3}, {"serial_numbers": ("7",)}, "needs the HydraHarp 7.*1040000 and 1040001"),
        ({"features": 6}, {}, "lacks a licence"),
        ({"features": 3}, {"markers": (0,)}, "lacks markers"),
        ({"sync_hz": 0}, {"require_sync": False}, 'no SYNC signal.*mode = "t2"'),
        ({}, {"mode": "t2"}, "each pulse of its 80 MHz SYNC.*Unplug"),
        ({}, {"sync_divider": 2}, "80 MHz is too fast"),
        ({}, {"sync_divider": 3}, "refuses sync_divider = 3"),
        ({"sync_hz": 76e6}, {"laser_rate_hz": 80e6}, "80 MHz.*76 MHz"),
        ({}, {"input_threshold_mv": -50}, "refuses input_threshold_mv = -50"),
        ({}, {"sync_offset_ps": 1 << 32}, "refuses sync_offset_ps"),
        ({}, {"inputs": (1, 4)}, "no input 4"),
    ],
)
def test_each_fault_has_its_message_and_frees_the_device(make, options, settings, message):
    fake = make("hydraharp", **options)
    with pytest.raises(HardwareError, match=message):
        opened(fake, **settings)
    assert fake.released
    assert [finding.level for finding in troubles(checked(fake, **settings))] == ["error"]


def test_a_missing_or_foreign_library_is_named(tmp_path):
    (tmp_path / "junk.dll").write_bytes(b"x")
    for library, message in (
        (tmp_path, r"MHLib \(.*\) was not found at.*comes with the instrument.*picoquant.com"),
        (tmp_path / "junk.dll", "cannot be loaded as PicoQuant's MHLib"),
        (FakeSpcm(tmp_path).library, "has no MH_GetLibraryVersion"),
    ):
        with pytest.raises(HardwareError, match=message):
            open_card(CardSettings(model="multiharp", library=str(library)))


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "multiharp", "tac_gain": 2},
        {"model": "multiharp", "cfd_zero_cross_mv": 10},
        {"model": "multiharp", "dll_simulation": True},
        {"model": "hydraharp", "input_edge": "rising"},
        {"model": "spc-150", "mode": "t2"},
        {"model": "multiharp", "input_offset_ps": (1, 2)},
        {"model": "multiharp", "inputs": (0, 0)},
        {"model": "multiharp", "serial_numbers": ("1", "2")},
        {"model": "multiharp", "mode": "t2", "resolution_ps": 5},
    ],
)
def test_settings_that_do_not_fit_the_model_are_named(settings):
    with pytest.raises(InputError, match=list(settings)[-1]):
        CardSettings(**settings)


@each_model
@each_mode
def test_check_passes_a_healthy_device_without_waiting_for_its_trigger(make, model, mode):
    fake = make(model, mode, rate_hz=(1e5, 2e4), warnings=0x211)
    findings = checked(fake, mode=mode, trigger="high")
    assert troubles(findings) == []
    assert "100,000 Hz on detector 0, 20,000 Hz on detector 1" in findings[-3].message
    assert fake.released


@pytest.mark.parametrize(
    ("options", "settings", "problem"),
    [
        ({"rate_hz": 0}, {}, "counts no photons"),
        ({}, {"inputs": (0, 2)}, "nothing on input 2"),
        ({"fifo_records": 16}, {}, "overflowed"),
        ({"more_flags": 0x40}, {}, "Photons were lost"),
        ({"warnings": 0x101}, {}, "WARNING_100: The library explains it."),
        ({"sync_hz": 1e6}, {"resolution_ps": 5}, "span 163.8 ns of the laser's period of 1000 ns"),
        ({}, {"resolution_ps": 16}, "uses resolution_ps = 20, not 16"),
    ],
)
def test_check_warns(make, options, settings, problem):
    assert any(problem in one.message for one in troubles(checked(make(**options), **settings)))


def test_check_finds_a_tick_that_is_not_one_laser_period(make):
    [finding] = troubles(checked(make("hydraharp", divided_ticks=1, rate_hz=1e3), 0.15))
    assert finding.level == "error"
    assert "all times would be wrong" in finding.message
