"""Light and dark. The colours of the data are those of the report, and serve on both."""

from dataclasses import dataclass

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from ..show.colours import CHANNEL_COLOURS as CHANNEL_COLOURS

CHANNEL_NAMES = ("Donor", "Acceptor", "Acceptor-excited")
BLUE, SKY, ORANGE, GREY = "#1f86c9", "#56b4e9", "#e69f00", "#8a96a0"
ALARM_STYLE = "background: #c1121f; color: white; font-weight: bold; padding: 2px 8px;"


@dataclass(frozen=True, slots=True, kw_only=True)
class Theme:
    window: str
    paper: str
    button: str
    ink: str
    faint: str


THEMES = {
    "light": Theme(
        window="#eceff2", paper="#ffffff", button="#f6f7f9", ink="#1c2126", faint="#626c76"
    ),
    "dark": Theme(
        window="#2a2f35", paper="#16191d", button="#3a4149", ink="#e4e8ec", faint="#9aa5b0"
    ),
}


def translucent(colour: str, alpha: int) -> QColor:
    result = QColor(colour)
    result.setAlpha(alpha)
    return result


def apply_palette(theme: Theme) -> None:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.button), QColor(theme.window))
    for roles, colour in (
        ((role.Base, role.ToolTipBase), theme.paper),
        ((role.PlaceholderText,), theme.faint),
        ((role.Highlight, role.Link), BLUE),
        ((role.HighlightedText,), "white"),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText, role.ToolTipText):
        palette.setColor(each, QColor(theme.ink))
        palette.setColor(QPalette.ColorGroup.Disabled, each, translucent(theme.faint, 150))
    QApplication.setPalette(palette)
