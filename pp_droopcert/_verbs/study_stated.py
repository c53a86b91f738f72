"""Which of a study's settings the user stated. A cautious study changes only the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pp_droopcert._model.inverter_keys import codes_of
from pp_droopcert._model.inverter_rules import Rules
from pp_droopcert._model.settings import STUDY, checked
from pp_droopcert.errors import InputError


class _Unstated:
    """Marks a default in a signature, which so differs from the same value given by a user."""


def _marked(default: Any) -> Any:
    return type("Default", (_Unstated, type(default)), {})(default)


_MARKED = ("limits_pu", "max_loading_percent", "capability", "phases", "zero_sequence")
UNSTATED = SimpleNamespace(**{name: _marked(STUDY[name].default) for name in _MARKED})


@dataclass(frozen=True, eq=False)
class Stated:
    settings: frozenset[str]
    capability: Rules
    volt_watt: Rules


def without_unstated(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if not isinstance(value, _Unstated)}


def study_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting, checked, from those that are stated."""
    spread = given.get("spread_phases") is not None
    implied = {"phases": 3, "zero_sequence": "typical"} if spread else {}
    settings = checked(STUDY, {**implied, **given, "inverters": codes_of(given.get("inverters"))})
    settings["capability"] = given.get("capability")  # by inverter, None stands for unstated
    if settings["phases"] not in (1, 3):
        raise InputError(f"phases must be 1 or 3, not {settings['phases']}.")
    if settings["phases"] == 1 and (spread or settings["zero_sequence"] == "typical"):
        raise InputError(f"{'spread_phases' if spread else 'zero_sequence'} needs phases=3.")
    return settings
