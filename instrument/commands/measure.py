"""`substep measure`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from . import _analysis_options as shared
from . import _common as common
from ._help import GroupedCommand

if TYPE_CHECKING:
    from ..live.plan import Outcome, RunPlan
    from ..live.run import Run
    from ..live.wire import Message

# Flags that contradict each other.
_CLASHES = (
    ("seconds", "until_stopped"),
    ("until_decided", "until_stopped"),
    ("replay", "preset"),
    ("replay", "seed"),
    *(("series", other) for other in ("no_save", "until_stopped", "report", "csv", "figures")),
)


@click.command(cls=GroupedCommand)
@click.option("--seconds", type=float, metavar="S", help="How long [10 if simulated, else no end].")
@click.option("--until-stopped", is_flag=True, help="Go on until Ctrl-C.")
@click.option("--out", type=common.PATH, metavar="F.h5", help="The archive [a fresh name].")
@click.option("--no-save", is_flag=True, help="Only watch, as when aligning.")
@click.option(
    "--series", type=click.IntRange(1, 9999), metavar="N", help="N runs into numbered files."
)
@click.option("--sample", metavar="NAME", help="The sample's name, for the archive.")
@click.option("--notes", metavar="TEXT", help="Notes, for the archive.")
@click.option(
    "--preset",
    metavar="P",
    help="Simulate three-level, rotor-36, rough-hairpin or another preset of `substep simulate`.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Seeds the simulated card.")
@click.option(
    "--replay", type=common.PATH, metavar="FILE", help="Play a recording in place of a card."
)
@click.option(
    "--speed",
    type=click.Choice(["1", "max"]),
    default="1",
    help="Simulate or replay in real time (default), or at full speed.",
)
@click.option("--rotor", is_flag=True, help="Also weigh the evidence on the step size.")
@click.option("--until-decided", is_flag=True, help="End the run once the step size is settled.")
@click.option("--view", is_flag=True, help="Watch and control the run in a window.")
@shared.rotor_options
@common.photon_file_options
@shared.analysis_options
@common.scheduler_option
@common.force_option
@common.json_option
def command(as_json: bool, **options: Any) -> None:
    """Measure, analyse the photons as they arrive, and archive them.

    It uses the simulated card, unless the setup file names a real one. Ctrl-C ends a run cleanly.
    """
    results = []
    for run, outcome in (_in_window if options["view"] else _in_terminal)(plans_from(options)):
        live = {} if run.plan.save else {topic: run.latest(topic) for topic in ("fit", "rotor")}
        results.append(_summary(outcome))
        click.echo(_text(outcome, live))
    if as_json:
        common.print_json(results[-1] | ({"series": results} if options["series"] else {}))


def _in_terminal(plans: list["RunPlan"]) -> Iterator[tuple["Run", "Outcome"]]:
    from ..live.run import Run
    from ._console import attend

    for plan in plans:
        with Run(plan) as run:
            outcome = attend(run, _say)
        yield run, outcome
        if outcome.stopped:
            break


def _in_window(plans: list["RunPlan"]) -> Iterator[tuple["Run", "Outcome"]]:
    """The outcomes come once the window has been closed."""
    from ..viewer.system import require_qt

    require_qt(on_screen=True)
    from ..viewer.app import opened_window, show_until

    with opened_window(plans[0]) as window:
        address = window.live.run_series(plans)
        common.say(f"Closing the window ends the command. Viewers connect to {address}")
        show_until(window)
    for run, outcome in window.live.ended:
        if isinstance(outcome, Exception):
            raise outcome
        for notice in outcome.notices:
            _say(notice)
        yield run, outcome


def plans_from(options: dict[str, Any]) -> list["RunPlan"]:
    """One plan, or those of a series. Every name is checked before the first run starts."""
    from ...simulator.presets import preset
    from ..live.plan import RunPlan, archive_path, fresh_name
    from ..workers import task_map

    for pair in _CLASHES:
        if all(options[name] is not None and options[name] is not False for name in pair):
            one, other = (name.replace("_", "-") for name in pair)
            raise click.UsageError(f"--{one} and --{other} do not go together. Leave one out.")
    common.mention_unused_setup(options["setup"])
    setup = shared.setup_from(options)
    # A flag that describes the rings asks for their analysis.
    rings = bool(shared.given(shared.ROTOR_FLAGS, options))
    rotor = options["rotor"] or options["until_decided"] or rings
    if rotor and (setup.rotor.near_nm or setup.rotor.far_nm):
        from ...analysis.rotor.fit import check_geometry

        check_geometry(setup.rotor, setup.calibration)
    seconds = math.inf if options["until_stopped"] else options["seconds"]
    if seconds is not None:
        setup = replace(setup, measurement=replace(setup.measurement, seconds=seconds))
    notes = {"name": options["sample"], "notes": options["notes"]}
    setup = replace(setup, sample=replace(setup.sample, **_given(notes)))
    if options["preset"] is not None:
        card = replace(setup.card, model="simulated")
        setup = replace(setup, card=card, simulation=preset(options["preset"]))
    passed_on = ("out", "force", "seed", "replay", "format", "spot", "donor", "acceptor")
    if scheduler := shared.scheduler_from(options, setup):
        with task_map(scheduler):  # One that does not answer is found out before the run.
            pass
    plan = RunPlan(
        setup=setup,
        save=not options["no_save"],
        rotor=rotor,
        until_decided=options["until_decided"],
        scheduler=scheduler,
        real_time=options["speed"] == "1",
        outputs=shared.given(shared.OUTPUT_FLAGS, options),
        **_given({name: options[name] for name in passed_on}),
    )
    shared.requested_outputs(options, plan.force, inputs=[*filter(None, (plan.replay, plan.out))])
    if not options["series"]:
        return [plan]
    if plan.seconds is None and not (plan.replay or plan.until_decided):
        raise click.UsageError("A series needs --seconds, the length of each run.")
    first = plan.out or fresh_name(plan)
    plans = [
        replace(
            plan, out=first.parent / f"{first.stem}-{n + 1:03d}{first.suffix}", seed=plan.seed + n
        )
        for n in range(options["series"])
    ]
    for each in plans:
        archive_path(each)
    return plans


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _say(text: str) -> None:
    from ..runtime import COMPILING

    common.say_compiling() if text == COMPILING else common.say(text)


def _summary(outcome: "Outcome") -> dict[str, Any]:
    keys = ("file", "photons", "gaps", "seconds", "simulated", "analysis", "rotor", "notices")
    return {key: getattr(outcome, key) for key in keys}


def _text(outcome: "Outcome", live: dict[str, "Message | None"]) -> str:
    from ..show.analysis_text import analysis_text

    fit, rotor = live.get("fit"), live.get("rotor")
    lines = ["The last live fit, of the latest bursts:"] if fit else []
    if summary := fit.data if fit else outcome.analysis:
        lines += [analysis_text(summary), ""]
    if verdict := rotor.data["sentence"] if rotor else outcome.rotor_text:
        lines += [verdict, ""]
    gaps = f"{outcome.gaps} gap(s) where photons are MISSING" if outcome.gaps else "no gaps"
    verb = "Simulated" if outcome.simulated else "Recorded"
    lines.append(f"{verb} {outcome.photons:,} photons in {outcome.seconds:.1f} s, with {gaps}.")
    lines.append(f"Archive: {outcome.file}" if outcome.file else "Nothing was saved.")
    return "\n".join(lines)
