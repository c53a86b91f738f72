"""The formats that `export` writes, and what each can hold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pp_droopcert._files.export import epri, opendss, table
from pp_droopcert._files.export.plants import Plant
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert.errors import InputError

# A rating counts as exceeded from this factor on, as bases are rounded up to whole VA.
_BEYOND = 1.001


@dataclass(frozen=True)
class Format:
    files: Callable[[list[Plant], Path], dict[Path, str]]
    held: Callable[[Plant], Plant] = lambda plant: plant
    """The same settings in the format's own bases and points. Raises if it has no such."""
    caveats: Callable[[Plant], list[str]] = lambda plant: []


FORMATS = {
    "csv": Format(table.files),
    "opendss": Format(opendss.files, opendss.held),
    "epri": Format(epri.files, epri.held, epri.caveats),
}


def in_format(plants: list[Plant], name: str) -> list[Plant]:
    held, faults = [], []
    for plant in plants:
        try:
            held.append(FORMATS[name].held(plant))
        except InputError as error:
            faults.append((plant.sgen, str(error)))
    refuse(f"The format {name!r} cannot hold these settings", _by_cause(faults))
    return held


def caveats(plants: list[Plant], name: str) -> list[str]:
    oversized = (
        "is written with more than its sn_mva, as the study lets it give full reactive power "
        "beside full active power. The file's shares refer to that larger rating"
    )
    found = [(plant.sgen, oversized) for plant in plants if plant.q_base > _BEYOND * plant.sn_mva]
    found += [(plant.sgen, text) for plant in plants for text in FORMATS[name].caveats(plant)]
    return _by_cause(found)


def _by_cause(found: Iterable[tuple[int, str]]) -> list[str]:
    sgens: dict[str, list[int]] = {}
    for sgen, cause in found:
        sgens.setdefault(cause, []).append(sgen)
    return [f"sgen {listed(each)}: {cause}." for cause, each in sgens.items()]
