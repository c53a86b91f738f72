"""The keys of a scenario file, and the wording of what is wrong with them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    create_model,
    model_validator,
)

from pp_droopcert._limits import MAX_BUSES
from pp_droopcert._model.checks import suggestion
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.settings import PLURALS, STUDY, SYNTHESIS, Kind, Setting
from pp_droopcert.errors import InputError

FORMAT_VERSION = 1
_MOST_FAULTS = 20

Index = Annotated[int, Field(ge=0, lt=2**32)]
Positive = Annotated[float, Field(gt=0)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets."""
        return {key: value for key, value in self if key in self.model_fields_set}


class _Element(Table):
    index: Index | None = None
    name: str | None = None


class Bus(_Element):
    vn_kv: Positive


class ExtGrid(_Element):
    bus: Index
    vm_pu: Positive = 1.0


class Line(_Element):
    from_bus: Index
    to_bus: Index
    length_km: Positive
    std_type: str | None = None
    r_ohm_per_km: float | None = None
    x_ohm_per_km: float | None = None
    c_nf_per_km: float | None = None
    max_i_ka: Positive | None = None
    parallel: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _one_source_of_data(self) -> "Line":
        own = self.model_fields_set & {"r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"}
        if own if self.std_type else not {"r_ohm_per_km", "x_ohm_per_km"} <= own:
            raise ValueError("Give either std_type, or r_ohm_per_km and x_ohm_per_km.")
        return self


class Trafo(_Element):
    hv_bus: Index
    lv_bus: Index
    std_type: str
    tap_pos: int | None = None


class Injection(_Element):
    bus: Index
    p_mw: float
    q_mvar: float = 0.0
    sn_mva: Positive | None = None


class Net(Table):
    source: str | None = None
    extend_feeders: bool | list[Index] = False
    bus: Annotated[list[Bus], Field(max_length=MAX_BUSES)] = []
    ext_grid: list[ExtGrid] = []
    line: list[Line] = []
    trafo: list[Trafo] = []
    load: list[Injection] = []
    sgen: list[Injection] = []

    @model_validator(mode="after")
    def _not_empty(self) -> "Net":
        if self.source is None and not self.bus:
            raise ValueError("Give a source, or the net's own buses and elements.")
        if self.source is None and self.extend_feeders:
            raise ValueError("extend_feeders needs a source.")
        return self


class Profile(Table):
    table: str
    column: str
    file: str | None = None
    sheet: str | None = None
    values: dict[str, list[float]] | None = None
    unit: str | None = None
    fill: Literal["linear", "previous", "zero"] | None = None
    decimal: Literal[".", ","] | None = None
    match: Literal["name", "index"] | None = None

    @model_validator(mode="after")
    def _one_source_of_data(self) -> "Profile":
        if (self.file is None) == (self.values is None):
            raise ValueError("Give either file or values.")
        return self


class CurveKeys(Table):
    code: str | None = None
    paper: Annotated[list[float], Field(min_length=4, max_length=4)] | None = None
    cos_phi: float | None = None
    absorbing: bool = True
    vm_pu: list[float] | None = None
    q_pu: list[float] | None = None
    base: str = "S"
    squared: bool = False

    def curve(self) -> Curve:
        given = self.given()
        if given.keys() == {"code"}:
            return Curve.named(given["code"])
        if given.keys() == {"paper"}:
            return Curve.paper(*given["paper"])
        if given.keys() - {"absorbing"} == {"cos_phi"}:
            return Curve.power_factor(**given)
        if given.keys() - {"base", "squared"} == {"vm_pu", "q_pu"}:
            return Curve(**given)
        raise ValueError("A curve is one of: a name; vm_pu with q_pu; paper; cos_phi.")


def _coded(value: Any) -> Any:
    return {"code": value} if isinstance(value, str) else value


def _indexed(value: Any) -> Any:
    """TOML's keys are always text."""
    if not isinstance(value, dict):
        return value
    return {int(key) if key.isdecimal() else key: item for key, item in value.items()}


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


_TUPLE = AfterValidator(_tupled)
_ByInverter = Annotated[float | dict[int, float], BeforeValidator(_indexed)]
FORMS: dict[Kind, Any] = {
    Kind.NUMBER: float,
    Kind.WHOLE: int,
    Kind.WORD: str,
    Kind.SWITCH: bool,
    Kind.RANGE: Annotated[float | list[float], _TUPLE],
    Kind.LIMITS: Annotated[list[float], _TUPLE],
    Kind.INDICES: list[Index],
    Kind.BUS: Index | list[Index],
    Kind.CURVE: Annotated[CurveKeys, BeforeValidator(_coded), AfterValidator(CurveKeys.curve)],
    Kind.POINTS: str | list[Annotated[list[float], Field(min_length=2, max_length=2), _TUPLE]],
    Kind.MASK: str | int | list[Annotated[list[Index], _TUPLE]],
    Kind.TERMS: Annotated[list[str], _TUPLE],
    Kind.BOUNDS: Annotated[_ByInverter | list[_ByInverter], _TUPLE],
    Kind.WEIGHTS: Annotated[float | list[float], _TUPLE],
}
"""How a file writes each kind of setting."""


