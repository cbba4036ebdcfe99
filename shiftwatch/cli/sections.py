"""Help that lists a command's options under headings."""

from typing import Any

import click


class Sectioned(click.Command):
    """`sections` maps the name of an option to the heading that starts with it."""

    def __init__(self, *args: Any, sections: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.sections = sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        listed: dict[str, list[tuple[str, str]]] = {}
        heading = "Options"
        for param in self.get_params(ctx):
            heading = self.sections.get(param.name or "", heading)
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                listed.setdefault(heading, []).append(record)
        for heading in dict.fromkeys([*self.sections.values(), *listed]):
            with formatter.section(heading):
                formatter.write_dl(listed[heading])
