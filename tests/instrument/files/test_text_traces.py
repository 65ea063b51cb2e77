import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from substep.analysis.errors import InputError
from substep.instrument import load_traces

COUNTS = [[12, 3], [0, 0], [1500, 7], [4, 41]]
CLEAN = "time (s)\tdonor\tacceptor\n0\t12\t3\n0.01\t0\t0\n0.02\t1500\t7\n0.03\t4\t41\n"
BARE = CLEAN.partition("\n")[2]
SWAPPED = "0,3,12\n10,0,0\n20,7,1500\n30,41,4"
DIALECTS = {
    "clean": CLEAN,
    "no header": BARE,
    "title": "Trace 7, measured on 21.12.2026\n\n" + BARE,
    "title and header": "Molécule 7\n" + CLEAN,
    "comments": "# " + CLEAN + "# the end\n",
    "commas": CLEAN.replace("\t", ","),
    "commas and spaces": CLEAN.replace("\t", ", "),
    "spaces": CLEAN.replace("\t", "   "),
    "semicolons, decimal commas": "sep=;\n" + CLEAN.replace("\t", ";").replace(".", ","),
    "spaces, decimal commas": BARE.replace("\t", " ").replace(".", ","),
    "quoted decimal commas": '0,12,3\n"0,01",0,0\n"0,02",1500,7\n"0,03",4,41',
    "thousands": CLEAN.replace("1500", "1,500"),
    "german thousands": CLEAN.replace(".", ",").replace("1500", "1.500"),
    "french thousands": CLEAN.replace("1500", "1\u202f500"),
    "empty rows": CLEAN.replace("\n", "\n\t\t\n\n"),
    "empty columns": "".join(f"\t{line}\t\n" for line in CLEAN.splitlines()),
    "a column of words": CLEAN.replace("\n", "\tnote\n"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "exponents": "".join(f"{n / 100:e} {d:e} {a:e}\n" for n, (d, a) in enumerate(COUNTS)),
    "milliseconds": "t_ms,D,A\n0,12,3\n10,0,0\n20,1500,7\n30,4,41",
    "a row of units": "Time;I1;I2\nµs;;x\n0;12;3\n10000;0;0\n20000;1500;7\n30000;4;41",
    "acceptor first": "Acceptor,Donor,Time/ms\n3,12,0\n0,0,10\n7,1500,20\n41,4,30",
    "a title that names a dye": "Trace of donor\n" + BARE,
    "a title that names the time": "smFRET time trace\n" + BARE.replace("\t", " "),
    "a title of numbers": "Molecule 12 2026\n" + BARE.replace("\t", " "),
    "a title of three cells": "Trace 7, 21.12.2026, 10 ms\n" + CLEAN.replace("\t", ","),
    "names, units and remarks": "Time,Acceptor,Donor\nms,counts,counts\nx,y,z\n# raw, all, new\n"
    + SWAPPED,
    "names of two words": "Time (ms) Acceptor counts Donor counts\n" + SWAPPED.replace(",", " "),
    "frames and times": "frame,time (ms),A,D\n"
    + "".join(f"{n},{line}\n" for n, line in enumerate(SWAPPED.split())),
    "more columns": "%t (s)\tIdd (a.u.)\tIda (a.u.)\tIaa (a.u.)\tFRET E\n"
    + BARE.replace("\n", "\t9\tNaN\n"),
    "an empty last cell": "t (s),D,A,E\n0,12,3,0.2\n0.01,0,0,\n0.02,1500,7,0\n0.03,4,41,0.9",
    "MASH-FRET's simulation": "coordinates \t12.5,30.5\t140.5,30.5\ntime(s)\tframe\t"
    "Idon noise(a.u.)\tIacc noise(a.u.)\tIdon ideal(a.u.)\tIacc ideal(a.u.)\tFRET\n"
    + "".join(f"{n / 100}\t{n}\t{d}\t{a}\t9\t9\t0.5\n" for n, (d, a) in enumerate(COUNTS)),
}
MASH_ALEX = (
    "time at 638nm\tframe at 638nm\tI_1 at 638nm(counts)\tI_2 at 638nm(counts)\ttime at 532nm\t"
    "frame at 532nm\tI_1 at 532nm(counts)\tI_2 at 532nm(counts)\ttime at 532nm\tframe at 532nm\t"
    "FRET_1>2\tdiscr.FRET_1>2\n"
    "0.1\t1\t1\t7.5e+01\t0.2\t2\t-3.25e+00\t40\t0.2\t2\t1.1\t1\n"
    "0.3\t3\t2\t8.0e+01\t0.4\t4\t2.000e+01\t30\t0.4\t4\tNaN\t1\n"
)
DEEPFRET = (
    "Exported by DeepFRET\nDate: 2020-02-22, 14:08\nMovie filename: None\nFRET pair #0\n"
    "Bleaches at None\n\nD-Dexc-bg\tA-Dexc-bg\tA-Aexc-bg\tD-Dexc-rw\tA-Dexc-rw\tA-Aexc-rw\tS\tE\n"
    "1.0\t2.0\t3.0\t-2.25\t42.0\t78.0\t0.5\t1.1\n3.0\t2.0\t3.0\t23.0\t32.0\t83.0\t0.5\t0.6\n"
)
THREE = [[-3.25, 40, 75], [20, 30, 80]]


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "trace é.TXT").write_bytes(text.encode(encoding))
    return load_traces(tmp_path / "trace é.TXT", **options)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_clean_result(tmp_path, dialect):
    trace = read(tmp_path, DIALECTS[dialect])
    assert (trace.counts.tolist(), trace.bin_s) == (COUNTS, 0.01)


