import json
import time
from contextlib import closing

import numpy as np
import pytest
from card_runs import finish, read_for, run
from fake_spcm import FakeSpcm, build_fake, expected_photons
from spc_records import collect, read_to_end, set_file
from substep.analysis.errors import InputError
from substep.drivers import CardSettings, HardwareError, open_card, open_spc


def opened(fake, model="spc-152", **settings):
    return closing(open_card(CardSettings(model=model, library=fake.library, **settings)))


def assert_whole(found, card, rate_hz, until_tick, *, from_tick=0, shift=0, **kind):
    """A card's photons between two ticks are exactly those that the fake made."""
    rows = (found.detectors // 8 == card) & (found.ticks >= from_tick) & (found.ticks <= until_tick)
    count = int(rows.sum())
    ticks, routing, nanotimes = expected_photons(card, 0, count + 1, rate_hz, **kind)
    assert count > 0
    assert np.array_equal(found.ticks[rows], ticks[:-1] + from_tick + shift)
    assert np.array_equal(found.detectors[rows] % 8, routing[:-1])
    assert np.array_equal(found.nanotimes[rows], nanotimes[:-1])
    assert ticks[-1] + from_tick + shift >= until_tick


@pytest.mark.parametrize("stop_empties", [0, 1])
@pytest.mark.parametrize("uneven", [0, 1])
def test_two_cards_merge_with_no_photon_lost(tmp_path, stop_empties, uneven):
    fake = FakeSpcm(
        tmp_path, rate_hz=(5e5, 2e5), stop_empties=stop_empties, uneven=uneven, awkward=1
    )
    with opened(fake, markers=(0,)) as card:
        found = run(card)
        records = card.status()["cards"][0]["records"]
    for index, rate_hz in enumerate((5e5, 2e5)):
        assert_whole(found, index, rate_hz, 0.05 / 25e-9)
    assert found.gaps == []
    assert min(records["swapped"], records["invalid"]) > 100
    assert found.extras["markers/ticks"].size == records["markers"] > 100
    assert fake.released


@pytest.mark.parametrize("stop_empties", [0, 1])
def test_what_waits_in_the_fifo_survives_a_stop(tmp_path, stop_empties):
    fake = FakeSpcm(tmp_path, rate_hz=1e5, stop_empties=stop_empties)
    with opened(fake) as card:
        card.start()
        for module in range(2):
            fake.shift_clock(module, 7)
        found = finish(card, [])
    for index in range(2):
        assert_whole(found, index, 1e5, 7 / 25e-9)


@pytest.mark.parametrize("model", [160, 180])
@pytest.mark.parametrize("serials", [(), ("3F0022", "3F0023")])
def test_newer_cards_record_alone_or_as_a_pair(tmp_path, model, serials):
    with opened(FakeSpcm(tmp_path, model=model), f"spc-{model}", serial_numbers=serials) as card:
        found = run(card)
    assert set(found.detectors // 8) == ({0, 1} if serials else {0})
    for index in set(found.detectors // 8):
        assert_whole(found, int(index), 1e5, 0.05 / 25e-9)


@pytest.mark.parametrize("bins", [256, 4096])
def test_an_spc630_with_its_router(tmp_path, bins):
    fake = FakeSpcm(tmp_path, model=630, modules=1, detectors=8, rate_hz=2e4, uneven=1, awkward=1)
    with opened(fake, "spc-630", nanotime_bins=bins) as card:
        card.start()
        fake.shift_clock(0, 2)
        found = finish(card, read_for(card, 0.03))
    assert_whole(found, 0, 2e4, 2 / 50e-9, clock_s=50e-9, detectors=8, bins=bins)
    assert (card.info.clock_s, card.info.nanotime_bins) == (50e-9, bins)


@pytest.mark.parametrize(
    ("name", "model"), [("bh_spc132.spc", "spc-150"), ("bh_spc630_256.spc", "spc-630")]
)
def test_real_records_through_the_binding_equal_the_file(tmp_path, data, name, model):
    path = data / "tttrlib" / name
    expected = collect(open_spc(path).chunks())
    fake = FakeSpcm(tmp_path, model=int(model[-3:]), uneven=1, fifo_words=1 << 16)
    fake.replay(0, path.read_bytes()[4:])
    with opened(fake, model, nanotime_bins=256 if model == "spc-630" else 4096) as card:
        card.start()
        chunks = [card.read(timeout_s=0)]
        while chunks[-1].until_tick < expected.until_tick - (1 << 17):
            chunks.append(card.read(timeout_s=0))
        found = finish(card, chunks)
    for column in ("ticks", "detectors", "nanotimes"):
        assert np.array_equal(getattr(found, column), getattr(expected, column))


@pytest.mark.parametrize("mute", [0, 2])
def test_a_silent_card_does_not_hold_up_the_other(tmp_path, mute):
    with opened(FakeSpcm(tmp_path, rate_hz=(1e5, 0), mute=mute)) as card:
        card.start()
        assert_whole(collect(read_for(card, 0.1)), 0, 1e5, 0.1 / 25e-9)


def test_a_card_that_speaks_only_now_and_then_loses_nothing(tmp_path):
    with opened(FakeSpcm(tmp_path, rate_hz=(1e4, 2), mute=3)) as card:
        found = run(card, 1.0)
    assert_whole(found, 1, 2, 1 / 25e-9)
    assert found.gaps == []


def test_time_goes_on_when_all_cards_are_silent(tmp_path):
    with opened(FakeSpcm(tmp_path, rate_hz=0, mute=3)) as card:
        assert run(card).ticks.size == 0


@pytest.mark.parametrize("offset", [-700, 700])
def test_the_offset_shifts_one_card_against_the_other(tmp_path, offset):
    with opened(FakeSpcm(tmp_path), second_card_offset_ticks=offset) as card:
        found = run(card)
    assert_whole(found, 0, 1e5, 2e6, shift=max(-offset, 0))
    assert_whole(found, 1, 1e5, 2e6, shift=max(offset, 0))


@pytest.mark.parametrize("stop_empties", [0, 1])
def test_an_overflow_is_one_gap_after_which_the_cards_are_in_step(tmp_path, stop_empties):
    fake = FakeSpcm(tmp_path, rate_hz=(2e4, 1e3), fifo_words=1 << 17, stop_empties=stop_empties)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        for module in range(2):
            fake.shift_clock(module, 10)
        assert card.status()["fifo_fill"] > 0.99
        chunks += read_for(card, 0.05)
        assert card.status()["overflows"] == 1
        found = finish(card, chunks)
    [(start, stop)] = found.gaps
    assert start * 25e-9 > 3  # All that the FIFO held is kept.
    assert stop * 25e-9 > 10
    assert not np.any((found.ticks > start) & (found.ticks < stop))
    for index, rate_hz in enumerate((2e4, 1e3)):
        assert_whole(found, index, rate_hz, start)
        assert_whole(found, index, rate_hz, stop + 2e6, from_tick=stop)


def test_an_overflow_just_before_the_stop_is_a_gap_too(tmp_path):
    fake = FakeSpcm(tmp_path, model=630, fifo_words=1 << 12)
    with opened(fake, "spc-630") as card:
        card.start()
        fake.shift_clock(0, 1)
        found = finish(card, [])
    [(start, _)] = found.gaps
    assert found.ticks.size >= (1 << 12) // 3
    assert_whole(found, 0, 1e5, start, clock_s=50e-9)


def test_a_clock_that_stood_still_becomes_a_gap_and_not_disorder(tmp_path):
    fake = FakeSpcm(tmp_path, rate_hz=(1e4, 0), mute=2)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.05)
        fake.set(second_rate_hz=1e4)  # Its first photons now come far too late.
        found = finish(card, chunks + read_for(card, 0.05))
    assert len(found.gaps) == 1


@pytest.mark.parametrize(("fault", "message"), [("quits", "by itself"), ("unplugged", "code -27")])
def test_a_card_that_fails_hands_over_its_photons_first(tmp_path, fault, message):
    fake = FakeSpcm(tmp_path)
    with opened(fake) as card:
        card.start()
        chunks = read_for(card, 0.02)
        fake.set(**{fault: 2})
        with pytest.raises(HardwareError, match=message):
            chunks.extend(read_to_end(card))
        records = [one["records"]["photons"] for one in card.status()["cards"]]
        assert not fake.dll.fake_armed(0)
    assert collect(chunks).ticks.size == sum(records)


@pytest.mark.parametrize(
    ("options", "settings"), [({"bus_cable": 0}, {}), ({}, {"synchronised_start": "master-first"})]
)
def test_a_slave_that_never_starts_is_reported(tmp_path, options, settings):
    with opened(FakeSpcm(tmp_path, **options), **settings) as card:
        card.start()
        with pytest.raises(HardwareError, match=r"not started by its master.*cable"):
            list(read_to_end(card))


def test_time_starts_with_the_external_trigger(tmp_path):
    fake = FakeSpcm(tmp_path)
    with opened(fake, trigger="high") as card:
        card.start()
        time.sleep(0.3)
        assert card.read(timeout_s=0).until_tick == 0
        assert card.status()["waiting_for_trigger"]
        fake.dll.fake_trigger(0)
        assert_whole(finish(card, read_for(card, 0.05)), 1, 1e5, 2e6)


def test_settings_come_from_the_setup_then_the_set_file_and_are_read_back(tmp_path, data, caplog):
    saved = str(data / "phconvert" / "test_noise.set")
    settings = {"cfd_limit_low_mv": (-100, -61), "sync_divider": (1, 3), "laser_rate_hz": 73.9e6}
    with opened(FakeSpcm(tmp_path, clock_fixed=1), set_files=(saved,), **settings) as card:
        info = card.info
    first, second = (one["settings"] for one in info.metadata["cards"])
    assert first["cfd_limit_low_mv"] == -100
    assert second["cfd_limit_low_mv"] == pytest.approx(-31 * 500 / 255)
    assert first["tac_limit_high_percent"] == pytest.approx(82.352943)
    assert (first["trigger"], second["trigger"], first["master_clock"]) == (0x3000, 0x1000, 2)
    assert info.nanotime_s == pytest.approx(2.4430455e-12, rel=1e-6, abs=0)
    assert info.clock_s == 1 / 73.9e6
    assert "sync_divider = 2, not 3" in caplog.text
    json.dumps(info.metadata, allow_nan=False)


def test_rates_appear_once_the_card_has_counted_them_and_stay(tmp_path):
    with opened(FakeSpcm(tmp_path, rate_hz=(3e4, 4e4))) as card:
        time.sleep(0.26)
        for status in (card.status(), card.status()):
            assert [one["adc_hz"] for one in status["cards"]] == [3e4, 4e4]
            assert status["sync"] == "ok"
            json.dumps(status, allow_nan=False)


def test_cards_are_chosen_by_serial_number_past_a_locked_one(tmp_path):
    fake = FakeSpcm(tmp_path, model=151, modules=4, locked=1)
    with opened(fake, serial_numbers=("3F0025", "3F0023")) as card:
        assert card.info.description == "SPC-150N 3F0025 and SPC-150N 3F0023"
        assert [fake.dll.fake_claimed(module) for module in range(4)] == [0, 1, 0, 1]


def test_the_dlls_own_simulation_is_called_simulated(tmp_path):
    library = build_fake(tmp_path, modules=0, rate_hz=3e4)
    settings = CardSettings(model="spc-152", library=str(library), dll_simulation=True)
    with closing(open_card(settings)) as card:
        assert_whole(run(card), 1, 3e4, 2e6)
        assert card.info.simulated


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"locked": 2}, {}, "in use by another program. Close"),
        ({"locked": 1}, {"serial_numbers": ("3F0022", "3F0023")}, "in use by another program"),
        ({"broken": 1}, {}, "failed its hardware test"),
        ({"modules": 0}, {}, "finds no card"),
        ({"modules": 1}, {}, "needs 2 card.*this PC has SPC-150 3F0022"),
        ({"model": 630}, {}, "this PC has SPC-630"),
        ({}, {"serial_numbers": ("3F0022", "X")}, "needs 3F0022 and X"),
        ({"sync": 0}, {}, "no SYNC signal"),
        ({"sync": 3}, {}, "overloaded"),
        ({}, {"tac_gain": 99}, "refuses tac_gain = 99.*bad parameter value"),
    ],
)
def test_each_fault_has_its_message_and_frees_the_cards(tmp_path, options, settings, message):
    fake = FakeSpcm(tmp_path, **options)
    with pytest.raises(HardwareError, match=message):
        opened(fake, **settings)
    assert fake.released


