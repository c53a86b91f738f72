"""Every setting of a study and of a synthesis, declared once.

Signatures, docstrings, scenario keys, flags and sweeps take them from here. `droopcert --help`
reads this module, so numpy is imported only when a value is checked.
"""

import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar

from pp_droopcert.errors import InputError

_Call = TypeVar("_Call", bound=Callable[..., Any])


class Kind(Enum):
    """The type of a value. Each has one form in Python, one in TOML and one as a flag."""

    NUMBER = auto()
    WHOLE = auto()
    WORD = auto()
    SWITCH = auto()
    RANGE = auto()
    LIMITS = auto()
    INDICES = auto()
    BUS = auto()
    CURVE = auto()
    POINTS = auto()
    MASK = auto()
    TERMS = auto()
    BOUNDS = auto()
    WEIGHTS = auto()
    OBJECT = auto()
    """Only Python can give it, apart from its words."""


@dataclass(frozen=True)
class Setting:
    name: str
    kind: Kind
    text: str
    """What it means, wherever it is given."""
    _: KW_ONLY
    default: Any = None
    unit: str = ""
    words: tuple[str, ...] = ()
    """The names that it may take, in place of a value of its kind."""
    least: float = -math.inf
    by_inverter: bool = False
    """Each inverter may have its own. It is then checked where the inverters are known."""
    python: str = ""
    """Further forms that only Python takes."""

    def check(self, value: Any) -> Any:
        """One value in its plain form, as far as it can be checked without a net."""
        from pp_droopcert._model import checks, curve

        name = self.name
        if self.kind is Kind.WORD or (isinstance(value, str) and self.words):
            return checks.choice(name, value, self.words)
        match self.kind:
            case Kind.NUMBER:
                return checks.number(name, value, self.least)
            case Kind.WHOLE:
                return checks.whole_number(name, value)
            case Kind.SWITCH if getattr(value, "dtype", type(value)) != bool:  # noqa: E721
                raise InputError(f"{name} must be True or False, not {value!r}.")
            case Kind.LIMITS if hasattr(value, "columns"):
                return value
            case Kind.RANGE | Kind.LIMITS:
                low, high = checks.voltage_range(name, value)
                if self.kind is Kind.LIMITS and low == high:
                    raise InputError(
                        f"{name} must be a pair (low, high) with room between, not {value}."
                    )
                return low, high
            case Kind.INDICES | Kind.BUS:
                return checks.indices(name, value)
            case Kind.CURVE:
                return curve.as_curve(value)
            case Kind.MASK if checks.is_whole(value):
                return int(checks.number("mask, as a count,", value, least=0))
        return value

    @property
    def description(self) -> str:
        parts = self.default if isinstance(self.default, tuple) else [self.default]
        shown = " to ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in parts)
        unstated = self.default is None or self.kind is Kind.SWITCH
        return self.text if unstated else f"{self.text} Default: {shown}."


Group: TypeAlias = Mapping[str, Setting]


def _by_name(*settings: Setting) -> Group:
    return {setting.name: setting for setting in settings}


