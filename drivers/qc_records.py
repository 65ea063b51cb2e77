"""The records of Becker & Hickl's SPC-QC cards, rewritten as an SPC-150 would have sent them.

docs/record-formats.md has the layouts.
"""

import numpy as np

from ..analysis.arrays import Bytes, Words

_PHOTON, _MARKER, _AFTER_GAP, _UNDEFINED = 0x0, 0x9, 0x2, 0x1
_QC_OVERFLOW, _ONE_OVERFLOW, _ADC = 0x80000000, 0xC0000001, 0x0FFF0000
# An SPC-150's flags for each value of a record's top four bits, by the bits that name the input.
_FLAGS = {
    2: [_PHOTON] * 4 + [_MARKER] + [_UNDEFINED] * 7 + [_AFTER_GAP] * 4,
    3: [_PHOTON] * 8 + [_UNDEFINED] * 2 + [_MARKER, _UNDEFINED] + [_AFTER_GAP] * 4,
}


def as_spc150(words: Words, input_bits: int) -> tuple[Words, Bytes]:
    """The new records, and each photon's detector, for which four routing bits are too few."""
    records = words.view("<u4")
    top = records >> 28
    flags = np.array(_FLAGS[input_bits], np.uint32)[top]
    # These cards time the photon from the pulse, and an SPC-150 the pulse from the photon.
    rewritten = flags << 28 | (records & 0x0FFFFFFF) ^ _ADC
    rewritten[records == _QC_OVERFLOW] = _ONE_OVERFLOW
    inputs = top & np.where(flags == _AFTER_GAP, 3, 7)
    detectors = (records >> 12 & 0xF) << input_bits | inputs
    is_photon = (flags == _PHOTON) | (flags == _AFTER_GAP)
    result = rewritten.astype("<u4", copy=False).view("<u2")
    result.flags.writeable = False
    return result, detectors[is_photon].astype(np.uint8)
