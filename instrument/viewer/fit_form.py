"""The settings of the burst search and of the fit."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QCheckBox, QComboBox

from ...analysis.bursts.settings import BurstSearch, Kind
from ...analysis.errors import InputError
from ...analysis.hmm.results import Method
from ..setup import Setup
from ..setup.implied_search import search_for
from .forms import Form, NumberBox

_SAMPLE = "sample"
_WINDOWS = ("window", "dual")
# Key of BurstSearch: its label, its unit, the searches that it applies to, and what it does.
_FIELDS = {
    "start_khz": (
        "Start at",
        "kHz",
        ("threshold",),
        "A burst needs a bin this far over background",
    ),
    "edge_khz": ("Edge at", "kHz", ("threshold",), "It extends over the bins this far over it"),
    "min_length_ms": ("At least", "ms", ("threshold",), "The shortest burst that is kept"),
    "window_photons": (
        "Window of",
        "photons",
        _WINDOWS,
        "So many photons must fit into the window",
    ),
    "window_us": ("Within", "µs", _WINDOWS, "The length of the window"),
    "min_photons": ("At least", "photons", _WINDOWS, "The smallest burst that is kept"),
}


class FitForm(Form):
    """Changes only what the user changes. The setup's other settings stay in force."""

    def __init__(self, setup: Setup) -> None:
        super().__init__("Bursts and fit")
        self.kind, self.method, self.states = QComboBox(), QComboBox(), QComboBox()
        self.kind.addItems(get_args(Kind))
        tip = "Thresholds suit liposomes, and windows small molecules. With auto the photons choose"
        self.add("Search", self.kind, tip=tip)
        self.numbers = {}
        for key, (label, unit, _, tip) in _FIELDS.items():
            self.numbers[key] = NumberBox(unit, 0, 1e6, 0 if unit == "photons" else 6)
            self.add(label, self.numbers[key], tip=tip)
        self.method.addItems([_SAMPLE, *get_args(Method)])
        tip = "The sample model, the free HMM photon by photon, or the published binned HMMs"
        self.add("Model", self.method, tip=tip)
        self.states.setEditable(True)
        self.states.addItems(["auto", *map(str, range(1, 11))])
        tip = "A number, a range such as 2-5, or auto. The sample model counts conformations"
        self.add("States", self.states, tip=tip)
        self.rotor = QCheckBox("Weigh the step size")
        self.add("", self.rotor, tip="Let rings of positions compete with other models")
        self.kind.currentTextChanged.connect(self._show_fields)
        self.method.currentTextChanged.connect(self._follow_fit)
        self.rotor.toggled.connect(self._follow_fit)
        self.load(setup)

    def load(self, setup: Setup) -> None:
        self._setup = setup = setup.for_analysis(rotor=self.rotor.isChecked())
        analysis = setup.analysis
        with QSignalBlocker(self.method):
            self.method.setCurrentText(_SAMPLE if analysis.fits_sample else analysis.method)
        self.kind.setCurrentText(setup.bursts.kind)
        self.states.setCurrentText(str(analysis.conformations or analysis.states or "auto"))
        self._show_fields()

    def setup(self) -> Setup:
        """Raises InputError if a value is not allowed."""
        search, changed = self._search_of_kind(), self._changes()
        if "window_us" in changed:
            changed["window_factor"] = None
        if changed:  # Thresholds that the user has set stay, whatever is fitted later.
            changed["kind"] = self.kind.currentText()
        method, size = self.method.currentText(), self.states.currentText()
        model: dict[str, Any] = {"method": method, "states": size, "conformations": None}
        if method == _SAMPLE:
            conformations = None if size == "auto" else size
            model = {"method": "photon", "states": None, "conformations": conformations}
        analysis = replace(self._setup.analysis, **model)
        return replace(self._setup, bursts=replace(search, **changed), analysis=analysis)

    def _follow_fit(self) -> None:
        """A search that the user has left alone is the one that goes with the fit."""
        with suppress(InputError):  # `setup` says so when it is asked.
            if self._search_of_kind() is self._setup.bursts and not self._changes():
                sample = self.method.currentText() == _SAMPLE or self.rotor.isChecked()
                search = search_for(self._setup.bursts, sample_model=sample)
                self._setup = replace(self._setup, bursts=search)
                self.kind.setCurrentText(search.kind)

    def _changes(self) -> dict[str, Any]:
        changed: dict[str, Any] = {}
        for key, value in self._values(self._search_of_kind()).items():
            box = self.numbers[key]
            if box.value() != value:
                changed[key] = box.value() if box.decimals() else round(box.value())
        return changed

    def _search_of_kind(self) -> BurstSearch:
        if self.kind.currentText() == self._setup.bursts.kind:
            return self._setup.bursts
        return replace(self._setup.bursts, kind=self.kind.currentText())  # type: ignore[arg-type]

    @staticmethod
    def _values(search: BurstSearch) -> dict[str, float]:
        implied = {"min_length_ms": search.shortest_ms, "min_photons": search.fewest_photons}
        return {
            key: implied.get(key, getattr(search, key))
            for key, (_, _, kinds, _) in _FIELDS.items()
            if search.kind in kinds
        }

    def _show_fields(self) -> None:
        # Limits that suit one search may be refused by another. `setup` says so when it is asked.
        search = replace(self._setup.bursts, max_length_ms=None, max_photons=None)
        values = self._values(replace(search, kind=self.kind.currentText()))  # type: ignore[arg-type]
        for key, box in self.numbers.items():
            self.show_row(box, key in values)
            box.setValue(values.get(key, 0))
