"""Which of a study's settings the user stated. A cautious study changes only the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pp_droopcert._model.inverter_rules import Rules
from pp_droopcert._model.settings import STUDY


class _Unstated:
    """Marks a default in a signature, which so differs from the same value given by a user."""


def _marked(default: Any) -> Any:
    return type("Default", (_Unstated, type(default)), {})(default)


_CAUTIOUS = ("limits_pu", "max_loading_percent", "capability")
UNSTATED = SimpleNamespace(**{name: _marked(STUDY[name].default) for name in _CAUTIOUS})


@dataclass(frozen=True, eq=False)
class Stated:
    settings: frozenset[str]
    capability: Rules
    volt_watt: Rules


def without_unstated(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if not isinstance(value, _Unstated)}
