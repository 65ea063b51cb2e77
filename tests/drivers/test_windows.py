"""A script's light, when Windows ends or halts the script. Against a fake of Windows's calls."""

import signal
import threading

import pytest
from fake_windows import CTRL_BREAK, CTRL_C, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN, FakeWindows
from serial_emulators import Bench, CoboltEmulator, Sc10Emulator
from substep.drivers import HardwareError, LaserSettings, Light, ShutterSettings, light, windows

ENDINGS = {
    "console was closed": lambda pc: pc.console_event(CTRL_CLOSE),
    "user logged off": lambda pc: pc.console_event(CTRL_LOGOFF),
    "Windows shut down": lambda pc: pc.console_event(CTRL_SHUTDOWN),
    "Ctrl-Break": lambda pc: pc.console_event(CTRL_BREAK),
    "logged off or shut down": FakeWindows.log_off,
    "went to sleep": FakeWindows.sleep,
}


@pytest.fixture
def pc(monkeypatch):
    with FakeWindows(monkeypatch) as pc:
        yield pc


@pytest.fixture
def lit(pc, monkeypatch):
    monkeypatch.setattr(light, "HURRY_S", 1000)
    bench = Bench(monkeypatch)
    jive, sc10 = CoboltEmulator(bench=bench), Sc10Emulator(bench=bench, lag_s=0)
    with Light(LaserSettings(port=jive.port), ShutterSettings(port=sc10.port)) as both:
        both.prepare()
        both.open()
        yield both, jive, sc10


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_shutter_is_closed_before_windows_gets_its_answer(pc, lit, ending):
    both, jive, sc10 = lit
    assert not ENDINGS[ending](pc)
    assert (sc10.is_open, jive.on) == (False, True)
    with pytest.raises(HardwareError, match=ending):  # A script that wakes up hears why.
        both.open()
    assert pc.shutdown_level > 0x280


def test_what_does_not_end_the_process_leaves_the_light_alone(pc, lit, monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGINT, raising=False)  # It has a handler.
    monkeypatch.setattr(signal, "getsignal", lambda _: print)
    assert not pc.console_event(CTRL_C)
    assert not pc.console_event(CTRL_BREAK)
    pc.log_off(cancelled=True)
    pc.change_power_supply()
    assert lit[0].status()["shutter_open"]


def test_the_laser_goes_off_while_a_silent_shutter_is_still_waited_for(pc, lit, monkeypatch):
    monkeypatch.setattr(light, "HURRY_S", 0)
    _, jive, sc10 = lit
    off, in_time, answer = threading.Event(), [], jive.answer

    def watched(command):
        reply = answer(command)
        if not jive.on:
            off.set()
        return reply

    jive.answer = watched
    sc10._reply = lambda _: in_time.append(all(in_time) and off.wait(60)) or b""
    pc.log_off()
    assert in_time[0]


def test_a_light_that_was_closed_is_no_longer_listened_for(pc, lit):
    lit[0].close()
    pc.sleep()
    assert lit[0].status() == {}


@pytest.mark.parametrize("name", ["SetConsoleCtrlHandler", "CreateWindowExW", "SetWindowLongPtrW"])
def test_a_refusal_is_told_and_the_light_still_works(monkeypatch, caplog, name):
    sc10 = Sc10Emulator(bench=Bench(monkeypatch), lag_s=0)
    settings = LaserSettings(), ShutterSettings(port=sc10.port)
    with FakeWindows(monkeypatch, failing=[name]), Light(*settings) as shutter:
        shutter.open()
    assert "Windows refuses" in caplog.text
    assert sc10.history == [True, False]


def test_a_refusal_to_stay_awake_is_told(monkeypatch):
    told = []
    with FakeWindows(monkeypatch, ["SetThreadExecutionState"]), windows.kept_awake(told.append):
        assert "Set Sleep to Never" in told[0]