@pytest.mark.parametrize("dialect", ["no header", "title and header", "a row of units"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_clean_result(tmp_path, dialect, encoding):
    trace = read(tmp_path, DIALECTS[dialect], encoding)
    assert (trace.counts.tolist(), trace.bin_s) == (COUNTS, 0.01)


@pytest.mark.parametrize(
    "text",
    [
        "12,3\n0,0\n1500,7\n4,41",
        "Acceptor sample\n12 3\n0 0\n1500 7\n4 41",
        "D,A,S\n12,3,.5\n0,0,0\n1500,7,.9\n4,41,.6",
        "1 12 3\n2 0 0\n3 1500 7\n4 4 41",
        BARE,
    ],
)
def test_the_width_can_be_given(tmp_path, text):
    trace = read(tmp_path, text, bin_ms=10)
    assert (trace.counts.tolist(), trace.bin_s) == (COUNTS, 0.01)


@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        (BARE, "taken as seconds"),
        (CLEAN.replace("41", "4.5"), "not all whole numbers"),
        (CLEAN.replace("41", "-2"), "negative"),
        (CLEAN.replace("donor", "donor (kHz)"), "speaks of rates"),
        ("t (ms),D (kHz),A (kHz)\n0,12,3\n1,4,5", None),
    ],
)
def test_what_is_assumed_is_said(tmp_path, caplog, text, assumed):
    read(tmp_path, text)
    assert assumed in caplog.text if assumed else not caplog.text


