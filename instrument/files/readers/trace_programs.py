"""The headings under which MASH-FRET and DeepFRET export traces. Names are in small letters."""

import re
from typing import NamedTuple

_MASH_INTENSITY = re.compile(r"i_?([0-9]{1,2}) at ([0-9]{3,4}) ?nm")
_MASH_TIME = re.compile(r"time at ([0-9]{3,4}) ?nm")
_MASH_PAIR = re.compile(r"fret_?([0-9]{1,2})>([0-9]{1,2})")
_MASH_SIMULATED = re.compile(r"i(don|acc)(?! ideal)\b")
# Emitter, laser, and what the column holds. iSMS, whose headings these were, ends them in a dot.
_DEEPFRET = re.compile(r"([da]-[da])exc(-rw|-bg|[-_][fi]|)\.?")


class Known(NamedTuple):
    """As in TraceColumns."""

    time: int | None
    donor: int
    acceptor: int
    direct: int | None = None
    backgrounds: tuple[int | None, ...] = ()
    remark: str | None = None


def mash_columns(names: list[str]) -> Known | None:
    """Processed traces have a column for each channel and laser, among states and ratios."""
    found = [(index, _MASH_INTENSITY.match(name)) for index, name in enumerate(names)]
    intensities = {(int(m[1]), int(m[2])): index for index, m in reversed(found) if m}
    if not intensities:
        return _mash_simulated(names)
    times = [
        (index, int(m[1])) for index, name in enumerate(names) if (m := _MASH_TIME.match(name))
    ]
    pairs = [(index, m) for index, name in enumerate(names) if (m := _MASH_PAIR.match(name))]
    donor, acceptor, laser_nm = 1, 2, min(nm for _, nm in intensities)
    if pairs:
        place, pair = pairs[0]
        donor, acceptor = int(pair[1]), int(pair[2])
        # The time column that a ratio brings with it is that of its donor's laser.
        laser_nm = next((nm for index, nm in times if index == place - 2), laser_nm)
    if donor == acceptor or not intensities.keys() >= {(donor, laser_nm), (acceptor, laser_nm)}:
        return None
    redder = [nm for channel, nm in intensities if channel == acceptor and nm > laser_nm]
    remark = None
    if len({channel for channel, _ in intensities}) > 2:
        remark = (
            f"The traces have more than two colours. Channels {donor} and {acceptor} at "
            f"{laser_nm} nm are taken as donor and acceptor."
        )
    return Known(
        time=next((index for index, nm in times if nm == laser_nm), None),
        donor=intensities[donor, laser_nm],
        acceptor=intensities[acceptor, laser_nm],
        # Of several, the acceptor's own laser cannot be told.
        direct=intensities[acceptor, redder[0]] if len(redder) == 1 else None,
        remark=remark,
    )


def _mash_simulated(names: list[str]) -> Known | None:
    dyes = {m[1]: index for index, name in enumerate(names) if (m := _MASH_SIMULATED.match(name))}
    if len(dyes) < 2 or "frame" not in names:
        return None
    time = next((index for index, name in enumerate(names) if name.startswith("time")), None)
    return Known(time=time, donor=dyes["don"], acceptor=dyes["acc"])


def deepfret_columns(names: list[str]) -> Known | None:
    """Raw values come with their background. Older files have only values without it."""
    places = {
        m.groups(): index for index, name in enumerate(names) if (m := _DEEPFRET.fullmatch(name))
    }
    values, backgrounds = [], []
    for stream in ("d-d", "a-d", "a-a"):
        kinds = [kind for kind in ("-rw", "", "_i", "_f", "-i", "-f") if (stream, kind) in places]
        values.append(places[stream, kinds[0]] if kinds else None)
        backgrounds.append(places.get((stream, "-bg")) if "-rw" in kinds else None)
    donor, acceptor, direct = values
    if donor is None or acceptor is None:
        return None
    time = next((index for index, name in enumerate(names) if re.match(r"time\W+s\b", name)), None)
    return Known(time, donor, acceptor, direct, tuple(backgrounds))