# fmt: off
STUDY = _by_name(
    Setting("profiles", Kind.OBJECT,
            "'net' takes the steps of the net's own controllers; an element without a series then "
            "lies between 0 and its table value. Default: the net's SimBench profiles.",
            words=("net",),
            python="Or `{(table, column): DataFrame}`, steps × element index, in the column's "
            "unit and before `scaling`. An element without a column keeps its table value. With "
            "`{}`, or without any profiles, each element lies between 0 and its table value."),
    Setting("without_profile", Kind.WORD,
            "Where there are profiles, a power without one stays 'fixed' at its table value, or "
            "may 'range' from 0 to it.", default="fixed", words=("fixed", "range")),
    Setting("envelope", Kind.WORD,
            "'profile' admits every weighted average of whole steps, and 'box' each element "
            "anywhere in its own range. Default: profile, if there are profiles.",
            words=("profile", "box")),
    Setting("margin", Kind.NUMBER, "Lets each element stray by this share of its peak.",
            default=0.0, unit="share", least=0),
    Setting("head_bus", Kind.BUS,
            "The bus whose voltage is given, or one per island. What lies upstream is left out. "
            "Default: each ext_grid's."),
    Setting("head_pu", Kind.RANGE,
            "The head voltage, or its low and high end. Default: the ext_grid's set point.",
            unit="pu"),
    Setting("limits_pu", Kind.LIMITS,
            "The low and high voltage limit, or 'net' for each bus's min_vm_pu and max_vm_pu.",
            default=(0.9, 1.1), unit="pu", words=("net",),
            python="Or a DataFrame by bus with those columns. A missing value takes the "
            "default's, and heads are exempt from limits by bus."),
    Setting("max_loading_percent", Kind.NUMBER,
            "The loading limit of every line and transformer, or 'net' for each one's own.",
            default=100.0, unit="percent", words=("net",)),
    Setting("buses", Kind.INDICES,
            "The monitored buses. Islands with none of them and no inverter under control are "
            "left out. Default: all that are supplied."),
    Setting("inverters", Kind.INDICES,
            "The sgen indices under control. Default: all that are supplied."),
    Setting("curve", Kind.CURVE,
            "The Q(U) curve: vde4105, ieee1547a, ieee1547b, as4777a, as4777b or as4777c.",
            default="vde4105", by_inverter=True, python="Or a `Curve`."),
    Setting("q_max_mvar", Kind.NUMBER,
            "Each inverter's reserve, on the curve's larger side. Default: the curve's share of "
            "its power or rating, as far as the rating allows.",
            unit="Mvar", least=0, by_inverter=True),
    Setting("tau_s", Kind.NUMBER, "The inverters' time constant. Default: the curve's.",
            unit="s", by_inverter=True),
    Setting("initial_q_mvar", Kind.NUMBER, "The inverters' state at time 0. Default: 0.",
            unit="Mvar", by_inverter=True),
    Setting("capability", Kind.POINTS,
            "How much of its reserve an inverter has at part load: 'constant', even at night; "
            "'code', by its grid code's rule; or points of the share of rated power and the share "
            "of the reserve.",
            default="constant", words=("constant", "code"), by_inverter=True),
    Setting("volt_watt", Kind.POINTS,
            "Caps active power by voltage: ieee1547, as4777a, as4777b, as4777c, tor, or points of "
            "the voltage in pu and the share of rated power. Default: no such cap.",
            words=("ieee1547", "as4777a", "as4777b", "as4777c", "tor"), by_inverter=True),
    Setting("p_cap_mw", Kind.NUMBER, "A fixed cap on each inverter's active power. Default: none.",
            unit="MW", least=0, by_inverter=True),
    Setting("auto_taps", Kind.SWITCH,
            "Regulate the transformers that SimBench marks autoTap, to their set point ± two "
            "thirds of a step. The net's own tap controllers always count.", default=False),
    Setting("phases", Kind.WHOLE, "1 for runpp's balanced model, or 3 for runpp_3ph's.", default=1),
    Setting("zero_sequence", Kind.WORD,
            "With three phases: 'net' needs the net's own zero-sequence data, and 'typical' fills "
            "what is missing with typical values.", default="net", words=("net", "typical")),
    Setting("spread_phases", Kind.WHOLE,
            "A seed. Puts each small low-voltage customer on a random phase. Unless they are "
            "stated, phases is then 3 and zero_sequence is 'typical'."),
)
SYNTHESIS = _by_name(
    Setting("mask", Kind.MASK,
            "Whose states an inverter may read: local, feeder, full, a number of electrically "
            "nearest inverters, or links of a reader and a source, by sgen index.",
            default="feeder", words=("local", "feeder", "full"),
            python="Or a Boolean matrix shaped like G."),
    Setting("objective", Kind.WORD,
            "What to minimise: the 'sum' of the buses' bounds on |vm_pu² − 1|; 'fair', the worst "
            "bus first; or 'effort', the mean reactive power that keeps the limits.",
            default="sum", words=("sum", "fair", "effort")),
    Setting("model", Kind.WORD, "Design for AC, or by the paper's lossless LP.",
            default="ac", words=("ac", "lossless")),
    Setting("alpha_ohm", Kind.BOUNDS,
            "The least and the most feedback −(HG)_jj, or one value for both. Default: 0.1 |H_jj| "
            "and |H_jj|.",
            unit="Ω", python="Each is a number or a mapping by `sgen` index."),
    Setting("feedforward", Kind.TERMS,
            "Some of offset, head and power. Default: all that the model has.",
            words=("offset", "head", "power")),
    Setting("hard_limits", Kind.SWITCH,
            "Refuse a design that is not proved to keep the voltage limits.", default=False),
    Setting("no_worse", Kind.SWITCH,
            "Refuse a design under which a bus may stray further from 1 pu than with no control.",
            default=False),
    Setting("gain", Kind.OBJECT,
            "A fixed G, as a matrix or a `Controller`. Only the feedforward is then designed: "
            "with the lossless model, by the paper's LP (P)."),
    Setting("r_min_mvar", Kind.NUMBER, "The least bound on each state.",
            unit="Mvar", least=0, by_inverter=True),
    Setting("weights", Kind.WEIGHTS,
            "The paper's ε_r in Ω, ε_A and ε_V in Ω, or one number for all. ε_r is λ in (P). "
            "Default: they only break ties."),
    Setting("time_limit_s", Kind.NUMBER,
            "Then stop, with the best controller proved so far. A proof that has begun is "
            "finished.", unit="s", least=0),
    Setting("form", Kind.WORD,
            "'coordinated' may use links and feedforward; 'curves' tunes local Q(U) curves alone, "
            "as inverters on the market take them.",
            default="coordinated", words=("coordinated", "curves")),
)
PV_FACTOR = Setting("pv_factor", Kind.NUMBER, "Scales the inverters' active power and reserves.",
                    default=1.0, unit="factor", least=0)
