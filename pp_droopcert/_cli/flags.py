"""The flags that the commands share. Each is named after its Python argument.

None has a default of its own, so that an absent flag leaves a scenario's value, or Python's.
"""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import click

from pp_droopcert._cli.parsing import (
    Command,
    Flag,
    Indices,
    Mask,
    Numbers,
    OrWord,
    Points,
    Span,
    Terms,
)
from pp_droopcert._model import settings
from pp_droopcert._model.settings import Kind, Setting

Flags: TypeAlias = Mapping[str, Mapping[str, Any]]
"""By argument name: the settings of its `click.option`."""


def _under(heading: str, **flags: dict[str, Any]) -> Flags:
    return {name: {"cls": Flag, "heading": heading, **flag} for name, flag in flags.items()}


def _flag(kind: Any, metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text, **more}


def _switch(text: str) -> dict[str, Any]:
    return {"is_flag": True, "default": None, "help": text}


_FORMS: dict[Kind, tuple[Any, str]] = {
    Kind.RANGE: (Span(), "LOW [HIGH]"),
    Kind.LIMITS: (Span(), "LOW HIGH"),
    Kind.BOUNDS: (Span(), "MIN [MAX]"),
    Kind.INDICES: (Indices(), "1,4,10-12"),
    Kind.BUS: (int, "BUS"),
    Kind.CURVE: (str, "NAME"),
    Kind.POINTS: (Points(), "NAME|X:Y,..."),
    Kind.MASK: (Mask(), "NAME|K|3:4,4:3"),
    Kind.TERMS: (Terms(), "TERM,...|none"),
    Kind.WEIGHTS: (Numbers(), "X[,X,X]"),
    Kind.WHOLE: (int, "N"),
}


def _declared(heading: str, *group: Setting) -> Flags:
    def flag(setting: Setting) -> dict[str, Any]:
        if setting.kind is Kind.SWITCH:
            return _switch(setting.description)
        words = "|".join(setting.words)
        number = (float, setting.unit.upper()) if setting.kind is Kind.NUMBER else (str, words)
        form, metavar = _FORMS.get(setting.kind, number)
        if words and setting.kind in (Kind.NUMBER, Kind.LIMITS):
            form, metavar = OrWord(setting.words, form), f"{metavar}|{words}"
        return _flag(form, metavar, setting.description)

    flagged = [setting for setting in group if setting.words or setting.kind is not Kind.OBJECT]
    return _under(heading, **{setting.name: flag(setting) for setting in flagged})


STUDY = _declared("Study", *settings.STUDY.values())
_CAREFUL = {
    "limits_pu": "at each bus but the heads, the tighter of 0.9 to 1.1 and the net's own",
    "max_loading_percent": "net",
    "capability": "code",
}
CAUTIOUS_STUDY = {
    **STUDY,
    **{
        name: {**STUDY[name], "help": f"{settings.STUDY[name].text} Default: {default}."}
        for name, default in _CAREFUL.items()
    },
}
"""With the defaults of `Study.cautious`."""
SCALING = _declared("Study", settings.PV_FACTOR)
SYNTHESIS = _declared("Synthesis", *settings.SYNTHESIS.values())
PROFILES = _under(
    "Profiles",
    profile=_flag(
        str,
        "TABLE.COLUMN=FILE",
        "A CSV or Excel file, as in load.p_mw=loads.csv or sgen.p_mw=book.xlsx#PV. Repeat it for "
        "each column. These replace all of the source's own profiles.",
        multiple=True,
    ),
    profile_unit=_flag(
        str,
        "UNIT",
        "W, kW, MW; Wh, kWh, MWh for each step; or pu, % of the table value, unless the files "
        "state it. By column: load.p_mw=kW,sgen.p_mw=pu.",
    ),
    profile_fill=_flag(str, "linear|previous|zero", "How to fill gaps. Default: refuse them."),
    profile_decimal=_flag(str, ".|,", "The decimal mark, where a file is ambiguous."),
    profile_match=_flag(str, "name|index", "What the headers are, where a file is ambiguous."),
)
CERTIFICATE = _under(
    "Options",
    controller=_flag(str, "none|droop|FILE", "Local droop (default), none, or a controller.json."),
    method=_flag(
        str,
        "METHOD",
        "settled (default): every steady state. all_time: every instant. heterogeneous, "
        "homogeneous: the paper's lossless bounds.",
    ),
    fallback=_switch("Let the band also hold while any links or signals are lost."),
    gap_pu=_flag(float, "PU", "Tighten a settled band until every bound is this near to AC."),
)
VALIDATION = _under(
    "Validation",
    corners=_flag(int, "N", "Random corners of the envelope to try. Default: 512."),
    witnesses=_flag(int, "N", "Buses on each side whose extremes are searched for. Default: 12."),
    pandapower_steps=_flag(Indices(), None, "Steps to run wholly in pandapower too, as in 0-9."),
    seed=_flag(int, "N", "Of the random points. Default: 0."),
    step_s=_flag(float, "SECONDS", "Length of a step. Default: by the time stamps, else 900."),
)
OUTPUT = _under(
    "Options",
    format=_flag(
        click.Choice(["text", "csv", "json"]),
        "text|csv|json",
        "What standard output gets. Default: text.",
    ),
    plot=_flag(click.Path(path_type=Path), "FILE", "Also draw the result: .png, .svg or .pdf."),
)
STRICT = _under("Options", strict=_switch("Let the loading count in the exit status too."))


def command(examples: str, source: str = "source", **form: Any) -> Callable[[Any], Any]:
    """A decorator that makes a command, with its SOURCE and `--quiet`."""

    def decorate(function: Any) -> Any:
        made = click.command(cls=Command, epilog=examples)(click.argument(source, **form)(function))
        return click.option("-q", "--quiet", is_flag=True, help="Show no progress.")(made)

    return decorate


def out(metavar: str, text: str, **more: Any) -> Callable[[Any], Any]:
    return click.option(
        "--out", type=click.Path(path_type=Path), metavar=metavar, help=text, **more
    )


def options(*groups: Flags, without: Collection[str] = ()) -> Callable[[Any], Any]:
    """A decorator that adds the flags of the groups to a command."""

    def decorate(command: Any) -> Any:
        for group in reversed(groups):
            for name, flag in reversed(list(group.items())):
                if name not in without:
                    command = click.option(f"--{name.replace('_', '-')}", **flag)(command)
        return command

    return decorate


def given(values: Mapping[str, Any], group: Flags) -> dict[str, Any]:
    """The group's flags that the user gave, as keyword arguments."""
    return {name: values[name] for name in group if values.get(name) is not None}
