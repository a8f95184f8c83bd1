"""Find the frequencies in an excitation that is a few sines, whatever their periods."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ..._checks import Array
from ._records import Records

LEAST_CYCLES = 1.5  # to tell a sine from offset and drift, or from another sine
LEAST_SAMPLES = 24
_MOST_TONES = 32  # more make a spectrum that suits the local method
_MOST_VALUES = 2_000_000  # tones times samples, to bound the time and the memory
_PADDING = 4  # of the DFT that gives the first guesses
_VISIBLE = 0.01  # of the strongest tone; the window's side lobes stay below this
_MEANT = 0.1  # of the strongest tone; weaker ones are fitted, but taken for distortion
_ABOVE_NOISE = 6  # times the median of the spectrum
_SHARP = 10  # times the residual beside it; a peak of narrow-band noise is not
_PURE = 0.9  # share of the excitation's power that the tones must hold
_NEWTON_STEPS = 5
_SLIP = 3e-4  # cycles over the whole record, by which a tone may miss a line of the period ...
_SLIP_BY_NOISE = 5  # ... and this times the noise over its amplitude
_NOISE_BINS = 12  # nearest to a tone


class Tones(NamedTuple):
    """The sines of one experiment."""

    cycles: Array  # per sample, rising
    noise: Array  # relative to each amplitude
    is_meant: Array

    def lie_on_lines(self, period: int, length: int) -> bool:
        slip = np.abs(self.cycles - np.rint(self.cycles * period) / period) * length
        return bool((slip < _SLIP + _SLIP_BY_NOISE * self.noise)[self.is_meant].all())


class SineFit(NamedTuple):
    """Sines, an offset and a drift, fitted to each channel."""

    phasors: Array  # channels × tones
    residual: Array  # channels × time

    def beside(self, cycles: Array) -> Array:
        """Return the residual's phasors nearest to each tone: channels × tones × bins."""
        spectra = 2 * fft.rfft(self.residual, norm="forward")
        count = min(_NOISE_BINS, spectra.shape[1] - 1)
        first = np.ceil(cycles * self.residual.shape[1]).astype(int) - count // 2
        return spectra[:, first.clip(1, spectra.shape[1] - count)[:, None] + np.arange(count)]


def find_tones(records: Records, period: int | None) -> list[Tones] | None:
    """Return each experiment's tones, if it has only a few and they are not lines of `period`."""
    if records.nsources > 1:
        return None
    excitations = [excitation for (excitation,) in records.excitations]
    lengths = [len(excitation) for excitation in excitations]

    def on_lines(found: list[Tones]) -> bool:
        return period is not None and all(
            tones.lie_on_lines(period, length) for tones, length in zip(found, lengths, strict=True)
        )

    guesses = []
    for excitation in excitations:
        guess = _peaks(excitation)
        if not 0 < len(guess.cycles) <= min(_MOST_TONES, _MOST_VALUES / len(excitation)):
            return None
        guesses.append(guess)
    if on_lines(guesses):
        return None
    confirmed = []
    for excitation, guess in zip(excitations, guesses, strict=True):
        tones = _confirmed(excitation, guess.cycles)
        if tones is None:
            return None
        confirmed.append(tones)
    return None if on_lines(confirmed) else confirmed


def fit_sines(channels: Array, cycles: Array) -> SineFit:
    """Fit sines of known frequencies by least squares."""
    return _regress(channels, _waves(channels.shape[1], cycles))


def _peaks(excitation: Array) -> Tones:
    """Take the peaks of the spectrum for tones."""
    length = len(excitation)
    if length < LEAST_SAMPLES:
        return Tones(np.empty(0), noise=np.empty(0), is_meant=np.empty(0, bool))
    padded = fft.next_fast_len(_PADDING * length, real=True)
    tapered = signal.detrend(excitation) * np.blackman(length)
    size = np.abs(fft.rfft(tapered, padded)) + np.finfo(float).tiny
    noise = np.median(size)
    peaks = signal.find_peaks(size, height=max(_VISIBLE * size.max(), _ABOVE_NOISE * noise))[0]
    # The top of a parabola through three logarithms.
    left, middle, right = np.log([size[peaks - 1], size[peaks], size[peaks + 1]])
    bend = np.minimum(left - 2 * middle + right, -np.finfo(float).eps)
    cycles = (peaks + (left - right) / (2 * bend)) / padded
    resolved = np.minimum(cycles, 0.5 - cycles) * length >= LEAST_CYCLES
    heights = size[peaks[resolved]]
    return Tones(cycles[resolved], noise=noise / heights, is_meant=heights > _MEANT * size.max())


def _confirmed(excitation: Array, cycles: Array) -> Tones | None:
    """Refine the frequencies, and check that sines are nearly all there is."""
    length = len(excitation)
    time = np.linspace(-0.5, 0.5, length)[:, None]
    for _ in range(_NEWTON_STEPS):
        # A phasor that turns with time reveals an error in its frequency.
        waves = _waves(length, cycles)
        phasors, slopes = np.split(_regress(excitation[None], np.c_[waves, time * waves])[0][0], 2)
        cycles = cycles + (slopes / phasors).imag.clip(-np.pi, np.pi) / (2 * np.pi * (length - 1))
    if (np.diff(np.r_[0, cycles, 0.5]) * length < LEAST_CYCLES).any():
        return None
    fit = fit_sines(excitation[None], cycles)
    amplitude = np.abs(fit.phasors[0])
    noise = np.sqrt((np.abs(fit.beside(cycles)[0]) ** 2).mean(axis=1)) / amplitude
    is_sharp = _SHARP * noise < 1
    power = amplitude**2 / 2
    if power[is_sharp].sum() <= _PURE * (power.sum() + fit.residual.var()):
        return None
    return Tones(cycles, noise=noise, is_meant=is_sharp & (amplitude > _MEANT * amplitude.max()))


def _waves(length: int, cycles: Array) -> Array:
    return np.exp(2j * np.pi * np.outer(np.arange(length), cycles))


def _regress(channels: Array, waves: Array) -> SineFit:
    """Fit the real part of a sum of complex `waves`, time × waves, with an offset and a drift."""
    length, count = waves.shape
    columns = np.c_[waves.real, -waves.imag, np.ones(length), np.linspace(-1, 1, length)]
    solution = np.linalg.lstsq(columns, channels.T, rcond=None)[0]
    phasors = solution[:count] + 1j * solution[count : 2 * count]
    return SineFit(phasors.T, residual=channels - (columns @ solution).T)