def _form(setting: Setting) -> Any:
    form = FORMS.get(setting.kind, str)
    or_word = setting.words and setting.kind in (Kind.NUMBER, Kind.LIMITS)
    return Annotated[form, WrapValidator(partial(_or_word, setting.words))] if or_word else form


def _or_word(words: tuple[str, ...], value: Any, otherwise: Callable[[Any], Any]) -> Any:
    return value if value in words else otherwise(value)


def _table(name: str, settings: Iterable[Setting], **more: Any) -> Any:
    fields: Any = {s.name: (_form(s), None) for s in settings if s.kind in FORMS or s.words}
    return create_model(name, __base__=Table, **fields | more)


BY_INVERTER = {name: setting for name, setting in STUDY.items() if setting.by_inverter}
Inverter = _table("Inverter", BY_INVERTER.values(), sgen=(Index, ...))
Study = _table("Study", STUDY.values())
# A study's values by inverter have entries of their own; a synthesis's are a table by sgen.
Synthesis = _table(
    "Synthesis",
    SYNTHESIS.values(),
    **{name: (_ByInverter, None) for name, setting in SYNTHESIS.items() if setting.by_inverter},
)


class SettingsFile(Table):
    """What scenarios and sweep files share."""

    format_version: int
    study: Study = Field(default_factory=Study)  # type: ignore[valid-type]
    synthesis: Synthesis = Field(default_factory=Synthesis)  # type: ignore[valid-type]


class ScenarioFile(SettingsFile):
    name: str | None = None
    net: Net
    profiles: list[Profile] = []
    inverter: list[Inverter] = []  # type: ignore[valid-type]


_ENTRIES: dict[str, type[Table]] = {
    "bus": Bus,
    "ext_grid": ExtGrid,
    "line": Line,
    "trafo": Trafo,
    "load": Injection,
    "sgen": Injection,
    "profiles": Profile,
    "inverter": Inverter,
    "curve": CurveKeys,
    "curves": CurveKeys,
}


def validated(model: type[SettingsFile], path: object, document: dict[str, Any]) -> Any:
    """The file's keys, or `InputError` with a sentence for each one that is wrong."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = _faults(error, document, model)
    raise InputError("\n  - ".join([f"{path} is wrong:", *faults]))


def _faults(error: ValidationError, document: dict[str, Any], root: type[Table]) -> list[str]:
    found: dict[str, str] = {}
    errors = error.errors(include_url=False)
    for fault in errors[:_MOST_FAULTS]:
        path = fault["loc"]
        about_a_key = fault["type"] in ("missing", "extra_forbidden")
        where = _place(path[:-1] if about_a_key else path, document)
        if fault["type"] == "missing":
            text = f"The key {path[-1]!r} is missing."
        elif fault["type"] == "extra_forbidden":
            table = next((part for part in reversed(path[:-1]) if isinstance(part, str)), "")
            text = f"Unknown key {path[-1]!r:.60}.{_hint(str(path[-1])[:60], table, root)}"
        elif fault["type"] == "value_error":
            text = str(fault["ctx"]["error"])
        elif fault["type"] == "model_type":
            text = f"This should be a table of keys, not {fault['input']!r:.60}."
        elif fault["type"] == "list_type" and isinstance(fault["input"], dict):
            text = f"This should be a list. Head each entry with [[{where}]]."
        else:
            text = f"{fault['msg'].replace('Input', 'This', 1)}, not {fault['input']!r:.60}."
        found.setdefault(where + text * about_a_key, f"{where or 'top level'}: {text}")
    # A fault inside a list says more than the list's failure to be a single number.
    lists = {where.rpartition(", entry")[0] for where in found}
    rest = [f"and {len(errors) - _MOST_FAULTS:,} more"] if len(errors) > _MOST_FAULTS else []
    return [text for where, text in found.items() if where not in lists] + rest


def _place(path: tuple[int | str, ...], value: Any) -> str:
    """pydantic adds the members of a union to a path; only the file's own keys count."""
    where = ""
    for part in path:
        if isinstance(value, dict) and str(part) in value:
            where, value = f"{where}.{part!s:.60}", value[str(part)]
        elif isinstance(value, list) and isinstance(part, int):
            where, value = f"{where}, entry {part + 1}", value[part]
    return where.removeprefix(".")


def _hint(key: str, table: str, root: type[Table]) -> str:
    kinds: dict[str, Any] = {name: field.annotation for name, field in root.model_fields.items()}
    sections = {name: kind for name, kind in kinds.items() if hasattr(kind, "model_fields")}
    known = {"": root, **_ENTRIES, **sections}[table].model_fields
    # In a sweep's lists, a setting's own name is likelier a slip for its plural.
    if table not in _ENTRIES and not (table == "sweep" and key in PLURALS):
        for name, section in sections.items():
            if key in section.model_fields:
                return f" It belongs under [{name}]."
    return suggestion(key, known) or f" Known keys: {', '.join(known)}."
