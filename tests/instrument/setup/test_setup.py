import codecs
import re
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from substep.analysis.errors import InputError
from substep.instrument.cli import main
from substep.instrument.setup import Setup, load_setup
from substep.instrument.setup.template import setup_template
from substep.simulator import preset

TEXT = """[sample]\nname = "F₁ à 25 °C"\n[detectors]\ndonor = [0, 8]\nacceptor = 1\n"""
LASERS = f"{TEXT}[detectors.alternation]\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "setup.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_setup(path)

    return load


def test_init_writes_the_defaults_and_replaces_nothing(tmp_path):
    path = str(tmp_path / "lab.toml")
    assert CliRunner().invoke(main, ["init", path]).exit_code == 0
    assert load_setup(path) == Setup()
    again = CliRunner().invoke(main, ["init", path])
    assert again.exit_code == 1
    assert "--force" in again.stderr
    assert CliRunner().invoke(main, ["init", path, "--force"]).exit_code == 0


def test_each_line_of_the_template_shows_the_true_default(load):
    defaults, optional, section, checked = Setup().as_table(), False, "", 0
    for line in setup_template().splitlines():
        if line.startswith("["):
            section = line
            value = defaults
            for key in line.strip("[]").split("."):
                value = value and value[key]
            optional = value is None
        elif re.match(r"# \w+ = (?!\.\.\.)", line) and not optional:
            assert load(f"{section}\n{line[2:]}") == Setup(), line
            checked += 1
    assert checked > 30


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_every_encoding_of_notepad_is_read(load, mark, encoding, caplog):
    text = TEXT.replace("₁", "1") if encoding == "cp1252" else TEXT
    setup = load(mark + text.replace("\n", "\r\n").encode(encoding))
    assert setup.sample.name == text.split('"')[1]
    assert ("not UTF-8" in caplog.text) == (encoding == "cp1252")
    assert (setup.detectors.donor, setup.detectors.acceptor) == ((0, 8), (1,))


@pytest.mark.parametrize("name", ["表", "ソフト", "試料の構造 μ", "ATP合成酵素, 予定"])
def test_a_japanese_code_page_is_read(load, name):
    assert load(f'# 設定\n[sample]\nname = "{name}"'.encode("cp932")).sample.name == name


@pytest.mark.parametrize("name", ["Müller’s “DNA”", "été, 5 µM – Ångström", "café\\nx"])
def test_western_text_does_not_pass_for_japanese(load, name):
    found = load(f'[sample]\nname = "{name}"'.encode("cp1252")).sample.name
    assert found == name.replace("\\n", "\n")


def test_a_code_page_that_cannot_be_told_is_named_as_the_cause(load):
    with pytest.raises(InputError, match=r"encoding is not UTF-8, and line 2"):
        load('[sample]\nname = "成功"'.encode("big5"))


