"""Whatever a release has offered to scripts is still offered."""

import re
from pathlib import Path

import pytest
from promises import PROMISED, flags, json_keys, lines_of, names


def test_every_promised_name_argument_and_flag_is_offered():
    promised = {line for line in lines_of(PROMISED) if "--json." not in line}
    assert sorted(promised.difference(names(), flags())) == []


def test_every_promised_json_key_is_printed():
    promised = {line for line in lines_of(PROMISED) if "--json." in line}
    assert sorted(promised.difference(json_keys())) == []


def test_the_list_holds_all_that_was_released():
    releases = list((Path(__file__).resolve().parents[2] / "shared" / "released").glob("*.txt"))
    if not releases:
        pytest.skip("the lists of the releases (../shared/released) are not here")
    for release in releases:
        # One list has --alex-2cde-range and --fret-2cde-range cut off at their digit.
        lines = {re.sub(r"--(alex|fret)$", r"\g<0>-2cde-range", each) for each in lines_of(release)}
        assert sorted(lines - lines_of(PROMISED)) == []
