"""The live decoder of PicoQuant's records, against ptufile's."""

import io

import numpy as np
import pytest
from ptufile import PtuFile, PtuRecordType
from spc_records import collect
from substep.drivers.harp.records import HarpDecoder

# The second of each is the MultiHarp's.
RECORD_TYPES = {False: (0x01010204, 0x00010207), True: (0x01010304, 0x00010307)}


def decoded(records, t3, cuts=()):
    decoder = HarpDecoder(t3=t3)
    chunks = [decoder.feed(piece) for piece in np.split(records, cuts)]
    return collect([*chunks, decoder.finish()])


def by_ptufile(records, t3, record_type):
    ptu = PtuFile(io.BytesIO(b"PQTTTR\0\x001.0.00\0\0" + b"Header_End".ljust(48, b"\0")))
    ptu.tags["Measurement_Mode"] = 3 if t3 else 2
    ptu.tags["TTResultFormat_TTTRRecType"] = int(PtuRecordType(record_type))
    return ptu.decode_records(records)


def assert_same(found, theirs, records, t3):
    # ptufile takes T2's SYNC records for photons on the first input.
    channels = np.where(records >> 25 == 64, 64, theirs["channel"])
    rows = np.flatnonzero(channels >= 0)
    rows = rows[np.argsort(theirs["time"][rows], kind="stable")]
    assert rows.size > 1000
    assert np.array_equal(found.ticks, theirs["time"][rows])
    assert np.array_equal(found.detectors, channels[rows])
    assert np.array_equal(found.nanotimes, theirs["dtime"][rows] if t3 else [])
    marked = theirs["marker"] > 0
    assert np.array_equal(found.extras.get("markers/ticks", []), theirs["time"][marked])
    assert np.array_equal(found.extras.get("markers/inputs", []), theirs["marker"][marked])


@pytest.mark.parametrize("t3", [False, True])
@pytest.mark.parametrize("multiharp", [False, True])
def test_records_of_every_kind_cut_anywhere_decode_as_in_ptufile(t3, multiharp):
    rng = np.random.default_rng(1)
    kinds = rng.choice([*range(64), *range(64 + t3, 80), *[127] * 20], 50_000)
    bodies = rng.integers(0, 1 << 25, kinds.size)
    # Counts of overflows. In T2, ptufile takes a count modulo 128, so larger ones are tested below.
    bodies[kinds == 127] &= rng.choice([3, 3, 1023 if t3 else 127], np.sum(kinds == 127))
    records = (kinds << 25 | bodies).astype(np.uint32)
    found = decoded(records, t3, np.sort(rng.integers(0, records.size, 300)))
    assert_same(found, by_ptufile(records, t3, RECORD_TYPES[t3][multiharp]), records, t3)


def test_a_real_hydraharp_recording_decodes_as_in_ptufile(data):
    with PtuFile(data / "troubles" / "v20_t3.ptu") as ptu:
        records, theirs = ptu.read_records(), ptu.decode_records()
        found = decoded(np.array(records), True, [1, 5000, 5001])
        assert_same(found, theirs, records, True)
        # What the driver assumes: under a divider, a tick is still one period of the laser.
        assert ptu.tags["HWSync_Divider"] == 8
        seconds = found.ticks[-1] / ptu.tags["TTResult_SyncRate"]
        assert seconds == pytest.approx(ptu.tags["TTResult_StopAfter"] / 1e3, rel=1e-4)


def test_the_largest_count_of_overflows_and_undefined_records():
    decoder = HarpDecoder(t3=False, first_tick=7)
    decoder.feed(np.array([0xFFFFFFFF, 100 << 25, 3 << 25 | 5], np.uint32))
    assert decoder.finish().ticks.tolist() == [7 + (2**25 - 1) * 2**25 + 5]
    assert decoder.counts["undefined"] == 1
