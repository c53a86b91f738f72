"""`controller.json` as text."""

import json
from pathlib import Path
from typing import Any

from pp_droopcert._files.reading import check_nesting, read_text, too_deep
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.document import from_document, to_document
from pp_droopcert.errors import InputError


def to_text(kind: str, placed: PlacedLaw) -> str:
    return json.dumps(to_document(kind, placed), indent=2, allow_nan=False) + "\n"


def read_controller(path: Path) -> tuple[str, PlacedLaw]:
    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError as error:
        raise too_deep(path) from error
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    check_nesting(path, document)
    return from_document(document, str(path))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r:.60} appears twice in one object")
        found[key] = value
    return found
