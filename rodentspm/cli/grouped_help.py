"""Help in groups under headings, as plain text.

Typer's own panels need rich, which is slow to import and reads the square brackets in our help as markup.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from typer.core import TyperCommand, TyperGroup

_OTHER_OPTIONS = "Other options"


def with_option_groups(groups: Mapping[str, str]) -> type[TyperCommand]:
    """Make a kind of command whose help lists its options under headings.

    `groups` maps each heading to its flags, with spaces between. Any other option comes last.
    """

    class CommandWithOptionGroups(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            arguments = []
            rows_by_flag = {}
            for parameter in self.get_params(ctx):
                row = parameter.get_help_record(ctx)
                if parameter.param_type_name == "argument":
                    arguments.append(row)
                else:
                    rows_by_flag[parameter.opts[0]] = row
            _write_section(formatter, "Arguments", arguments)
            for heading, flags in groups.items():
                _write_section(formatter, heading, [rows_by_flag.pop(flag) for flag in flags.split()])
            _write_section(formatter, _OTHER_OPTIONS, list(rows_by_flag.values()))

    return CommandWithOptionGroups


class GroupOfGroupedCommands(TyperGroup):
    """A command whose help lists its subcommands under the headings that their `rich_help_panel` gives."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows_by_heading: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            summary = (command.help or "").partition("\n")[0]
            rows_by_heading.setdefault(heading, []).append((name, summary))
        widest = max(map(len, self.commands))
        for heading, rows in rows_by_heading.items():
            _write_section(formatter, heading, [(name.ljust(widest), summary) for name, summary in rows])


def _write_section(formatter: Any, heading: str, rows: Sequence[tuple[str, str] | None]) -> None:
    shown = [row for row in rows if row]
    if shown:
        with formatter.section(heading):
            formatter.write_dl(shown)
