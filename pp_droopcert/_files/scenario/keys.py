"""The keys of a scenario file, and the wording of what is wrong with them."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from pp_droopcert._model.checks import suggestion
from pp_droopcert._model.curve import Curve

FORMAT_VERSION = 1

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
    bus: list[Bus] = []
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

    @model_validator(mode="after")
    def _valid(self) -> "CurveKeys":
        self.curve()
        return self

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


def curve_table(value: Any) -> Any:
    return {"code": value} if isinstance(value, str) else value


class InverterKeys(Table):
    curve: Annotated[CurveKeys, BeforeValidator(curve_table)] | None = None
    q_max_mvar: float | None = None
    tau_s: float | None = None
    initial_q_mvar: float | None = None


class Inverter(InverterKeys):
    sgen: Index


class Study(InverterKeys):
    envelope: str | None = None
    margin: float | None = None
    head_bus: Index | list[Index] | None = None
    head_pu: float | list[float] | None = None
    limits_pu: list[float] | None = None
    buses: list[Index] | None = None
    inverters: list[Index] | None = None


def _indexed(value: Any) -> Any:
    """TOML's keys are always text."""
    if not isinstance(value, dict):
        return value
    return {int(key) if key.isdecimal() else key: item for key, item in value.items()}


ByInverter = Annotated[float | dict[int, float], BeforeValidator(_indexed)]


class Synthesis(Table):
    mask: str | int | list[list[Index]] | None = None
    objective: str | None = None
    model: str | None = None
    alpha_ohm: ByInverter | list[ByInverter] | None = None
    feedforward: list[str] | None = None
    hard_limits: bool | None = None
    no_worse: bool | None = None
    r_min_mvar: ByInverter | None = None
    weights: float | list[float] | None = None
    time_limit_s: Positive | None = None


class ScenarioFile(Table):
    format_version: int
    name: str | None = None
    net: Net
    profiles: list[Profile] = []
    study: Study = Field(default_factory=Study)
    inverter: list[Inverter] = []
    synthesis: Synthesis = Field(default_factory=Synthesis)


_SECTIONS: dict[str, type[Table]] = {"net": Net, "study": Study, "synthesis": Synthesis}
_TABLES: dict[str, type[Table]] = {
    **_SECTIONS,
    "": ScenarioFile,
    "bus": Bus,
    "ext_grid": ExtGrid,
    "line": Line,
    "trafo": Trafo,
    "load": Injection,
    "sgen": Injection,
    "profiles": Profile,
    "inverter": Inverter,
    "curve": CurveKeys,
}


def faults(error: ValidationError, document: dict[str, Any]) -> list[str]:
    """One sentence for each key that is wrong."""
    found: dict[str, str] = {}
    for fault in error.errors():
        path = fault["loc"]
        about_a_key = fault["type"] in ("missing", "extra_forbidden")
        where = _place(path[:-1] if about_a_key else path, document)
        if fault["type"] == "missing":
            text = f"The key {path[-1]!r} is missing."
        elif fault["type"] == "extra_forbidden":
            table = next((part for part in reversed(path[:-1]) if isinstance(part, str)), "")
            text = f"Unknown key {path[-1]!r}.{_hint(str(path[-1]), table)}"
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
    return [text for where, text in found.items() if where not in lists]


def _place(path: tuple[int | str, ...], value: Any) -> str:
    """pydantic adds the members of a union to a path; only the file's own keys count."""
    where = ""
    for part in path:
        if isinstance(value, dict) and str(part) in value:
            where, value = f"{where}.{part}", value[str(part)]
        elif isinstance(value, list) and isinstance(part, int):
            where, value = f"{where}, entry {part + 1}", value[part]
    return where.removeprefix(".")


def _hint(key: str, table: str) -> str:
    if not table or table in _SECTIONS:
        for name, section in _SECTIONS.items():
            if key in section.model_fields:
                return f" It belongs under [{name}]."
    known = _TABLES[table].model_fields
    return suggestion(key, known) or f" Known keys: {', '.join(known)}."
