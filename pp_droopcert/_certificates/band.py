"""What every proof returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """Proved ranges: vm_pu by node, and each inverter's state z and its q and p in Mvar and MW."""

    vm_low: Floats
    vm_high: Floats
    z_low: Floats
    z_high: Floats
    q_low: Floats
    q_high: Floats
    p_low: Floats
    p_high: Floats
    continued: bool = False
    """It covers only the steady states that continue those of the idle grid."""
    parts: tuple[Enclosure, ...] = ()
    """Of an AC proof: together they hold every state that the band covers."""
    gap_pu: float | None = None
    """If one was asked for: the largest distance from a monitored bound to an AC point."""
    tap_low: Floats = field(default_factory=lambda: np.zeros(0))
    tap_high: Floats = field(default_factory=lambda: np.zeros(0))
    """The positions that each regulator can take."""

    @classmethod
    def hull(cls, bands: Sequence["Band"]) -> "Band":
        """Of bands for the same nodes, inverters and branches."""
        ends = {
            each.name: join([getattr(band, each.name) for band in bands], axis=0)
            for each in fields(cls)
            for suffix, join in (("_low", np.min), ("_high", np.max))
            if each.name.endswith(suffix)
        }
        parts = tuple(part for band in bands for part in band.parts)
        gap = max((band.gap_pu for band in bands if band.gap_pu is not None), default=None)
        return cls(**ends, continued=any(band.continued for band in bands), parts=parts, gap_pu=gap)
