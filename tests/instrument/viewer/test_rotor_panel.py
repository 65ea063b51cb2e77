import numpy as np
from substep.instrument import load_setup
from substep.instrument.live.wire import Message
from substep.instrument.viewer.fit_form import FitForm
from substep.instrument.viewer.rotor_panel import RotorPanel

VERDICT = {
    "verdict": "rotor",
    "positions": 14,
    "sentence": "",
    "evidence": 5.0,
    "settled": False,
    "final": True,
    "warnings": [],
    "dwell_ms": None,
    "models": [{"name": "ring of 14", "bic": 0.0}, {"name": "ring of 13", "bic": 4.0}],
}
DETAILS = {
    "positions_plausible": [13, 14],
    "rings": [{"positions": n, "lag": lag} for n, lag in ((3, 1000.0), (13, 4.0), (14, 0.0))],
    "angles_deg": [0.0, 90.0],
    "levels": [0.8, 0.4],
    "staircases": [{"molecule": 3, "edges_ms": [0, 10, 25, 30], "angles_deg": [10, None, 87]}],
}


def shown(qtbot, data, view):
    qtbot.addWidget(panel := RotorPanel())
    panel.refresh({"rotor": Message("rotor", data)})
    panel.view.setCurrentText(view)
    return panel


def test_each_view_draws_its_part_of_the_result(qtbot):
    sizes, ring, stairs = (
        shown(qtbot, VERDICT | DETAILS, view) for view in ("Sizes", "Ring", "Staircase")
    )
    assert "13 to 14 stops" in sizes.heading.text()
    np.testing.assert_allclose(sizes.points.getData(), [[3, 13, 14], [3, np.log10(4), 0]])
    np.testing.assert_allclose(ring.points.getData(), [[-1, 0], [0, 1]], atol=1e-9)
    times_ms, angles_deg = stairs.curve.getData()
    np.testing.assert_array_equal(times_ms[:6], [0, 10, 10, 25, 25, 30])
    np.testing.assert_array_equal(angles_deg[:6], [10, 10, np.nan, np.nan, 87, 87])


def test_the_heading_says_how_sure_the_verdict_is(qtbot):
    sure = {"confidence": "likely", "alternatives": [{"why": "Twice the data would decide."}]}
    assert shown(qtbot, VERDICT | sure, "Evidence").heading.text().endswith("(likely)")


def test_a_stored_result_without_a_staircase_shows_its_models(qtbot):
    assert shown(qtbot, VERDICT, "Staircase").columns["model"] == ["ring of 14", "ring of 13"]


def test_the_step_size_is_weighed_on_the_bursts_that_its_command_finds(qtbot):
    qtbot.addWidget(form := FitForm(load_setup()))
    form.method.setCurrentText("photon")
    assert form.setup().bursts.kind == "threshold"
    form.rotor.setChecked(True)
    assert form.setup().bursts.kind == "auto"
