"""What a certificate says of regulated taps."""

import pandas as pd

from pp_droopcert._certificates.band import Band
from pp_droopcert._model.checks import listed
from pp_droopcert._model.taps import Regulator, Taps

_COLUMNS = ["bus", "vm_lower_pu", "vm_upper_pu", "tap_pos_min", "tap_pos_max", "may_hunt"]


def tap_table(taps: Taps, band: Band) -> pd.DataFrame:
    rows = [
        (each.bus, *each.dead_band, low + 0.0, high + 0.0, each.may_hunt(low, high))
        for each, low, high in _with_reach(taps, band)
        for _ in each.transformers
    ]
    index = pd.MultiIndex.from_tuples(list(taps.transformers), names=["table", "index"])
    return pd.DataFrame(rows, index, _COLUMNS)


def tap_caveats(taps: Taps, band: Band, method: str) -> list[str]:
    hunting = [each.name for each, *reach in _with_reach(taps, band) if each.may_hunt(*reach)]
    if not hunting:
        return []
    outside = " A settled band does not cover that; method='all_time' does." * (method == "settled")
    return [
        f"{listed(hunting)}: the dead band is narrower than a step, so the tap may hunt and never "
        f"rest.{outside}"
    ]


def tap_assumptions(taps: Taps, method: str, monotone: bool = True) -> list[str]:
    if not taps.size:
        return []
    names = listed(each.name for each in taps.regulators)
    if method == "settled":
        start = "any position" if monotone else "an earlier state of rest"
        found = [f"The tap control of {names} works, and has come to rest, from {start}."]
    else:
        found = [f"The tap control of {names} works. It starts at rest, and may lag behind a jump."]
    if together := [each.name for each in taps.regulators if len(each.transformers) > 1]:
        found.append(
            f"Transformers that regulate one bus keep the same position: {'; '.join(together[:3])}."
        )
    return found


def _with_reach(taps: Taps, band: Band) -> list[tuple[Regulator, float, float]]:
    return list(zip(taps.regulators, band.tap_low.tolist(), band.tap_high.tolist(), strict=True))
