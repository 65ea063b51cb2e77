"""A long list of options, in groups, with the few common ones first."""

import click

from . import _analysis_options as shared

_COMMON = "setup donor acceptor conformations report csv json force"
_OF_A_RUN = "seconds until-stopped out no-save preset view"


def _names(flags: tuple[shared.Flag, ...]) -> list[str]:
    return [flag.removeprefix("--") for flag, *_ in flags]


_GROUPS = {
    "Common options": [*_OF_A_RUN.split(), *_COMMON.split(), "connect", "help"],
    "Further options": [],
    "The fit": [*_names(shared.FIT_FLAGS), "scheduler"],
    "The burst search, which chooses itself unless it is set": _names(shared.SEARCH_FLAGS),
    "Corrections and distances": _names(shared.CALIBRATION_FLAGS),
    "The step size": ["rotor", "until-decided", *_names(shared.ROTOR_FLAGS)],
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {title: [] for title in _GROUPS}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                name = max(option.opts, key=len).removeprefix("--")
                homes = (title for title, names in _GROUPS.items() if name in names)
                rows[next(homes, "Further options")].append(row)
        for title in filter(rows.get, rows):
            with formatter.section(title):
                formatter.write_dl(rows[title])
