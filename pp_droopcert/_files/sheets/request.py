"""What is asked of a profile file, and what its reader has to tell."""

from dataclasses import dataclass, field

from pp_droopcert._files.sheets.headings import Elements
from pp_droopcert._files.sheets.units import Unit


@dataclass(frozen=True)
class Remarks:
    warnings: list[str] = field(default_factory=list)
    """What could turn a verdict."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    elements: Elements
    unit: Unit | None
    decimal: str | None
    fill: str | None
    remarks: Remarks
