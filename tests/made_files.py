"""Files as PicoQuant's and the Weiss lab's programs write them, field by field, and their abuse."""

import json
import struct
import tracemalloc

import numpy as np
from ptufile import PtuRecordType
from substep.analysis.errors import InputError
from substep.analysis.photons import PhotonChunk
from substep.instrument import open_recording
from substep.instrument.files.archive.layout import to_json

HYDRA_T3 = (1024, 0xFE000001, lambda t, d, n: d << 25 | n << 10 | t)
# The overflow period, an overflow record, and a photon's record.
LAYOUTS = {
    "PicoHarpT3": (65536, 0xF0000000, lambda t, d, n: (d + 1) << 28 | n << 16 | t),
    "TimeHarp200T3": (65536, 0x08000000, lambda t, d, n: 1 << 30 | d << 28 | 4095 - n << 16 | t),
    "PicoHarpT2": (210698240, 0xF0000000, lambda t, d, n: d << 28 | t),
    "HydraHarpT3": HYDRA_T3,
    "HydraHarp2T3": HYDRA_T3,
    "GenericT3": HYDRA_T3,
    "HydraHarpT2": (33552000, 0xFE000001, lambda t, d, n: d << 25 | t),
    "HydraHarp2T2": (1 << 25, 0xFE000001, lambda t, d, n: d << 25 | t),
    "GenericT2": (1 << 25, 0xFE000001, lambda t, d, n: d << 25 | t),
}


def encode(kind, photons=200, in_period=1, detectors=2):
    period, overflow, photon = LAYOUTS[kind]
    rng = np.random.default_rng(1)
    ticks = np.cumsum(rng.exponential(period / in_period, photons).astype(np.int64))
    detectors, nanotimes = rng.integers(0, detectors, photons), rng.integers(0, 4096, photons)
    records = []
    turns = np.diff(ticks // period, prepend=0)
    for tick, detector, nanotime, turn in zip(ticks, detectors, nanotimes, turns, strict=True):
        records += [overflow] * turn + [photon(tick % period, detector, nanotime)]
    truth = PhotonChunk(
        ticks=ticks,
        detectors=detectors,
        nanotimes=nanotimes if kind.endswith("T3") else None,
        until_tick=0,
    )
    return np.array(records, "<u4"), truth


def ptu(kind, records, count=None, **more):
    tags = {
        "Measurement_Mode": int(kind[-1]),
        "TTResultFormat_TTTRRecType": int(PtuRecordType[kind]),
        "TTResult_NumberOfRecords": len(records) if count is None else count,
        "MeasDesc_GlobalResolution": 5e-8 if kind.endswith("T3") else 1e-12,
        "MeasDesc_Resolution": 4e-12,
        **more,
        "Header_End": 0,
    }
    header = b"".join(
        struct.pack("<32siIq", name.encode(), -1, 0x10000008, value)
        if isinstance(value, int)
        else struct.pack("<32siId", name.encode(), -1, 0x20000008, value)
        for name, value in tags.items()
    )
    return b"PQTTTR\0\x001.0.00\0\0" + header + records.tobytes()


def ht3(version, records, date=b"21/12/26 10:00:00", mode=3, resolution_ps=4.0):
    header = struct.pack("16s6s18s12s18s2s256s", b"HydraHarp", version, b"", b"", date, b"", b"")
    header += struct.pack("<6id", 0, 32, 0, mode, 0, 0, resolution_ps).ljust(336, b"\0")
    header += struct.pack("<i", 2).ljust(32 + 2 * 20, b"\0")
    return (
        header + struct.pack("<4iq3i", 20_000_000, 0, 0, 3, len(records), 0, 0, 0) + bytes(records)
    )


def picoharp(records, mode):
    header = struct.pack("16s6s18s12s18s2s256s", b"PicoHarp 300", b"2.0", *[b""] * 5)
    header += struct.pack("<18i", 0, 32, 4, 1, 0, mode, *[0] * 12) + bytes(64 + 36 + 36)
    header += struct.pack("<16s8s6if", b"PicoHarp 300", b"2.0", *[0] * 6, 0.016) + bytes(8 + 96)
    rate0 = 20_000_000 if mode == 3 else 0
    return (
        header
        + struct.pack("<11i", 0, 0, 0, rate0, 0, 0, 0, len(records), 2, 7, 7)
        + bytes(records)
    )


def t3r(version, records):
    names = "18s12s" if version == b"6.0" else "6s0s"
    header = struct.pack(f"16s6s{names}18s2s256s", b"TimeHarp 200", version, *[b""] * 5)
    header += struct.pack("<19i", 4096, 0, 32, 4, 1, 0, 2, *[0] * 12) + bytes(64 + 36 + 36)
    header += bytes(24 * (version == b"6.0")) + struct.pack("<5if", *[0] * 5, 0.035)
    header += struct.pack("<12i", 100, *[0] * 6, 10_000_000, 0, 0, 0, len(records))
    return header + (b"" if version == b"3.0" else struct.pack("<2i", 1, 7)) + bytes(records)


def sm(ticks, detectors, tick_s=12.5e-9, comment=b""):
    def text(content):
        return struct.pack(">I", len(content)) + content

    section = struct.pack(">I", 3)
    for name, resolution in ((b"Time High", tick_s * 2**32), (b"Time Low", tick_s)):
        section += text(name) + struct.pack(">ddI", resolution, 0, 0)
    section += text(b"Channel") + struct.pack(">ddI", 1, 0, 2) + text(b"Ch1") + text(b"Ch2")
    section += b"".join(struct.pack(">qI", *one) for one in zip(ticks, detectors, strict=True))
    start = struct.pack(">I", 2) + text(comment) + text(b"Simple") + bytes(4)
    return start + text(b"Arrival Time Counter") + text(section) + text(b"End Of Run") + bytes(12)


def assert_survives_damage(path, content, header_bytes, rounds=150):
    """Cut or altered, a file gives ordered photons or a refusal that names it, in little memory."""
    rng, opened, refusals = np.random.default_rng(0), 0, []
    tokens = [b"\xff" * 8, bytes(8), b"\xff\xff\xff\x7f", struct.pack("<d", np.nan), b"\x7f\xf0"]
    path.write_bytes(content)
    open_recording(path).load()  # Importing and compiling are not what is traced.
    tracemalloc.start()
    try:
        for _ in range(rounds):
            spoilt = bytearray(content)
            for _ in range(rng.integers(1, 5)):
                at = rng.integers(header_bytes if rng.random() < 0.7 else len(content))
                new = rng.bytes(1) if rng.random() < 0.5 else tokens[rng.integers(len(tokens))]
                at -= at % 4 * (len(new) > 2)
                spoilt[at : at + len(new)] = new
            path.write_bytes(spoilt[: rng.integers(len(spoilt))] if rng.random() < 0.3 else spoilt)
            try:
                recording = open_recording(path)
                photons = recording.load()
            except InputError as error:
                refusals.append(str(error))
                continue
            assert len(photons) <= len(content) // 4
            assert np.all(np.diff(photons.ticks, prepend=0) >= 0)
            assert 0 < photons.clock_s < 1
            json.loads(to_json(recording.info.metadata))
            opened += 1
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert opened > 10
    assert refusals
    assert all(path.name in message for message in refusals)
    assert peak_bytes < 40e6
