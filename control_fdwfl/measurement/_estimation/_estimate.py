"""From measured records to a frequency response with variances."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..._checks import Array, as_choice, as_count, as_scalar
from ...exceptions import InputError, warn
from .._frd_data import FrdData, Uncertainty
from ._bins import resembles_transient
from ._dc import estimate_with_dc
from ._lines import excited_lines
from ._local import estimate_local
from ._period import check_period, find_period
from ._records import Records, as_records
from ._response import Estimate
from ._shapes import is_step_test, without_idle_end
from ._sines import estimate_sines
from ._single import is_one_period, shows_transient
from ._steady import steady_state
from ._tones import find_tones

# Lines that suit the local method: this share of the bins in their band, and this many.
_DENSE = 0.4
_LEAST_DENSE_LINES = 10
# Noise alone has a squared response of this many variances at about 2 % of the frequencies ...
_SEEN = 4
_LEAST_SEEN = 0.08  # ... so an output that does so at fewer than this share may be only noise


def estimate_frd(
    inputs: Any,
    outputs: Any,
    *,
    dt: float,
    period: int | None = None,
    discard: int = 0,
    reference: Any = None,
    method: Literal["auto", "periodic", "local"] = "auto",
    dc: bool | None = None,
    input_labels: str | Sequence[str] | None = None,
    output_labels: str | Sequence[str] | None = None,
) -> FrdData:
    """Estimate a frequency response and its variance from measured records.

    Periodic records give the response at their excited lines. Part periods, offsets, drift and
    leading periods with a transient are removed. A few sines give it at their frequencies,
    whatever their periods. Other records, such as chirps and noise, go through the local rational
    method, which fits the transient along with the response and follows sharp modes. Frequencies
    at which the input holds only noise or distortion are left out.

    Parameters
    ----------
    inputs, outputs : array_like or list of array_like
        One record, channels × time or 1-D. For several experiments, a list of records, which may
        differ in length, or an array of experiments × channels × time. A periodic excitation
        needs at least as many experiments as the plant has inputs.
    dt : float
        Sample time in seconds.
    period : int, optional
        Samples in one period. By default it is found from the records.
    discard : int, optional
        Periods to drop from the start of every record.
    reference : array_like or list of array_like, optional
        The signal injected into a closed loop, laid out like `inputs`. Without it, feedback or
        noise on the inputs biases the estimate from records that are not periodic.
    method : {'auto', 'periodic', 'local'}, optional
        Insist on averaging periods, or on the local rational method.
    dc : bool, optional
        Whether the means of periodic records measure the DC gain. True vouches that the signals
        have no offsets, and False leaves DC out. By default DC is kept if it is excited and the
        other lines confirm its value, with a variance that allows for an unseen offset.
    input_labels, output_labels : str or list of str, optional
        Signal names.

    Returns
    -------
    FrdData
        Its variance comes from the scatter between periods, between experiments if there are more
        than inputs, or around the fit, and from distortion on empty lines. It is None if there is
        one steady period and no spare experiment.

    Raises
    ------
    FdwflError
        If the experiments do not span the inputs, the records of an experiment differ in length,
        a sample is not finite, or the records contradict `period`.

    Warns
    -----
    DataQualityWarning
        If a transient outlasts a periodic record, excited lines had to be left out, an output is
        mostly noise, or the excitation is a step.

    See Also
    --------
    multisine : Design the excitation.
    FreqBehavior.from_records : Learn from records directly, which also suits step tests.

    Examples
    --------
    >>> plant = ct.tf([0.5], [1, -0.5], 0.1)
    >>> u = fd.multisine(50, [1, 5, 10], periods=6, seed=0)
    >>> data = fd.estimate_frd(u, ct.forced_response(plant, U=u).outputs, dt=0.1)
    >>> data.omega.round(2)
    array([ 1.26,  6.28, 12.57])
    >>> np.allclose(data.frdata, ct.frd(plant, data.omega).frdata)
    True
    """
    if dt is not True:
        dt = as_scalar(dt, "dt")
    discard = as_count(discard, "discard", 0)
    as_choice(method, "method", ("auto", "periodic", "local"))
    if dc is not None and not isinstance(dc, bool | np.bool_):
        raise InputError(f"dc must be True, False or None, got {dc!r:.60}")
    records = as_records(inputs, outputs, reference)
    gains = records.scale[records.outputs, None] / records.scale[records.inputs]
    labels = {
        "inputs": _as_labels(input_labels, "input_labels", gains.shape[1]),
        "outputs": _as_labels(output_labels, "output_labels", gains.shape[0]),
    }

    estimate = _estimate(records, period=period, discard=discard, method=method, dc=dc)
    variance = None
    if estimate.variance is not None:
        _warn_of_noise(estimate.response, estimate.variance)
        variance = Uncertainty(
            np.moveaxis(estimate.variance * gains**2, 0, -1),
            freedom=estimate.freedom,
            independent=estimate.independent,
        )
    response = np.moveaxis(estimate.response * gains, 0, -1)
    return FrdData(response, 2 * np.pi * estimate.cycles / dt, dt, variance=variance, **labels)


def _estimate(
    records: Records, *, period: int | None, discard: int, method: str, dc: bool | None
) -> Estimate:
    """Choose the method and apply it."""
    insists = method == "periodic" or period is not None or bool(dc)
    if period is not None:
        period = as_count(period, "period", 2)
        records = _discard(records, period, discard)
        check_period(records.excitations, period, records.source)
    else:
        period = find_period(records.excitations)
        is_step = period is None and is_step_test(records)
        if period is None and (insists or not is_step) and is_one_period(records):
            period = records.signals[0].shape[1]
        if method == "auto" and not (insists or discard or is_step):
            tones = find_tones(records, period)
            if tones is not None:
                return estimate_sines(records, tones)
        if period is None:
            if insists or discard:
                raise InputError(
                    f"found no period in the {records.source}, which discard, dc=True and "
                    "method='periodic' need; pass period, or leave those out"
                )
            return _from_any_record(records, is_step=is_step)
        records = _discard(records, period, discard)
    if method == "local":
        if dc:
            raise InputError("the local method gives no DC line; leave dc out")
        return estimate_local(_fold(records, period))
    return _from_periods(records, period, dc=dc, insists=insists or discard > 0)


def _from_any_record(records: Records, *, is_step: bool) -> Estimate:
    """Apply the local method, and warn of an excitation that does not suit it."""
    estimate = estimate_local(records)
    if is_step or resembles_transient(records):
        warn(
            f"the excitation in the {records.source} is a step or an early pulse, which this "
            "estimate can hardly tell from a transient; pass the records to "
            "FreqBehavior.from_records, with at_rest=True if the plant was at rest"
        )
    return estimate


def _from_periods(records: Records, period: int, *, dc: bool | None, insists: bool) -> Estimate:
    """Average the steady periods. A period that was only a guess yields to the local method."""
    is_guess = not insists and all(signal.shape[1] == period for signal in records.signals)
    running = [without_idle_end(signal, records.excitation, period) for signal in records.signals]
    states = [steady_state(signal, period) for signal in running]
    try:
        lines = excited_lines(states, records)
    except InputError:
        if not is_guess:
            raise
        return _from_any_record(records, is_step=False)
    if not len(lines):
        if insists:
            raise InputError(
                f"no line of the {records.source} stands clear of its noise; check the period, or "
                "pass method='local' if the excitation is not periodic"
            )
        return _from_any_record(records, is_step=False)  # part of it repeated by chance
    estimate = estimate_with_dc(states, records, lines, period, dc)
    leftover = max(state.leftover for state in states)
    if leftover:
        warn(
            f"the records do not settle: a transient of {100 * leftover:.2g} % of the signal "
            "outlasts them; measure more periods, or pass method='local' to fit the transient"
        )
    elif shows_transient(states, records.having(running), estimate, period):
        if is_guess and len(lines) > _DENSE * (np.ptp(lines) + 1) > _LEAST_DENSE_LINES:
            return _from_any_record(records, is_step=False)
        warn(
            "the records do not settle: the last period holds a transient or drift; measure more "
            "periods, or pass method='local' to fit the transient"
        )
    return estimate


def _discard(records: Records, period: int, discard: int) -> Records:
    shortest = min(signal.shape[1] for signal in records.signals)
    if shortest < (discard + 1) * period:
        raise InputError(
            f"a record of {shortest} samples has no whole period of {period} left after "
            f"discarding {discard}; discard fewer or measure for longer"
        )
    return records.having([signal[:, discard * period :] for signal in records.signals])


def _fold(records: Records, period: int) -> Records:
    """Average the periods, so that no empty bins lie between the lines. The transient stays one."""
    whole = [signal[:, signal.shape[1] % period :] for signal in records.signals]
    return records.having([x.reshape(len(x), -1, period).mean(axis=1) for x in whole])


def _warn_of_noise(response: Array, variance: Array) -> None:
    seen = ((np.abs(response) ** 2).sum(axis=2) > _SEEN * variance.sum(axis=2)).mean(axis=0)
    if seen.min() < _LEAST_SEEN and variance[:, seen.argmin()].any():
        warn(
            f"output {seen.argmin()} stands clear of its noise at only {100 * seen.min():.0f} % "
            "of the frequencies; check that the records belong together, or excite harder"
        )


def _as_labels(value: Any, name: str, count: int) -> list[str] | int:
    if value is None:
        return count
    labels = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    named = all(isinstance(label, str) and "." not in label for label in labels)
    if not named or not len(labels) == len(set(labels)) == count:
        raise InputError(f"{name} must be {count} distinct name(s) without dots, got {value!r:.60}")
    return [str(label) for label in labels]