# fmt: on
SETTINGS = {**STUDY, **SYNTHESIS, **_by_name(PV_FACTOR)}
DEFAULT = SimpleNamespace(**{name: setting.default for name, setting in SETTINGS.items()})
PLURALS = {
    "curve": "curves",
    "head_pu": "heads_pu",
    "pv_factor": "pv_factors",
    "mask": "masks",
    "objective": "objectives",
}
"""The settings that a sweep can vary, and the names of their lists."""
JOBS = ("run", "recommend")
"""What a sweep can do with each case."""


def checked(settings: Group, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each of the settings: checked if it is given, or else its default. Other keys are ignored."""
    values = {name: given.get(name, setting.default) for name, setting in settings.items()}
    for name, setting in settings.items():
        if values[name] is not setting.default and not setting.by_inverter:
            values[name] = setting.check(values[name])
    return values


def documented(settings: Group) -> Callable[[_Call], _Call]:
    """Put the settings' entries in place of a docstring's line `<settings>`."""

    def entry(setting: Setting, indent: str) -> str:
        unit = f"In {setting.unit}." if setting.unit not in ("", "share") else ""
        each = "One for all, a list in order, or a Series or dict by `sgen` index."
        parts = [setting.description, unit, setting.python, each if setting.by_inverter else ""]
        text = f"{setting.name}: {' '.join(filter(None, parts))}"
        return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent + "    ")

    def decorate(call: _Call) -> _Call:
        before, _, after = (call.__doc__ or "").partition("<settings>")
        start = before.rstrip(" ")
        entries = [entry(setting, before[len(start) :]) for setting in settings.values()]
        call.__doc__ = start + "\n".join(entries) + after
        return call

    return decorate
