"""Small streams and archives whose every photon is known."""

import json

import numpy as np
from click.testing import CliRunner
from substep.analysis.photons import DetectorMap, PhotonChunk
from substep.drivers.source import SourceInfo
from substep.instrument import cli
from substep.instrument.files.archive.writer import ArchiveWriter

PULSED = SourceInfo(
    description="Test µ",
    clock_s=12.5e-9,
    detector_map=DetectorMap(),
    nanotime_bins=4096,
    nanotime_s=3e-12,
    laser_rate_hz=80e6,
)


def numbered(start, stop, detectors=(0, 1), nanotimes=True, **more):
    """Photons `start` to `stop` of one endless stream, in which each follows from its number."""
    number = np.arange(start, stop)
    return PhotonChunk(
        ticks=number * 701 + number % 13,
        detectors=np.array(detectors, np.uint8)[(number + number // 7) % len(detectors)],
        nanotimes=(number * 37 % 4096).astype(np.uint16) if nanotimes else None,
        until_tick=stop * 701,
        **more,
    )


def write(path, chunks, info=PULSED, **options):
    with ArchiveWriter(path, info, **{"setup": {}, **options}) as writer:
        for chunk in chunks:
            writer.append(chunk)
    return path


def assert_same_photons(found, expected):
    np.testing.assert_array_equal(found.ticks, expected.ticks)
    np.testing.assert_array_equal(found.detectors, expected.detectors)
    np.testing.assert_array_equal(found.nanotimes, expected.nanotimes)


def run(*words):
    return CliRunner().invoke(cli.main, [str(word) for word in words], catch_exceptions=False)


def run_json(*words):
    result = run(*words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def refusal(*words):
    result = run(*words)
    assert result.exit_code != 0, result.output
    return result.stderr