@pytest.mark.parametrize(
    ("text", "bin_ms", "cause"),
    [
        ("12,3\n4,5", None, "--bin-ms"),
        ("0,12,3\n1,4,5", None, "seconds, milliseconds or bin numbers"),
        (CLEAN, 1, "which is 10 ms"),
        ("0,12,3\n0,01,4,5", 1, "line 2.*Decimal commas"),
        ("0,00,12,3\n0,01,4,5", 1, "4 columns.*Decimal commas"),
        ("1.500\t3\n12\t4", 1, "line 1: 1.500 could be a fraction"),
        (CLEAN.replace("0.03", "0.04"), None, "line 5: the time goes from 0.02 to 0.04"),
        (CLEAN + BARE, None, "line 6.*one trace a file"),
        (CLEAN.replace("41", "-2e12"), None, "line 5: -2e.12 is beyond the limit"),
        (CLEAN.replace("1500", "NaN"), None, "line 4: 'NaN' is not a number"),
        (CLEAN.replace("1500", ""), None, "line 4: '' is not a number"),
        (CLEAN.replace("\t41", ""), None, "line 5.*2 columns"),
        (CLEAN.replace("12", "l2"), None, "line 2: 'l2' is not a number"),
        ("1\t2\n#DIV/0!\t5\n", 1, "line 2: '#DIV/0!' is not a number"),
        (DEEPFRET.replace("\n1.0", "\nabout 1.0"), 1, "line 8: 'about 1.0' is not a number"),
        ("NaN 2\n4 5\n", 1, "line 1.*not a whole row"),
        ("12\tx\n4\t5\n", 1, "line 1.*not a whole row"),
        ("".join(f"{n * n}\t5\n" for n in range(9)), 1, "only one column of counts"),
        ("time,donor,acceptor\n", 1, "no line is a row of plain numbers"),
        (CLEAN.replace("acceptor", "FRET"), None, "'fret' where counts should be"),
        ("Acceptor sample, day one\n12,3\n4,5", 1, "may mean that the acceptor comes first"),
        ("raw acceptor and raw donor\n12,3\n4,5", 1, "may mean that the acceptor comes first"),
        ("1," * 9000, 1, "not a text trace"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, bin_ms, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, bin_ms=bin_ms)


@pytest.mark.parametrize("separator", ["\t", " ", ",", ";"])
def test_mash_frets_and_deepfrets_columns_are_found_by_name(tmp_path, separator):
    mash = read(tmp_path, MASH_ALEX.replace("\t", separator))
    assert (mash.counts.tolist(), mash.bin_s) == (THREE, 0.2)
    deep = read(tmp_path, DEEPFRET.replace("\t", separator), bin_ms=100)
    assert (deep.counts.tolist(), deep.background_hz.tolist()) == (THREE, [[0, 0, 0]])


def test_mash_frets_ratio_tells_the_donors_channel(tmp_path):
    trace = read(tmp_path, MASH_ALEX.replace("1>2", "2>1"))
    assert trace.counts.tolist() == [[40, -3.25, 1], [30, 20, 2]]


@pytest.mark.parametrize("nothing", ["NaN", "", "0.0"])
def test_a_trace_with_one_laser_has_two_channels(tmp_path, nothing):
    text = DEEPFRET.replace("78.0", nothing).replace("83.0", nothing)
    assert read(tmp_path, text, bin_ms=100).counts.tolist() == [row[:2] for row in THREE]


@pytest.mark.parametrize(("last_row", "bins"), [("60\t1\t2", 2), ("1\t1\t80", 2), ("9\t35\t80", 3)])
def test_a_trace_ends_where_deepfret_saw_it_bleach_if_it_did(tmp_path, caplog, last_row, bins):
    text = DEEPFRET.replace("at None", "at 2") + f"0\t0\t0\t{last_row}\t0\t0\n"
    assert len(read(tmp_path, text, bin_ms=100).counts) == bins
    assert "bleach" in caplog.text


def test_each_file_is_one_burst_and_all_share_a_width(tmp_path):
    texts = {"a": CLEAN, "b": "0 1 2\n0.01 3 4", "c": "0 1 2\n0.02 3 4"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert load_traces([tmp_path / "a", tmp_path / "b"]).offsets.tolist() == [0, 4, 6]
    with pytest.raises(InputError, match=r"bins of 10 ms and .* of 20 ms"):
        load_traces([tmp_path / "a", tmp_path / "c"])


@settings(max_examples=300)
@given(
    st.sampled_from([*DIALECTS.values(), *[MASH_ALEX, DEEPFRET] * 8]),
    st.lists(
        st.tuples(
            st.integers(0, 90) | st.integers(0, 400),
            st.binary(max_size=3) | st.text("019.,;e-'\" \t\n#", max_size=6).map(str.encode),
        ),
        max_size=4,
    ),
)
def test_damaged_text_is_read_or_refused(tmp_path, text, damage):
    content = bytearray(text.encode())
    for place, new in damage:
        content[place : place + 1] = new
    (tmp_path / "a.txt").write_bytes(content)
    try:
        trace = load_traces(tmp_path / "a.txt", bin_ms=10 if "DeepFRET" in text else None)
    except InputError:
        return
    assert np.all(np.abs(trace.counts) <= 2e9)
    assert 0 < trace.bin_s <= 100
