"""Choose a window for each DFT bin, and fit the response in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._checks import Array
from ...exceptions import InputError
from ._rational import excitation_level, fit_windows, reference_clarity
from ._records import Records
from ._windows import RecordSpectra

_DEGREE = 2  # of the local models: two modes fit in one window
_HIGH_DEGREE = 4  # four times the cost, and needed where a window covers much of the band ...
_SHORT = 400  # ... as it does in a record of fewer samples than this
_FREEDOM = 9  # residuals wanted of a fit; more steady the variance, and fewer blur less
_LEAST_FREEDOM = 8  # residuals of a fit without poles, in the shortest record that is accepted
_CHUNK = 20_000  # bins fitted at once, to bound the memory

# Where a transient mimics the excitation.
_OTHER_WINDOWS = ((1, _DEGREE), (3, _DEGREE), (3, _HIGH_DEGREE), (8, _HIGH_DEGREE))  # width, degree
_MIMICKED = 0.7  # net level over the size of the excitation; noise has about 2
_IN_BAND = 0.2  # of the largest size ...
_SKIRT = 64  # ... within this many half widths; less is the leakage beyond a sweep
_NOTABLE = 0.02  # of the largest size of all
_WORSE_FIT = 2  # times the first fit's residual power, which scatters by a third
_DISTINCT = 0.35  # share of the excitation that no transient mimics; noise has 0.9


class BinFits(NamedTuple):
    """What the local fits found, with the bin as the first axis."""

    response: Array  # bins × outputs × inputs
    variance: Array
    freedom: Array
    level: Array  # of the excitation, net of what a transient could mimic
    clarity: Array  # of the reference's effect on the inputs, as a power ratio
    noise: Array  # bins × outputs: the power of a residual
    spacing: Array  # bins between estimates that hardly share their errors

    def take(self, index: Array) -> "BinFits":
        return BinFits(*(values[index] for values in self))


def fit_all_bins(spectra: RecordSpectra, records: Records) -> BinFits:
    """Fit at every bin of the shortest record between DC and the Nyquist frequency."""
    degree, half = _narrow_window(records, spectra)
    bins = np.arange(1, (spectra.shortest + 1) // 2)
    found = _fit_bins(spectra, records, bins, half=half, degree=degree)
    _widen(found, spectra, records, half)
    return found


def resembles_transient(records: Records) -> bool:
    """Tell whether a transient could mimic nearly all of the excitation."""
    spectra = RecordSpectra(records)
    half = min(_half_width(records, _DEGREE, _FREEDOM + _DEGREE), spectra.widest_half)
    # The lowest bins are left out, since any slow excitation looks like a transient there.
    windows = spectra.windows(np.arange(2 * half, spectra.shortest // 2, half)[:, None], half)
    whole = windows.spectra[..., records.excitation]
    rest = windows.without_transient(whole, _DEGREE, np.ones(windows.positions.shape))
    return bool(np.linalg.norm(rest) < _DISTINCT * np.linalg.norm(whole))


def _narrow_window(records: Records, spectra: RecordSpectra) -> tuple[int, int]:
    """Return the degree of the models, and the bins to each side of a window's centre."""
    least = _half_width(records, _DEGREE, _LEAST_FREEDOM)
    if spectra.widest_half < least:
        raise InputError(
            f"a record of {spectra.shortest} samples is too short for a local fit, which needs "
            f"{4 * least + 4}; measure for longer, or pass period if it is one period"
        )
    half = _half_width(records, _HIGH_DEGREE, _FREEDOM + _HIGH_DEGREE)
    if spectra.shortest < _SHORT and half <= spectra.widest_half:
        return _HIGH_DEGREE, half
    return _DEGREE, min(_half_width(records, _DEGREE, _FREEDOM + _DEGREE), spectra.widest_half)


def _half_width(records: Records, degree: int, spare: int) -> int:
    """Return the half width that leaves `spare` bins after the polynomials of this degree."""
    shared = ((degree + 1) * records.nsources + spare) / len(records.signals)
    # Each experiment must have some bins to spare after its own transient.
    return max(int(np.ceil((degree + shared) / 2)), degree + 1)


def _fit_bins(
    spectra: RecordSpectra, records: Records, bins: Array, *, half: int, degree: int
) -> BinFits:
    """Fit at `bins`. One window serves its middle quarter, which is as good as its centre."""
    stride = max(half // 2, 1)
    blocks, block = np.unique((bins - 1) // stride, return_inverse=True)
    targets = 1 + stride * blocks[:, None] + np.arange(stride)
    count = max(_CHUNK * spectra.shortest // (2 * half * spectra.lengths.sum()), 1)
    parts = []
    for start in range(0, len(targets), count):
        windows = spectra.windows(targets[start : start + count], half)
        fit = fit_windows(windows, records, degree)
        clarity = np.full(len(fit.response), np.inf)
        if records.has_reference:
            clarity = reference_clarity(windows, records, _DEGREE)
        part = BinFits(
            response=np.concatenate(fit.response),
            variance=np.concatenate(fit.variance),
            freedom=fit.freedom.min(axis=1).repeat(stride),
            level=excitation_level(windows, records, _DEGREE).ravel(),
            clarity=clarity.repeat(stride),
            noise=fit.noise.repeat(stride, axis=0),
            spacing=np.full(windows.targets.size, (2 * half + 1) / (degree + 1)),
        )
        parts.append(part)
    index = stride * block + (bins - 1) % stride
    return BinFits(*(np.concatenate(values)[index] for values in zip(*parts, strict=True)))


def _widen(found: BinFits, spectra: RecordSpectra, records: Records, half: int) -> None:
    """Improve `found` with wider windows, where a transient mimics the excitation.

    It does so at the ends of a sweep. Another fit counts if it follows the data as closely as the
    first, with a lower variance.
    """
    size = spectra.size_of(records.excitation)[: len(found.level)]
    around = ndimage.maximum_filter1d(size, _SKIRT * half)
    is_driven = (size > _IN_BAND * around) & (size > _NOTABLE * size.max())
    index = np.flatnonzero(is_driven & (found.level < _MIMICKED * size))
    if not len(index):
        return
    allowed = _WORSE_FIT * ndimage.median_filter(found.noise, (2 * half + 1, 1))[index]
    for factor, degree in _OTHER_WINDOWS:
        wide_half = min(factor * half, spectra.widest_half)
        if wide_half < _half_width(records, degree, _FREEDOM + degree):
            continue
        wide = _fit_bins(spectra, records, index + 1, half=wide_half, degree=degree)
        wide = wide._replace(level=wide.level * np.sqrt(half / wide_half))  # comparable
        better = (wide.noise <= allowed).all(axis=1)
        better &= (wide.variance < found.variance[index]).all(axis=(1, 2))
        for values, new in zip(found, wide, strict=True):
            values[index[better]] = new[better]
