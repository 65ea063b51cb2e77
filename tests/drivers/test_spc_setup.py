"""What Becker & Hickl cards are set to, and what the archive is told of it."""

import ctypes
import json
from contextlib import closing

import pytest
from fake_spcm import FakeSpcm
from spc_records import set_file
from substep.drivers import CardSettings, HardwareError, LaserSettings, ShutterSettings, open_card
from substep.drivers.diagnosis import diagnose
from substep.drivers.set_file import read_set

DITHER, MASTER_CLOCK = 20, 49


def opened(fake, model="spc-152", **settings):
    return closing(open_card(CardSettings(model=model, library=fake.library, **settings)))


def info_of(fake, model="spc-152", **settings):
    with opened(fake, model, **settings) as card:
        json.dumps(card.info.metadata, allow_nan=False)
        return card.info


def checked(fake, **settings):
    card = CardSettings(model="spc-150", library=fake.library, **settings)
    return diagnose(card, LaserSettings(), ShutterSettings(), offset_seconds=0)


def on_card(fake, module, parameter):
    value = ctypes.c_float()
    assert fake.dll.SPC_get_parameter(module, parameter, ctypes.byref(value)) == 0
    return value.value


def saved(folder, **parameters):
    (folder / "lab.set").write_bytes(set_file(**parameters))
    return (str(folder / "lab.set"),)


@pytest.mark.parametrize(
    ("choice", "expected"), [("first", [1, 0]), ("both", [0, 1]), ("none", [0, 0])]
)
def test_the_archive_has_the_master_clock_that_the_cards_end_up_with(
    tmp_path, caplog, choice, expected
):
    fake = FakeSpcm(tmp_path)
    with opened(fake, master_clock=choice) as card:
        assert [on_card(fake, module, MASTER_CLOCK) for module in range(2)] == expected
    assert [one["settings"]["master_clock"] for one in card.info.metadata["cards"]] == expected
    assert ("did not keep" in caplog.text) == (choice == "both")


def test_cards_without_a_common_clock_are_refused(tmp_path):
    fake = FakeSpcm(tmp_path, clock_refused=1)
    with pytest.raises(HardwareError, match="drift apart"):
        opened(fake)
    assert fake.released
    assert info_of(fake, clock="sync").clock_s == pytest.approx(1 / 73.9e6, rel=1e-6, abs=0)


def test_the_sync_clock_is_asked_for_only_after_a_rate_was_counted(tmp_path):
    info = info_of(FakeSpcm(tmp_path, rate_wait=1), set_files=saved(tmp_path, SP_MTCLK=1))
    assert info.clock_s == pytest.approx(1 / 73.9e6, rel=4e-3, abs=0)


@pytest.mark.parametrize("require_sync", [False, True])
def test_a_sync_clock_without_a_sync_says_so(tmp_path, require_sync):
    with pytest.raises(HardwareError, match="no SYNC signal"):
        opened(FakeSpcm(tmp_path, sync=0), clock="sync", require_sync=require_sync)


@pytest.mark.parametrize("divided_rate", [0, 1])
@pytest.mark.parametrize(("source", "pulses"), [(1, 1), (3, 4)])
def test_the_tick_comes_from_the_measured_rate(tmp_path, caplog, divided_rate, source, pulses):
    # The card's own 13.2 ns would be 0.3 % off.
    fake = FakeSpcm(tmp_path, sync_hz=76_000_123, divided_rate=divided_rate)
    info = info_of(fake, set_files=saved(tmp_path, SP_MTCLK=source))
    assert info.clock_s == pytest.approx(pulses / 76_000_123, rel=1e-6, abs=0)
    assert info.laser_rate_hz == pytest.approx(76_000_123, rel=1e-6)
    assert info.metadata["tick"]["relative_uncertainty"] == pytest.approx(1e-4, rel=0.01)
    assert info.metadata["cards"][0]["settings"]["sync_divider"] == 4
    assert "known to 0.01 %" in caplog.text


@pytest.mark.parametrize("clock", ["internal", "sync"])
@pytest.mark.parametrize("sync_mhz", [76, 20])
def test_a_laser_rate_that_the_sync_contradicts_is_never_stored(tmp_path, caplog, clock, sync_mhz):
    fake = FakeSpcm(tmp_path, sync_hz=sync_mhz * 1e6)
    settings = {"clock": clock, "laser_rate_hz": 80e6}
    with pytest.raises(HardwareError, match=f"80 MHz.* {sync_mhz} MHz"):
        opened(fake, **settings)
    assert fake.released
    assert [one.level for one in checked(fake, **settings) if "80 MHz" in one.message] == ["error"]
    assert info_of(fake, require_sync=False, **settings).laser_rate_hz == sync_mhz * 1e6
    assert "80 MHz" in caplog.text


