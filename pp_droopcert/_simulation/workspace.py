"""The kernels' scratch arrays, rows × fields × lanes, and the names of their fields."""

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation.lanes import WIDTH

# By node. P and Q arrive from the parent. A Newton step changes P by DP + P_PER_U · DU.
U, DU, PER_PARENT, P_IN, Q_IN, P, Q, CURRENT2 = range(8)
P_BELOW, Q_BELOW, DP, DQ, P_PER_U, Q_PER_U = range(8, 14)
METER = 14
NODE_FIELDS = 15

# By inverter. HEARD is its state as the links carry it, and HELD is the feedforward plus links.
Q_NOW, Q_STEP, Z, COMMAND, COMMAND_PER_U, FEEDFORWARD, HELD, HEARD, LAG = range(9)
# Only with limits. POWER is to p what COMMAND is to q. CEILING is the available power under the
# fixed cap, and FROZEN_CAP is negative where volt-watt follows its curve.
AVAILABLE, CEILING, FROZEN_CAP, P_NOW, P_STEP, POWER, POWER_PER_U = range(9, 16)
DEMAND, DEMAND_CAP, DEMAND_LAG, DEMAND_WEIGHT = range(16, 20)
INVERTER_FIELDS = 20

# By step.
CONVERGED, LOSSES, LINE_LOADING, TRAFO_LOADING, BUSIEST = range(5)
STEP_FIELDS = 5


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def scratch(rows: int, fields: int) -> Floats:
    """Aligned to a cache line, so that no vector straddles two."""
    size = rows * fields * WIDTH
    memory = np.empty(size + 8)
    skip = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + size].reshape(rows, fields, WIDTH)
