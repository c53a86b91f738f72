"""What a reader should know of how the profiles were read."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Remarks:
    warnings: list[str] = field(default_factory=list)
    """What could turn a verdict."""
    notes: list[str] = field(default_factory=list)
