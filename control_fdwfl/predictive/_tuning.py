"""The default input weight, and whether a tuning gives a stable loop at all."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._checks import Array
from .._fitting import Predictor
from ..exceptions import warn
from ._settings import Settings, square_root


def tuned(settings: Settings, predictor: Predictor, *, choose_R: bool) -> Settings:
    """Return the settings with an input weight that decides every input."""
    natural = _natural_weight(settings, predictor)
    if choose_R:
        # A short horizon and a light weight invert the plant, zeros outside the circle and all.
        options = [replace(settings, R=natural * 10.0**k) for k in range(5)]
        decays = [-np.log(_slowest_pole(option, predictor) + 1e-9) for option in options]
        enough = min(max(decays), 0.5 * max(decays))
        settings = next(x for x, decay in zip(options, decays, strict=True) if decay >= enough)
    elif len(square_root(settings.R + settings.rate_weight)) < len(natural):
        settings = replace(settings, R=settings.R + 1e-9 * natural)
    if not (settings.terminal_equality or settings.stage_cost):
        pole = _slowest_pole(settings, predictor)
        if pole > 1 + 1e-4:
            warn(
                f"this tuning does not stabilise the plant: away from the bounds the loop has a "
                f"pole of size {pole:.4g}. Use a longer horizon, other weights, or "
                "terminal_equality=True",
                UserWarning,
            )
    return settings


def _natural_weight(settings: Settings, predictor: Predictor) -> Array:
    """Return a share of what each input costs through the outputs, which suits any units."""
    plant = predictor.plant.of_inputs(settings.channels.order[: len(settings.R)])
    omega = np.linspace(0.5, 2, 7) * np.pi / max(settings.horizon, 4)
    response = plant.response(np.exp(0.01 + 1j * omega))
    costs = np.einsum("ijk,il,ljk->jk", response.conj(), settings.Q, response).real
    effect = np.median(costs, axis=1)
    # A light weight inverts the predictor up to Nyquist, which only precise data can bear.
    share = np.clip(20 * predictor.error, 0.01, 1)
    return np.diag(share * np.where(effect > 0, effect, effect.max() or 100))


def _slowest_pole(settings: Settings, predictor: Predictor) -> float:
    """Return the spectral radius of the unconstrained loop, by the Riccati recursion."""
    columns = settings.channels.order[: len(settings.R)]
    model, units = predictor.model.of_inputs(columns), predictor.input_scale[columns]
    n, m = model.B.shape
    # Each matrix acts on [state, last input, input].
    outputs = predictor.output_scale[:, None] * np.hstack([model.C, 0 * model.D, model.D])
    inputs = units[:, None] * np.eye(m, n + 2 * m, n + m)
    changes = inputs - units[:, None] * np.eye(m, n + 2 * m, n)
    stage = outputs.T @ settings.Q @ outputs + inputs.T @ settings.R @ inputs
    stage += changes.T @ settings.rate_weight @ changes
    advance = np.hstack(
        [linalg.block_diag(model.A, np.zeros((m, m))), np.vstack([model.B, np.eye(m)])]
    )
    cost = stage + outputs.T @ settings.terminal_weight @ outputs
    for _ in range(settings.horizon):
        law = np.vstack([np.eye(n + m), -np.linalg.solve(cost[-m:, -m:], cost[-m:, :-m])])
        cost = stage + advance.T @ (law.T @ cost @ law) @ advance
    return float(np.abs(np.linalg.eigvals(advance @ law)).max())