@pytest.mark.parametrize(("sync_hz", "taken_hz"), [(80.002e6, 80e6), (80.2e6, 80.2e6)])
def test_a_laser_rate_counts_only_within_the_error_of_the_measured_one(
    tmp_path, caplog, sync_hz, taken_hz
):
    info = info_of(FakeSpcm(tmp_path, sync_hz=sync_hz), clock="sync", laser_rate_hz=80e6)
    assert (info.laser_rate_hz, info.clock_s) == (taken_hz, 1 / taken_hz)
    assert ("80.2 MHz" in caplog.text) == (taken_hz != 80e6)


def test_a_card_that_counts_no_sync_rate_keeps_the_laser_rate_and_says_so(tmp_path, caplog):
    fake = FakeSpcm(tmp_path, model=630, sync_counter=0)
    assert info_of(fake, "spc-630", laser_rate_hz=80e6).laser_rate_hz == 80e6
    assert "could not be compared" in caplog.text


def test_two_sync_clocks_are_compared_by_their_rates_not_their_rounded_ticks(tmp_path):
    # One SYNC, counted twice, on either side of 13.55 ns.
    fake = FakeSpcm(tmp_path, sync_hz=73_800_700, second_sync=1.000002)
    assert info_of(fake, clock="sync").clock_s == pytest.approx(13.55e-9, rel=1e-5, abs=0)
    fake.set(sync_hz=80e6, second_sync=1.002)  # Two lasers, both of 12.5 ns.
    with pytest.raises(HardwareError, match="tick at"):
        opened(fake, clock="sync")


@pytest.mark.parametrize(
    ("model", "in_file", "in_setup", "expected"),
    [(150, 64, None, 64), (150, 256, None, 128), (630, 256, None, 256), (150, 256, 32, 32)],
)
def test_dither_is_set(tmp_path, caplog, model, in_file, in_setup, expected):
    fake = FakeSpcm(tmp_path, model=model)
    files = saved(tmp_path, SP_DITH=in_file)
    with opened(fake, f"spc-{model}", set_files=files, dither_range=in_setup):
        assert on_card(fake, 0, DITHER) == expected
    assert ("SP_DITH = 256" in caplog.text) == (expected == 128)


@pytest.mark.parametrize("name", ["test_noise.set", "7od.set"])
def test_each_parameter_of_a_real_set_file_is_applied_or_listed(tmp_path, data, name):
    path = data / "phconvert" / name
    settings = {"set_files": (str(path),), "tac_gain": 4}
    [card] = info_of(FakeSpcm(tmp_path), "spc-150", **settings).metadata["cards"]
    applied, ignored = card["set_file"]["applied"], card["set_file"]["ignored"]
    listed = [name for names in ignored.values() for name in names]
    assert sorted(applied + listed) == sorted(read_set(path).parameters)
    assert {"SP_DITH", "SP_MTCLK", "SP_CFD_LL"} <= set(applied)
    assert "SP_TAC_G" in ignored["set by [card]"]
    assert "unknown" not in ignored
    text = " ".join(one.message for one in checked(FakeSpcm(tmp_path), **settings))
    assert all(name in text for name in listed)


def test_an_ignored_parameter_that_would_have_mattered_is_announced(tmp_path, caplog):
    files = saved(tmp_path, SP_TRIGGER=2, SP_ADC_ZOOM=0x17, SP_NEW=1, SP_CFD_LL="nan")
    [card] = info_of(FakeSpcm(tmp_path), "spc-150", set_files=files).metadata["cards"]
    assert card["set_file"]["ignored"]["unknown"] == ["SP_NEW"]
    for words in ("external trigger", "ADC zoom", "SP_CFD_LL"):
        assert words in caplog.text


def test_the_fifo_fill_is_the_highest_before_a_read(tmp_path):
    fake = FakeSpcm(tmp_path, rate_hz=100, fifo_words=1 << 18)
    with opened(fake, "spc-150") as card:
        card.start()
        fake.shift_clock(0, 330)  # 33,000 photons, each with an overflow record: half the FIFO.
        card.read(timeout_s=0)
        card.read(timeout_s=0)
        assert card.status()["fifo_fill"] == pytest.approx(0.5, abs=0.05)
        assert card.status()["fifo_fill"] < 0.05


@pytest.mark.parametrize(
    ("model", "module_type", "name"),
    [("spc-160", 160, "SPC-160"), ("spc-160", 162, "SPC-160PCIE"), ("spc-180", 181, "SPC-180NX")],
)
def test_newer_cards_are_named_and_told_from_the_spc150(tmp_path, model, module_type, name):
    fake = FakeSpcm(tmp_path, model=module_type)
    assert info_of(fake, model).description == f"{name} 3F0022"
    assert model.upper() in info_of(fake, model, dll_simulation=True).description
    with pytest.raises(HardwareError, match=f"this PC has {name}"):
        opened(FakeSpcm(tmp_path, model=module_type), "spc-150")
