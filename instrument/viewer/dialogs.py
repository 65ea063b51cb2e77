"""Every question that the window asks."""

from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

RECORDINGS = (
    "Recordings (*.h5 *.hdf5 *.spc *.ptu *.ht2 *.ht3 *.pt2 *.pt3 *.t3r *.sm);;All files (*)"
)


def confirm(parent: QWidget, question: str, action: str) -> bool:
    """Enter and Escape both decline."""
    box = QMessageBox(QMessageBox.Icon.Warning, "Substep", question, parent=parent)
    accept = box.addButton(action, QMessageBox.ButtonRole.DestructiveRole)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    box.deleteLater()
    return box.clickedButton() is accept


def choose_recording(parent: QWidget, folder: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, "Open a recording", folder, RECORDINGS)
    return Path(name) if name else None


def choose_target(
    parent: QWidget, title: str, proposal: str, kinds: dict[str, str], *, ask: bool = True
) -> Path | None:
    """`kinds` describes each ending. With `ask`, a file is replaced only with consent."""
    filters = {f"{name} (*{ending})": ending for ending, name in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(
        parent, title, proposal, ";;".join(filters), options=QFileDialog.Option.DontConfirmOverwrite
    )
    if not name:
        return None
    path = Path(name)
    if path.suffix.lower() not in kinds:
        path = path.with_name(path.name + filters.get(chosen, next(iter(kinds))))
    return path if not ask or may_write(parent, path) else None


def may_write(parent: QWidget, path: Path) -> bool:
    return not path.is_file() or confirm(parent, f"{path} exists. Replace it?", "Replace")
