"""What every proof returns."""

from dataclasses import dataclass

from pp_droopcert._model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """Proved ranges: vm_pu by node, and each inverter's state z and command q in Mvar."""

    vm_low: Floats
    vm_high: Floats
    z_low: Floats
    z_high: Floats
    q_low: Floats
    q_high: Floats
    continued: bool = False
    """It covers only the steady states that continue those of the idle grid."""
