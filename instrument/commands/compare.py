"""`substep compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from . import _analysis_options as shared
from . import _common as common


def _named_files(words: Sequence[str]) -> dict[str, list[str]]:
    """A file without a name belongs to the condition before it, as does a name given again."""
    conditions: dict[str, list[str]] = {}
    files = None
    for word in words:
        name, equals, pattern = word.partition("=")
        if equals and (files is None or not Path(word).is_file()):
            if not name.strip() or not pattern:
                raise click.UsageError(f"Cannot read {word!r}. Write it like wt=wt*.h5.")
            files, word = conditions.setdefault(name.strip(), []), pattern
        if files is None:
            raise click.UsageError(f"{word} has no condition. Name one, as in wt={word}.")
        files.append(word)
    return conditions


@click.command()
@click.argument("conditions", nargs=-1, required=True, metavar="NAME=FILES NAME=FILES...")
@click.option("--rotor", is_flag=True, help="Compare a rotor's dwell. A ring's flags imply this.")
@shared.sample_options
@shared.rotor_options
@common.photon_file_options
@shared.search_options
@shared.output_options
@common.scheduler_option
@common.force_option
@common.json_option
def command(
    conditions: tuple[str, ...], rotor: bool, force: bool, as_json: bool, **options: Any
) -> None:
    """Test whether levels, rates or shares differ between conditions.

    FILES may hold wildcards. Ratios are to the first condition. With names such as 10uM and 1mM,
    rates are fitted with a straight line and with Michaelis-Menten.
    """
    from ..jobs.compare import run_comparison
    from ..show.comparison_outputs import check_outputs, write_outputs
    from ..show.comparison_text import comparison_text
    from ..workers import task_map

    rotor = rotor or bool(shared.given(shared.ROTOR_FLAGS, options))
    if rotor and options["conformations"]:
        raise click.UsageError("--conformations has no part in a rotor. Leave one of them out.")
    data = {
        name: shared.data_from(each, options) for name, each in _named_files(conditions).items()
    }
    setup = shared.setup_from(options)
    inputs = [path for each in data.values() for path in each.paths]
    outputs = shared.requested_outputs(options, force, inputs)
    check_outputs(outputs)
    with task_map(options["scheduler"]) as map_tasks, common.progress_bars() as steps:
        result = run_comparison(data, setup, steps, rotor=rotor, map_tasks=map_tasks)

    if as_json:
        common.print_json(result.summary())
    else:
        click.echo(comparison_text(result.summary()))
    for written in write_outputs(result, outputs):
        click.echo(f"Wrote {written}")