def test_cards_with_two_clocks_are_refused(tmp_path):
    for clock in range(2):
        (tmp_path / f"{clock}.set").write_bytes(set_file(SP_MTCLK=clock))
    with pytest.raises(HardwareError, match=r"tick at 25 and 13\.532 ns"):
        opened(FakeSpcm(tmp_path), set_files=(f"{tmp_path}/0.set", f"{tmp_path}/1.set"))


@pytest.mark.parametrize(("content", "message"), [(None, "not found"), (b"x", "cannot be loaded")])
def test_a_missing_or_foreign_dll(tmp_path, content, message):
    if content:
        (tmp_path / "spcm64.dll").write_bytes(content)
    with pytest.raises(HardwareError, match=message):
        open_card(CardSettings(model="spc-630", library=str(tmp_path / "spcm64.dll")))


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "spc-630", "tac_gain": (1, 2)},
        {"model": "spc-630", "clock": "sync"},
        {"model": "spc-152", "serial_numbers": ("A", "A")},
        {"model": "spc-150", "nanotime_bins": 256},
        {"markers": (4,)},
        {"tac_range_ns": float("nan")},
    ],
)
def test_impossible_settings_are_named(settings):
    with pytest.raises(InputError, match=list(settings)[-1]):
        CardSettings(**settings)
