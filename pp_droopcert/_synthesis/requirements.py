"""What a design is asked to do."""

from dataclasses import dataclass
from typing import Any

from pp_droopcert._model.arrays import Floats
from pp_droopcert._synthesis.masks import Mask


@dataclass(frozen=True, eq=False)
class Requirements:
    """Arrays are by inverter of the case, in per unit."""

    form: str
    lossless: bool
    mask: Mask
    objective: str
    terms: frozenset[str]
    alpha_min: Floats
    alpha_max: Floats
    default_alpha: bool
    least_state: Floats
    """The larger of r_min and |z(0)|."""
    state_weight: Floats
    """ε_r, or λ in (P)."""
    sensitivity_weight: float
    """ε_A."""
    reserve_weight: Floats
    """ε_V."""
    thrift: float
    """The share of its greatest possible effect that a Mvar of feedforward has to achieve."""
    hard_limits: bool
    no_worse: bool
    gain: Any
    """A given G in the form of `Law.gain`, or None to design it."""
    time_limit_s: float | None
    safe: bool = False
    """The loading limits must hold too, and a design that cannot keep them is given up early."""
