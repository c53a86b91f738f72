"""What a design does, and whether it is worth having, in sentences."""

import pandas as pd

from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate
from pp_droopcert._verbs.certify.labels import branch_label

_NOTABLE_PERCENT = 0.5


def need_and_harm(certificate: Certificate, uncontrolled: Certificate | None) -> list[str]:
    """What a design's certificate says beside the settled one without control, if there is one."""
    if uncontrolled is None:
        return []
    lines = _harm(certificate, uncontrolled)
    if uncontrolled.safe:
        lines.append("The design is not needed: the grid is proved safe without any control.")
    elif uncontrolled.within_limits and not (certificate.method in AC_METHODS and certificate.safe):
        lines.append(
            "The voltage needs no design: it is proved within its limits without any control. "
            "The loading is not, and recommend finds the least measure against that."
        )
    return lines


def common_curve(curves: pd.DataFrame, reserve: pd.Series) -> list[str]:
    """Empty unless all inverters have the same one, as shares of their reserves."""
    points = curves.copy()
    points.iloc[:, 4:] = points.iloc[:, 4:].div(reserve[curves.index], axis=0)
    if len(points := points.round(9).drop_duplicates()) != 1:
        return []
    full_low, start, end, full_high, up, _, _, down = points.iloc[0]
    ramps = [
        f"{verb} from {first:g} pu, up to {abs(share):.0%} of its reserve at {last:g} pu"
        for verb, first, last, share in [
            ("injects", start, full_low, up),
            ("absorbs", end, full_high, down),
        ]
        if share
    ]
    return [f"Each inverter {', and '.join(ramps) or 'stays at zero reactive power'}."]


def _harm(certificate: Certificate, uncontrolled: Certificate) -> list[str]:
    if certificate.method not in AC_METHODS:
        return []
    lines = []
    if uncontrolled.within_limits and not certificate.within_limits:
        lines.append(
            "The design may do harm: the voltage is proved within its limits without control, "
            "but not with it."
        )
    limit = certificate.branch["limit_percent"]
    after, before = (each.branch["loading_max_percent"] for each in (certificate, uncontrolled))
    worse = (after > limit) & ((before <= limit) | (after > before + _NOTABLE_PERCENT))
    if worse.any():
        key = (after - limit)[worse].idxmax()
        lines.append(
            f"The design does harm: {branch_label(certificate.study, key)} may reach "
            f"{after[key]:.1f} % with it, and at most {before[key]:.1f} % without control."
        )
    return lines