def test_a_word_from_a_choice_may_be_in_any_letter_case(load):
    setup = load(b'[bursts]\nkind = "Window"\n[card]\nmodel = "SPC 150"\n[sample]\nname = "Window"')
    assert (setup.bursts.kind, setup.card.model, setup.sample.name) == (
        "window",
        "spc-150",
        "Window",
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[bursts]\nstart_hkz = 3",
            "[bursts] is not a setting. Did you mean start_khz?",
        ),
        ("[burts]\nstart_khz = 30", "Did you mean bursts?"),
        ("states = 3", "Did you mean states in [analysis]?"),
        ("[simulation]\nprest = 'x'", "Did you mean preset?"),
        ("[[simulation.species]]\nlevls = [0.5]", "Did you mean levels?"),
        ("[simulation]\npreset = 'six-level'", "three-level"),
        ("[bursts]\nstart_khz = -3", "start_khz is -3"),
        ("[bursts]\nstart_khz = 'ten'", 'start_khz in [bursts] cannot take "ten"'),
        ("[bursts]\nstart_khz = true", "It should be a number"),
        ("[bursts]\nstart_khz = nan", "finite"),
        ("[bursts]\nstart_khz = 10,5", "decimal point"),
        ("[bursts]\nbin_ms = 1\nbin_ms = 2", "Line 3"),
        ("[analysis]\nmethod = beta", "quotes"),
        ("[analysis]\nmethod = 'gamma'", "'beta'"),
        ("[detectors]\ndonor = [0.5]", "whole number"),
        ("[detectors.alternation]\ndonor_window = [0, 9]", "acceptor_window in"),
        (
            "[detectors.alternation]\ndonor_window = [0, 9]\nacceptor_window = [9, 20]",
            "Add donor and acceptor",
        ),
        (
            '[card]\nset_files = ["a.set", "tests\\red.set"]',
            "set_files = ['a.set', 'tests\\red.set']",
        ),
        ('[card]\nset_files = [\n  "C:\\lab\\a.set",\n]', "slashes: 'C:\\lab\\a.set'"),
        (f"{LASERS}donor_window = [0, 9]\nacceptor_window = [8, 20]", "overlap"),
        (f"{LASERS}donor_window = [15, 3]\nacceptor_window = [2, 9]", "overlap"),
        (f"{LASERS}donor_window = [4, 4]\nacceptor_window = [8, 20]", "empty"),
        ("bursts = 3", "[section]"),
        ('[measurement]\nfolder = "C:\\Users\\lab"', "folder = 'C:\\Users\\lab'"),
        ('[measurement]\nfolder = "D:\\new\\today"', "folder = 'D:\\new\\today'"),
        ('[measurement]\nfolder = "runs\\today"', "single quotes"),
        ("[watching]\nlisten = 'tcp://127.0.0.1:5900'", "keys_folder"),
        ("format_version = 2", "Update Substep"),
        ("\x89HDF\r\n\x1a\n\0\0\0", "not a setup file"),
    ],
)
def test_a_mistake_is_named_with_its_cure(load, text, words):
    with pytest.raises(InputError, match=r"setup\.toml") as caught:
        load(text)
    assert words in str(caught.value)


def test_a_setup_file_of_format_version_1_still_loads():
    """It has every key of the first release switched on. Never change it."""
    setup = load_setup(Path(__file__).parents[2] / "fixtures" / "setup-v1.toml")
    assert (setup.card.model, setup.laser.port, setup.detectors.donor) == ("spc-152", "COM3", (0,))
    assert (setup.bursts.start_khz, setup.measurement.seconds) == (10, 60)
    assert setup.simulation.species[0].levels == (0.3, 0.5, 0.7)


def test_the_examples_of_the_manual_load(load):
    page = (Path(__file__).parents[3] / "docs" / "setup.md").read_text(encoding="utf-8")
    lab, simulated = map(load, re.findall("```toml\n(.*?)```", page, re.DOTALL))
    assert (lab.laser.max_power_mw, simulated.simulation.peak_hz) == (25, 40000)


def test_laser_windows_may_touch_and_wrap_round(load):
    setup = load(f"{LASERS}donor_window = [15, 3]\nacceptor_window = [3, 15]")
    assert setup.detectors.alternation.donor_window == (15, 3)


def test_escapes_that_are_meant_are_kept(load):
    setup = load('[sample]\nnotes = "one\\ntwo"\nname = "C:\\\\new"')
    assert (setup.sample.notes, setup.sample.name) == ("one\ntwo", "C:\\new")


def test_settings_replace_the_values_of_a_preset(load):
    setup = load("[simulation]\npreset = 'rotor-36'\npeak_hz = 40000\n[simulation.dyes]\ngamma = 2")
    rotor = preset("rotor-36")
    assert setup.simulation == replace(rotor, peak_hz=4e4, dyes=replace(rotor.dyes, gamma=2))


def test_a_relative_path_starts_at_the_setup_file(load, tmp_path):
    assert Path(load("[measurement]\nfolder = 'runs'").measurement.folder) == tmp_path / "runs"


@given(st.integers(0, len(TEXT)), st.text("[]{}=,.'\"\\\n#e1-a\0é", max_size=4))
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, place, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text(TEXT[:place] + damage + TEXT[place + 1 :], encoding="utf-8")
    try:
        outcome = load_setup(path)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Setup) or "damaged.toml" in outcome
