from typing import Any


def curve_tangent(curves: Any, vm: Any) -> Any:
    return ((curves(vm - 1e-7) - curves(vm + 1e-7)) / (4e-7 * vm)).clip(min=0)


def demand_factor(shares: Any, vm: Any) -> Any:
    return shares.factor(vm)
