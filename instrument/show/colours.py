"""The colours of the data, on paper and in the window.

They differ for each kind of colour blindness, and no state has the colour of a channel.
"""

CHANNEL_COLOURS = ("#009e73", "#d55e00", "#cc79a7")
STATE_COLOURS = (
    "#0072b2",
    "#f0b000",
    "#99bbff",
    "#774422",
    "#bbcc77",
    "#5533dd",
    "#445555",
    "#eeddbb",
)
# A scale for levels, without the green of the donor or the red of the acceptor.
LEVEL_COLOURS = "cividis"
# What is no conformation, in the order of a path's values: its name and its shade.
DARK_KINDS = (
    ("acceptor dark or missing", "#707070"),
    ("donor dark or missing", "#1a1a1a"),
    ("two molecules, or a rare level", "#b09a88"),
)


def state_colour(state: int) -> str:
    return STATE_COLOURS[state % len(STATE_COLOURS)]
