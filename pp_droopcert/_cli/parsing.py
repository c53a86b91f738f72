"""The types of the flags' values."""

import re
from typing import Any

import click

from pp_droopcert._cli.console import exit_statuses
from pp_droopcert._cli.outputs import check_plot
from pp_droopcert._limits import MAX_BUSES


class Span(click.ParamType):
    """One number, or a low and a high one."""

    name = "LOW [HIGH]"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not isinstance(value, str):
            return value
        # "1,02" would otherwise pass as the range from 1 to 2.
        if re.search(r"(^|\s)\d+,\d+(\s|$)", value):
            self.fail(f"{value!r} seems to have a decimal comma. Write 1.02, with a point.")
        words = value.replace(",", " ").split()
        if len(words) not in (1, 2) or not all(map(_is_number, words)):
            self.fail(f"{value!r} is neither one number nor a low and a high one.")
        return float(words[0]) if len(words) == 1 else tuple(map(float, words))


class OrWord(click.ParamType):
    """One of some words, or else a value of another type."""

    def __init__(self, words: tuple[str, ...], other: Any) -> None:
        self.words, self.other = words, click.types.convert_type(other)
        self.name = self.other.name

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return value if value in self.words else self.other.convert(value, param, ctx)


class Points(click.ParamType):
    """A name, or points as in `1.06:1,1.1:0`."""

    name = "POINTS"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if re.fullmatch(r"[A-Za-z]\w*", value):
            return value
        points = [point.split(":") for point in value.split(",")]
        if not all(len(point) == 2 and all(map(_is_number, point)) for point in points):
            self.fail(f"{value!r} is neither a name nor points. Write X:Y, as in 1.06:1,1.1:0.")
        return [(float(x), float(y)) for x, y in points]


class Indices(click.ParamType):
    """Element indices, as in `1,4,10-12`."""

    name = "LIST"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        indices: list[int] = []
        for part in value.split(","):
            match = re.fullmatch(r"(-?\d{1,18})(?:-(\d{1,18}))?", part.strip())
            if not match or int(match[2] or match[1]) < int(match[1]):
                self.fail(f"{part!r} is neither an index nor a run of them. Write 1,4,10-12.")
            run = range(int(match[1]), int(match[2] or match[1]) + 1)
            if len(indices) + len(run) > MAX_BUSES:
                self.fail(f"the list has more than {MAX_BUSES:,} entries.")
            indices += run
        return indices


class Mask(click.ParamType):
    """A mask's name, a count of nearest inverters, or links as in `3:4,4:3`."""

    name = "MASK"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if ":" not in value:
            return int(value) if re.fullmatch(r"-?\d{1,18}", value) else value
        links = [re.fullmatch(r"(-?\d{1,18}):(-?\d{1,18})", at.strip()) for at in value.split(",")]
        if not all(links):
            self.fail(f"{value!r} is not a list of links. Write READER:SOURCE, as in 3:4,4:3.")
        return [(int(link[1]), int(link[2])) for link in links if link]


class Terms(click.ParamType):
    """Words between commas, or `none`."""

    name = "TERMS"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, ...]:
        return () if value == "none" else tuple(value.replace(",", " ").split())


class Numbers(click.ParamType):
    """One number, or several between commas."""

    name = "X[,X...]"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        numbers = tuple(click.FLOAT.convert(word, param, ctx) for word in value.split(","))
        return numbers[0] if len(numbers) == 1 else numbers


class Flag(click.Option):
    """An option that the help lists under a heading."""

    def __init__(self, *args: Any, heading: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.heading = heading


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        with exit_statuses():
            check_plot(ctx.params.get("plot"))
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "heading", "Options"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let a `Span` flag take one word or two, which click cannot do by itself."""
        spans = {flag for each in self.params if each.type.name == Span.name for flag in each.opts}
        joined: list[str] = []
        for at, word in enumerate(args):
            follows_low = at >= 2 and args[at - 2] in spans and _is_number(args[at - 1])
            if follows_low and _is_number(word):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
