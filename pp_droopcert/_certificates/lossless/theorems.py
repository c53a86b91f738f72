"""The bounds of Pantazis and Chong, as functions of arrays. Units are pu² and Mvar."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import NoCertificate

_DENSE_SIZE = 300


def droop_state_bound(initial: Floats, limit: Floats, slope: Floats, reach: Floats) -> Floats:
    """Theorem 1: |q| ≤ max(|q(0)|, min(K̄, d γ)), where `reach` is γ at each inverter."""
    return np.maximum(np.abs(initial), np.minimum(limit, slope * reach))


def homogeneous_state_bound(
    initial: Floats, limit: Floats, slope: Floats, tau: Floats, norm: float, disturbance: float
) -> float:
    """Corollary 1 reads |y| ≤ h s + ℓ̄. This is s = q₀ + c ℓ̄ + c h (q₀ + max K̄).

    `norm` is h = ‖H‖∞, `disturbance` is ℓ̄, and c = max d · max τ / min τ.
    """
    if not len(initial):
        return 0.0
    start = np.abs(initial).max()
    gain = slope.max() * tau.max() / tau.min()
    return float(start + gain * (disturbance + norm * (start + limit.max())))


def invariant_radius(initial: Floats, slope: Floats, coupling: Floats, residual: Floats) -> Floats:
    """Lemma 3: the least r_z with r_z ≥ |z(0)| and r_z ≥ D (|HG| r_z + ℓ̃).

    With z(0) = 0 that is (I − D |HG|)⁻¹ D ℓ̃, and for G = −α H⁻¹ it is Corollary 2's radius.
    `coupling` is |H_II G| and `residual` is ℓ̃.
    """
    loop, drive = slope[:, None] * coupling, slope * residual
    if decay_weights(loop) is None:
        raise NoCertificate(
            f"The spectral radius of D |HG| is {spectral_radius(loop):.4g}, and Lemma 3 needs it "
            "below 1. Scale G down or flatten the curves, or use method='all_time', which does "
            "not need it."
        )
    radius = np.abs(initial)
    driven = np.zeros(len(radius), dtype=bool)
    # Radii only grow, so a state that outgrows its initial value never returns to it.
    while (more := ~driven & (loop @ radius + drive > radius)).any():
        driven |= more
        rows = loop[driven]
        pull = drive[driven] + rows[:, ~driven] @ radius[~driven]
        radius[driven] = np.linalg.solve(np.eye(len(rows)) - rows[:, driven], pull)
    return radius


def decay_weights(loop: Floats) -> Floats | None:
    """A positive w with loop · w < w, for a matrix that is non-negative off its diagonal.

    There is one exactly if every eigenvalue has a real part below 1.
    """
    try:
        weights: Floats = np.linalg.solve(np.eye(len(loop)) - loop, np.ones(len(loop))).astype(
            float
        )
    except np.linalg.LinAlgError:
        return None
    # The margin keeps rounding from passing a radius of exactly 1.
    decays = (weights > 0).all() and (loop @ weights < weights * (1 - 1e-12)).all()
    return weights if decays else None


def spectral_radius(matrix: Floats) -> float:
    """Of a non-negative matrix."""
    if not matrix.any():
        return 0.0
    if len(matrix) > _DENSE_SIZE:
        try:
            start = np.ones(len(matrix))
            return float(abs(eigs(matrix, 1, v0=start, maxiter=300, return_eigenvectors=False)[0]))
        except ArpackNoConvergence:
            pass
    return float(np.abs(np.linalg.eigvals(matrix)).max())
