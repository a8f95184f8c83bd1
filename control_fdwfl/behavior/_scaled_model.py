"""The predictor as one state-space model in a behavior's own time base, sampled or continuous."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._fitting import Identified
from .._statespace import Realization
from ..exceptions import InputError
from ._plant_data import PlantData


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """A model whose channels, and whose rates if it is continuous, are of a size near one."""

    model: Realization
    output_scale: Array
    input_scale: Array
    sampled: bool
    speed: float  # rad/s for the model's unit of frequency; 1 if sampled
    error: float  # at held-out frequencies; zero for exact data

    def plant(self) -> Realization:
        """Return the model in the user's units."""
        return self._in_seconds(self.model.scaled(self.output_scale, 1 / self.input_scale))

    def controller(self, law: Realization) -> Realization:
        """Return a system from the model's outputs to its inputs, in the user's units."""
        return self._in_seconds(law.scaled(self.input_scale, 1 / self.output_scale))

    def _in_seconds(self, system: Realization) -> Realization:
        return Realization(self.speed * system.A, self.speed * system.B, system.C, system.D)


def scaled_model(plant_data: PlantData, identified: Identified) -> ScaledModel:
    """Return what was identified from these data, and refuse a continuous dead time."""
    if plant_data.dt:
        predictor = identified.predictor(float(plant_data.dt), plant_data.method)
        model, speed = predictor.model, 1.0
    else:
        if (longest := dead_times(identified).max()) > 0:
            raise InputError(
                f"the data are continuous-time (dt=0) and show a dead time of {longest:.3g} s, "
                "which only a sampled state-space model can hold. Pass dt=; or, if they came from "
                "a sampled system, rebuild them as control.frd(F.frdata, F.omega, dt=...)"
            )
        model, speed = identified.learned.best.model, identified.speed
    return ScaledModel(
        model=model,
        output_scale=identified.output_scale,
        input_scale=identified.input_scale,
        sampled=bool(plant_data.dt),
        speed=speed,
        error=0.0 if identified.is_exact else identified.learned.held_out_error,
    )


def dead_times(identified: Identified) -> Array:
    """Return the dead time of each entry of continuous data, in seconds."""
    return np.asarray(identified.learned.best.delay / identified.speed)
