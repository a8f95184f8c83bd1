"""Short runs of DFT bins, in which the local method fits its models."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ._noise import moving_mean
from ._records import Records
from ._shapes import is_burst

_SMOOTHING = 2  # bins to each side, so that a size does not follow single bins


@dataclass(frozen=True)
class Windows:
    """Many windows at once. A window's bins are those of each experiment in turn.

    A position is z⁻¹, shifted and scaled to run from about -1 to 1 across the window. A sampled
    plant and its transient are rational in it, however much of the unit circle the window spans.
    """

    spectra: Array  # windows × bins × channels
    positions: Array  # windows × bins
    targets: Array  # windows × targets: the positions at which the response is wanted
    sizes: Array  # bins from each experiment
    has_transient: bool

    def free_bins(self, degree: int) -> int:
        """Return the number of bins in a window, less those that the transients take up."""
        taken = degree + 1 if self.has_transient else 0
        return int((self.sizes - taken).sum())

    def without_transient(self, columns: Array, degree: int, denominator: Array) -> Array:
        """Project a polynomial over `denominator` out of each experiment's part of `columns`."""
        if not self.has_transient:
            return columns
        transients = powers(self.positions, degree) / denominator[..., None]
        edges, parts = np.cumsum(self.sizes)[:-1], []
        for part, transient in zip(
            np.split(columns, edges, axis=1), np.split(transients, edges, axis=1), strict=True
        ):
            parts.append(part - projected(part, onto=transient))
        return np.concatenate(parts, axis=1)


class RecordSpectra:
    """The DFT of each experiment, on the grid of its own length."""

    def __init__(self, records: Records) -> None:
        self.lengths = np.array([signal.shape[1] for signal in records.signals])
        self.shortest = int(self.lengths.min())
        self.widest_half = self.shortest // 4 - 1  # of a window, in bins
        self.has_transient = not is_burst(records)
        self.spectra = [
            np.fft.rfft(signal - signal.mean(axis=1, keepdims=True), norm="ortho").T
            for signal in records.signals
        ]

    def size_of(self, channels: slice) -> Array:
        """Return the size of the weakest channel around each of the shortest's bins from 1 up."""
        cycles = np.arange(1, self.shortest // 2 + 1) / self.shortest
        power = sum(
            moving_mean(np.abs(spectrum[:, channels].T) ** 2, _SMOOTHING)[0][
                :, (cycles * length).astype(int)
            ]
            for spectrum, length in zip(self.spectra, self.lengths, strict=True)
        )
        return np.sqrt(np.min(power, axis=0))

    def windows(self, targets: Array, half: int) -> Windows:
        """Cut a window around each row of `targets`; they and `half` count the shortest's bins."""
        # Windows slide inwards at the ends. Bin 0 holds the offsets and is never used.
        centres = np.clip(np.rint(targets.mean(axis=1)), 1 + half, self.shortest // 2 - half)

        def position(bins: Array) -> Array:
            turn = -2j * np.pi / self.shortest
            return np.expm1(turn * (bins - centres[:, None])) / (turn * half)

        spectra, positions = [], []
        for spectrum, length in zip(self.spectra, self.lengths, strict=True):
            density = length / self.shortest  # a longer record has more bins in the same band
            size = 2 * int(half * density) + 1
            first = np.rint(centres * density).astype(int) - size // 2
            bins = first.clip(1, len(spectrum) - size)[:, None] + np.arange(size)
            spectra.append(spectrum[bins])
            positions.append(position(bins / density))
        return Windows(
            spectra=np.concatenate(spectra, axis=1),
            positions=np.concatenate(positions, axis=1),
            targets=position(targets),
            sizes=np.array([part.shape[1] for part in positions]),
            has_transient=self.has_transient,
        )


def powers(positions: Array, degree: int) -> Array:
    """Return the powers from 0 to `degree` along a new last axis."""
    return np.vander(positions.ravel(), degree + 1, increasing=True).reshape(*positions.shape, -1)


def projected(columns: Array, *, onto: Array) -> Array:
    """Return the part of `columns` that the columns of `onto` explain, for each window."""
    basis = np.linalg.qr(onto)[0]
    return basis @ (basis.conj().swapaxes(1, 2) @ columns)
