"""The flags that the commands share. Each is named after its Python argument.

None has a default of its own, so that an absent flag leaves a scenario's value, or Python's.
"""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import click

from pp_droopcert._cli.parsing import Flag, Indices, Mask, Numbers, Span, Terms

Flags: TypeAlias = Mapping[str, Mapping[str, Any]]
"""By argument name: the settings of its `click.option`."""


def _under(heading: str, **flags: dict[str, Any]) -> Flags:
    return {name: {"cls": Flag, "heading": heading, **flag} for name, flag in flags.items()}


def _flag(kind: Any, metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text, **more}


def _switch(text: str) -> dict[str, Any]:
    return {"is_flag": True, "default": None, "help": text}


STUDY = _under(
    "Study",
    head_pu=_flag(Span(), None, "Range of the head voltage. Default: the ext_grid's set point."),
    head_bus=_flag(int, "BUS", "Bus whose voltage is given. Default: each ext_grid's."),
    limits_pu=_flag(Span(), "LOW HIGH", "Voltage limits. Default: 0.9 1.1."),
    envelope=_flag(
        str,
        "profile|box",
        "Admit the profiles' steps and their averages, or each element anywhere in its own range. "
        "Default: profile, if there are profiles.",
    ),
    margin=_flag(float, "SHARE", "Let each element stray by this share of its peak. Default: 0."),
    buses=_flag(Indices(), None, "Monitored buses, as in 1,4,10-12. Default: all."),
    inverters=_flag(Indices(), None, "sgen indices under control. Default: all."),
    curve=_flag(
        str,
        "NAME",
        "Q(U) curve: vde4105 (default), ieee1547a, ieee1547b, as4777a, as4777b or as4777c.",
    ),
    q_max_mvar=_flag(float, "MVAR", "Each inverter's reserve. Default: the grid code's."),
    tau_s=_flag(float, "SECONDS", "The inverters' time constant. Default: the grid code's."),
    initial_q_mvar=_flag(float, "MVAR", "The inverters' initial state. Default: 0."),
)
SCALING = _under(
    "Study",
    pv_factor=_flag(float, "FACTOR", "Multiply the inverters' active power and reserves."),
)
PROFILES = _under(
    "Profiles",
    profile=_flag(
        str,
        "TABLE.COLUMN=FILE",
        "A CSV or Excel file, as in load.p_mw=loads.csv or sgen.p_mw=book.xlsx#PV. Repeat it for "
        "each column. These replace all of the source's own profiles.",
        multiple=True,
    ),
    profile_unit=_flag(str, "W|kW|MW", "The files' unit, unless their headers state it."),
    profile_decimal=_flag(str, ".|,", "The decimal mark, where a file is ambiguous."),
    profile_match=_flag(str, "name|index", "What the headers are, where a file is ambiguous."),
)
SYNTHESIS = _under(
    "Synthesis",
    mask=_flag(
        Mask(),
        None,
        "Whose states an inverter may read: local, feeder (default), full, a number k for the k "
        "nearest, or links READER:SOURCE as in 3:4,4:3.",
    ),
    objective=_flag(
        str,
        "sum|fair|effort",
        "Minimise the sum of deviations (default), the worst bus first, or the reactive power.",
    ),
    model=_flag(str, "ac|lossless", "Design for AC (default), or by the paper's lossless LP."),
    feedforward=_flag(
        Terms(), None, "Any of offset,head,power, or none. Default: all that the model has."
    ),
    alpha_ohm=_flag(Span(), "MIN [MAX]", "Bounds on the feedback. Default: relative to the grid."),
    hard_limits=_switch("Make the voltage limits a constraint."),
    no_worse=_switch("Leave no bus worse off than with no control."),
    r_min_mvar=_flag(float, "MVAR", "The least state bound in the LP."),
    weights=_flag(Numbers(), None, "The LP's tie-breaking weights: one, or three."),
    time_limit_s=_flag(float, "SECONDS", "Then stop, with the best controller proved so far."),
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
    fallback=_switch("Let the band also hold while links or the head signal are lost."),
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

source = click.argument("source")
quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")


def options(*groups: Flags, without: Collection[str] = ()) -> Callable[[Any], Any]:
    """A decorator that adds the flags of the groups to a command."""

    def decorate(command: Any) -> Any:
        for group in reversed(groups):
            for name, settings in reversed(list(group.items())):
                if name not in without:
                    command = click.option(f"--{name.replace('_', '-')}", **settings)(command)
        return command

    return decorate


def given(values: Mapping[str, Any], group: Flags) -> dict[str, Any]:
    """The group's flags that the user gave, as keyword arguments."""
    return {name: values[name] for name in group if values.get(name) is not None}
