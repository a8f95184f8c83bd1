"""The paper's results on a behavior's data.

The lemma does the work. The predictor only supplies the order and the window, and a second
opinion: the paper's routes have no error estimate of their own.
"""

from collections.abc import Callable

import numpy as np

from .._checks import TINY, Array
from .._lemma import (
    LemmaData,
    Regulator,
    continued_outputs,
    nearest_outputs,
    optimal_regulator,
    transfer_matrix,
)
from ..exceptions import InputError, warn
from ._plant_data import PlantData
from ._scaled_model import dead_times, scaled_model

_MAX_ROWS = 4000  # the effort grows with their cube
_MAX_CONDITION = 1e8  # half of the digits are left
# The paper's routes average less noise away than the default does, so some gap is normal.
_MAX_GAP = 0.08
# Of the typical gain. Near a zero of the plant, an error far below this is no concern.
_LEAST_GAIN = 0.01
_DIRECT = "method='direct'"


def is_trajectory_directly(
    plant_data: PlantData, inputs: Array, outputs: Array, is_negligible: Callable[[Array], bool]
) -> bool:
    """Tell whether the data matrix spans all but a negligible part: Theorems 1 and 2."""
    predictor, depth = plant_data.trusted_predictor(), inputs.shape[1]
    _check_rows(depth * sum(plant_data.sizes))
    plant_data.require_excitation(depth, _DIRECT)
    # A short trajectory does not show all of the state.
    order = sum(map(len, predictor.model.minimal().observable_basis()[:depth]))
    nearest, condition = nearest_outputs(_lemma_data(plant_data), inputs, outputs, order=order)
    verdict = is_negligible(outputs - nearest)
    agrees = verdict == is_negligible(predictor.unexplained(inputs, outputs))
    if condition > _MAX_CONDITION or not agrees:
        comparison = "is that of" if agrees else "differs from that of"
        _warn(_DIRECT, condition, f"its verdict {comparison} the default method")
    return verdict


def simulate_directly(
    plant_data: PlantData, inputs: Array, past: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """Return the outputs after a past or rest by Proposition 1, and those of the predictor."""
    predictor, (m, p) = plant_data.trusted_predictor(), plant_data.sizes
    if past is None:
        rest = plant_data.data_window(inputs.shape[1])
        past = np.zeros((m, rest)), np.zeros((p, rest))
    before = past[0].shape[1]
    depth = before + inputs.shape[1]
    _check_rows(depth * m + before * p)
    plant_data.require_excitation(depth, _DIRECT)
    chained = predictor.simulate(inputs[:, None], past)[:, 0]
    outputs, condition = continued_outputs(
        _lemma_data(plant_data), inputs, past_inputs=past[0], past_outputs=past[1]
    )
    _question(_DIRECT, condition, _gap(outputs, chained, predictor.output_scale[:, None]))
    return outputs, chained


def evaluate_directly(plant_data: PlantData, points: Array) -> Array:
    """Return the transfer matrix as outputs × inputs × points: Proposition 2."""
    if not plant_data.dt and dead_times(plant_data.identified).any():
        raise InputError(
            f"these continuous-time data show a dead time, so they have no finite order for "
            f"{_DIRECT}; use the default method"
        )
    scaled = scaled_model(plant_data, plant_data.identified)
    fitted = plant_data.evaluate(points)  # which also refuses a pole
    model = scaled.model.minimal()
    # Twice the lag averages much of the noise away. More is ill-conditioned on an uneven grid.
    spare = plant_data.excitation(2 * model.lag + 1 + model.order) - 1 - model.order
    past = max(model.lag, min(2 * model.lag, spare))
    _check_rows((past + 1) * sum(plant_data.sizes))
    values, condition = transfer_matrix(
        _lemma_data(plant_data), points, order=model.order, past=past
    )
    units = np.outer(scaled.output_scale, 1 / scaled.input_scale)[..., None]
    errors, sizes = (np.linalg.norm(x / units, axis=(0, 1)) for x in (values - fitted, fitted))
    _question(_DIRECT, condition, (errors / (sizes + _LEAST_GAIN)).max(initial=0))
    return values


def regulate_directly(
    plant_data: PlantData, Q: Array, R: Array, *, second_opinion: Array
) -> Regulator:
    """Return the LQR of input-state data: Proposition 3. `second_opinion` is the default's gain."""
    regulator, condition = optimal_regulator(_lemma_data(plant_data), Q, R)
    identified = plant_data.identified
    units = np.outer(identified.input_scale, 1 / identified.output_scale)
    # With Q = 0 a stable plant needs no gain, and the solver's round-off is all there is.
    gap = _gap(regulator.gain, second_opinion, units) if Q.any() else 0.0
    _question("method='sdp'", condition, gap)
    return regulator


def _lemma_data(plant_data: PlantData) -> LemmaData:
    return plant_data.records or plant_data.own_spectra()


def _check_rows(rows: int) -> None:
    if rows > _MAX_ROWS:
        raise InputError(
            f"{_DIRECT} would solve {rows} equations, above the limit of {_MAX_ROWS}; use the "
            "default method, which has no such limit"
        )


def _gap(found: Array, expected: Array, units: Array) -> float:
    size = np.linalg.norm(expected / units) + TINY
    return float(np.linalg.norm((found - expected) / units) / size)


def _question(method: str, condition: float, gap: float) -> None:
    if condition > _MAX_CONDITION or not gap <= _MAX_GAP:
        _warn(method, condition, f"its result is {100 * gap:.2g} % away from the default method's")


def _warn(method: str, condition: float, comparison: str) -> None:
    warn(
        f"{method} is ill-conditioned on these data: its data matrix has condition number "
        f"{condition:.1e}, and {comparison}. It needs an even grid up to Nyquist and little "
        "noise; use the default"
    )
