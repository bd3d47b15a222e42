"""What the commands share: options in titled groups, and the session that a command runs in."""

import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from xinterp.cli.terminal import session
from xinterp.geodata.inputs import watching_inputs

FILE = click.Path(path_type=Path, readable=False)
Options = dict[str, Any]


class Option(click.Option):
    """An option that `--help` lists under a title. `keyword` groups its value with the others'."""

    title = "Options"
    keyword: str | None = None


def group(title: str, keyword: str | None, *options: Option) -> list[Option]:
    """Put options under a title. With a `keyword`, the command gets those given as one dict."""
    for option in options:
        option.title, option.keyword = title, keyword
    return list(options)


def flag(name: str, text: str, *names: str) -> Option:
    return Option([*names, name], is_flag=True, help=text)


def file_option(name: str, text: str, *names: str) -> Option:
    return Option([*names, name], type=FILE, metavar="FILE", help=text)


def option_name(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def literal(text: str) -> int | float | str:
    """A number where the text is one. The library judges what it gets."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


class Command(click.Command):
    """Calls its function with a `Terminal`, and with grouped options gathered into dicts."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        has_secrets = any(at.startswith("--storage-options") or "://" in at for at in args)
        try:
            return super().parse_args(ctx, _join_block_size(args))
        except click.UsageError as error:
            if "extra argument" in (message := error.message):
                if has_secrets:
                    message = message.partition(" (")[0]
                hint = 'For many files, put their pattern in quotes: "tiles/*.laz".'
                raise click.UsageError(f"{message}. {hint}", ctx) from None
            raise

    def invoke(self, ctx: click.Context) -> None:
        values = dict(ctx.params)
        for parameter in self.params:
            if isinstance(parameter, Option) and parameter.keyword and parameter.name:
                gathered, value = (
                    values.setdefault(parameter.keyword, {}),
                    values.pop(parameter.name),
                )
                if (
                    ctx.get_parameter_source(parameter.name)
                    is not click.core.ParameterSource.DEFAULT
                ):
                    gathered[parameter.name] = value
        assert self.callback is not None
        with (
            session(as_json=values.pop("json"), quiet=values.pop("quiet")) as terminal,
            watching_inputs(),
        ):
            self.callback(terminal, **values)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "title", "General"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def command_of(
    arguments: Iterable[str | click.Argument], *groups: list[Option]
) -> Callable[[Callable[..., None]], Command]:
    """Make a command from a function, the names of its file arguments, and groups of options."""
    general = group(
        "General",
        None,
        flag("--overwrite", "Replace outputs that exist. An input is never replaced."),
        flag("--json", "Print the summary as JSON on stdout."),
        flag("--quiet", "Skip the summary, its validation and progress. Warnings remain.", "-q"),
    )
    parameters: list[click.Parameter] = [
        click.Argument([at], type=FILE) if isinstance(at, str) else at for at in arguments
    ]
    parameters += [option for options in (*groups, general) for option in options]

    def decorate(function: Callable[..., None]) -> Command:
        return Command(function.__name__, None, function, parameters, function.__doc__)

    return decorate


def _join_block_size(args: list[str]) -> list[str]:
    """`--block` takes up to two numbers, which Click cannot express: they become one value."""
    if "--block" not in args:
        return args
    start = end = args.index("--block") + 1
    for _ in range(2):
        if end < len(args) and not isinstance(literal(args[end].partition(",")[0]), str):
            end += 1
    return [
        *args[: start - 1],
        f"--block={','.join(args[start:end])}",
        *_join_block_size(args[end:]),
    ]
