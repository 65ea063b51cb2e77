import numpy as np
import pytest
from fake_spcm import FakeSpcm
from serial_emulators import CoboltEmulator, Sc10Emulator
from substep.drivers import CardSettings, LaserSettings, ShutterSettings
from substep.drivers.diagnosis import diagnose
from substep.drivers.spc.offset import measure_offset
from substep.simulator import simulate


def check_card(fake, **settings):
    card = CardSettings(**{"model": "spc-152", "library": fake.library} | settings)
    return diagnose(card, LaserSettings(), ShutterSettings(), offset_seconds=0.1)


def troubles(findings):
    return [finding for finding in findings if finding.level != "ok"]


def test_healthy_hardware_passes_and_gets_only_questions(tmp_path):
    fake = FakeSpcm(tmp_path, twins=1, detectors=1)
    with CoboltEmulator() as jive, Sc10Emulator() as sc10:
        findings = diagnose(
            CardSettings(model="spc-152", library=fake.library),
            LaserSettings(port=jive.port, pause_s=0, power_mw=5),
            ShutterSettings(port=sc10.port),
            offset_seconds=0.1,
        )
    assert troubles(findings) == []
    text = " ".join(finding.message for finding in findings)
    for fact in ("100,000 Hz on detector 8", "in step to the tick", "7863, is off", "closed"):
        assert fact in text
    assert all(command.endswith("?") for command in jive.commands + sc10.commands)
    assert fake.released


def test_all_faults_are_reported_together_each_with_its_remedy(tmp_path):
    with CoboltEmulator(interlock_open=True) as jive:
        findings = diagnose(
            CardSettings(model="spc-630", library=str(tmp_path / "spcm64.dll")),
            LaserSettings(port=jive.port, pause_s=0),
            ShutterSettings(port=str(tmp_path / "COM9")),
        )
    expected = [("not found", "Install"), ("interlock", "Close"), ("unplugged", "Plug")]
    for finding, (problem, remedy) in zip(troubles(findings), expected, strict=True):
        assert finding.level == "error"
        assert problem in finding.message
        assert remedy in finding.remedy


@pytest.mark.parametrize(
    ("options", "problem", "remedy"),
    [
        ({"locked": 2}, "in use by another program", "Close the vendor's"),
        ({"sync": 0}, "no SYNC", "SYNC cable"),
        ({"rate_hz": (1e4, 0)}, "3F0023 counts no photons", "Switch the detector on"),
        ({"bus_cable": 0}, "not started by its master", "cable between"),
        ({"detectors": 16}, "reach into", "second_card_detector = 16"),
        ({"fifo_words": 16}, "overflowed", "Lower the count rate"),
        ({}, "offset between the cards was not measured", "splitter"),
    ],
)
def test_a_card_fault_is_named_first(tmp_path, options, problem, remedy):
    finding = troubles(check_card(FakeSpcm(tmp_path, **options)))[0]
    assert problem in finding.message
    assert remedy in finding.remedy


def test_the_offset_that_check_advises_brings_the_cards_into_step(tmp_path):
    fake = FakeSpcm(tmp_path, twins=1, late_ticks=12_345)
    [finding] = troubles(check_card(fake, second_card_offset_ticks=40))
    assert "second_card_offset_ticks = -12345 " in finding.remedy
    assert troubles(check_card(fake, second_card_offset_ticks=-12_345)) == []


def test_an_spc630_lists_its_routed_detectors(tmp_path):
    findings = check_card(FakeSpcm(tmp_path, model=630, detectors=8), model="spc-630")
    assert troubles(findings) == []
    assert findings[1].message.count("Hz on detector") == 8


def poisson(rng, count=20_000):
    return np.sort(rng.integers(0, 80_000_000, count))


@pytest.mark.parametrize("late", [0, -3, 77, -900_001])
def test_a_split_signal_among_other_photons_gives_the_offset_exactly(late):
    rng = np.random.default_rng(1)
    shared = poisson(rng)
    first, second = (np.sort(np.r_[shared + shift, poisson(rng)]) for shift in (0, late))
    assert measure_offset(first, second).ticks == late


def test_unrelated_photons_and_laser_pulses_give_no_offset():
    rng = np.random.default_rng(2)
    for count in (10, 300, 3000, 30_000):
        for period in (1, 2, 40):
            first, second = (poisson(rng, count) // period * period for _ in range(2))
            assert measure_offset(first, second + 7) is None


def test_bursts_give_a_rough_offset_that_holds_the_truth():
    photons = simulate("free-dye", 2, 1)
    first, second = (photons.ticks[photons.detectors == number] for number in range(2))
    offset = measure_offset(first, second + 200_000)
    assert abs(offset.ticks - 200_000) <= offset.half_width_ticks < 200_000


@pytest.mark.parametrize("seconds", [0, float("nan")])
def test_cards_that_were_given_no_time_to_count_are_not_blamed(tmp_path, seconds):
    card = CardSettings(model="spc-152", library=FakeSpcm(tmp_path).library)
    findings = diagnose(card, LaserSettings(), ShutterSettings(), offset_seconds=seconds)
    assert "ready" in findings[0].message
    assert troubles(findings) == []
