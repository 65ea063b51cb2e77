"""The table of levels, the marks beside the HMM, and the run's messages."""

from typing import Any

from ..show.analysis_text import (
    caveat,
    findings,
    is_sample,
    number,
    other_readings,
    overview,
    result_tables,
    sample_table,
)
from ..show.colours import state_colour
from .panel import Latest, TextPanel, headline, paragraph, stretch_text, table_markup, warning

_MARK_HEADINGS = ("Mark", "n", "Level", "Dwell / ms", "State", "Its level", "Its dwell", "Agree")
# What a run of the first release, on another PC, does not send.
_FIRST_RELEASE: dict[str, Any] = {"model": "free", "sentence": "", "notes": []}
_FIRST_RELEASE |= dict.fromkeys(("sample", "bursts_needed", "search_choice"))


class LevelsPanel(TextPanel):
    title = "Levels and dwells"
    topics = ("fit",)

    def draw(self, latest: Latest) -> None:
        summary = {**_FIRST_RELEASE, **latest["fit"].data}
        states, doubts = summary["states"], summary["warnings"]
        tables = result_tables(summary, viterbi=False)
        for table in tables[:1]:
            table[0] = [cell.replace("S, uncorrected", "S") for cell in table[0]]
        # Between two choices of the number of states, a live fit reports it as if it were asked.
        about = overview(summary)[: None if summary["final"] or is_sample(summary) else -1]
        colours = [state_colour(state) for state in range(len(states))]
        self.write(
            headline(summary["sentence"]),
            *map(paragraph, caveat(summary)),
            *(table_markup(table, colours) for table in tables[:1]),
            *map(paragraph, [*other_readings(summary), *findings(summary)]),
            *map(warning, doubts),
            *map(table_markup, filter(None, [*tables[1:], sample_table(summary)])),
            paragraph(" ".join(about)),
        )
        notes = [stretch_text(summary), "so far" * (not summary["final"]), "95 % intervals"]
        self.detail.setText(", ".join(filter(None, [*notes, "⚠ see below" * bool(doubts)])))
        self.columns = {"state": range(1, len(states) + 1)}
        for name in ("level", "dwell_ms"):
            self.columns[name] = [state[name] for state in states]
            for end, limit in enumerate(("low", "high")):
                self.columns[f"{name}_{limit}"] = [state[f"{name}_ci"][end] for state in states]
        self.columns["occupancy"] = [state["occupancy"] for state in states]


class MarksPanel(TextPanel):
    title = "Marks"
    topics = ("marks",)

    def draw(self, latest: Latest) -> None:
        tables = latest["marks"].data
        self.columns = tables["marks"]
        levels = tables["marked-levels"]
        decimals = (0, 0, 3, None, 0, 3, None)
        rows = [
            [*map(number, row[:-1], decimals), f"{number(100 * row[-1], 0)} %"]
            for row in zip(*levels.values(), strict=True)
        ]
        self.detail.setText("each level beside the HMM's state")
        self.write(
            table_markup([[*_MARK_HEADINGS], *rows]),
            paragraph(
                "Agree is the share of the marked time that the Viterbi path spends in that state. "
                "Marked dwells are plain means: eyes miss short ones, and bursts cut long ones."
            ),
        )


class MessagesPanel(TextPanel):
    title = "Messages"
    topics = ("notices", "rotor", "fcs")

    def texts(self, latest: Latest) -> list[str]:
        """The latest notice comes first."""
        texts = latest["notices"].data["texts"][::-1] if "notices" in latest else []
        for topic, name in (("rotor", "Step size"), ("fcs", "FCS")):
            if topic in latest:
                texts += [f"{name}: {text}" for text in latest[topic].data["warnings"]]
        return texts

    def has_data(self, latest: Latest) -> bool:
        return bool(self.texts(latest))

    def draw(self, latest: Latest) -> None:
        self.columns = {"message": self.texts(latest)}
        self.write(*map(paragraph, self.columns["message"]))
