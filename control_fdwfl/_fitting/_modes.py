"""Change a fit's structure: add modes, drop one, or mirror unstable ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from .._checks import Array
from .._statespace import Realization
from ._regression import Fit, Regression, refit_inputs, triangular_factor
from ._samples import Samples


def with_modes(fit: Fit, states: int) -> Fit:
    """Add `states` states where they explain most of the residual."""
    samples = fit.samples
    poles = _trial_poles(fit)
    shapes = 1 / (samples.points - poles[:, None])
    squared = samples.weights**2
    excitation = np.einsum("iek,jek->kij", squared, np.abs(samples.inputs) ** 2)
    norms = np.tensordot(np.abs(shapes) ** 2, excitation, 1) + 1e-300
    residual = fit.residual
    blocks, columns = [], []
    for left in range(states, 0, -2):
        pull = np.einsum("iek,jek->kij", squared * residual, samples.inputs.conj())
        match = np.tensordot(shapes.conj(), pull, 1)
        best = np.argmax((np.abs(match) ** 2 / norms).sum(axis=(1, 2)))
        pole, residue = poles[best], match[best] / norms[best]
        direction = np.linalg.svd(residue)[0][:, 0]
        direction = direction * np.exp(-1j * np.angle(direction[np.argmax(np.abs(direction))]))
        if left == 1:
            blocks.append(np.array([[abs(pole) if samples.sampled else -abs(pole)]]))
            columns.append(direction.real[:, None])
        else:
            blocks.append(np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]))
            columns.append(np.column_stack([direction.real, direction.imag]))
        residual = residual - shapes[best] * np.tensordot(residue, samples.inputs, 1)
        norms[best] = np.inf
    return _extended(fit, blocks, columns)


def with_slow_mode(fit: Fit) -> Fit:
    """Add a real pole just below the band, where only the lowest frequencies can feel it."""
    direction = np.linalg.svd((fit.samples.weights * fit.residual)[..., 0].imag)[0][:, :1]
    return _extended(fit, [fit.samples.point(np.array([[-fit.samples.lowest / 3]]))], [direction])


def _extended(fit: Fit, blocks: list[Array], columns: list[Array]) -> Fit:
    model = fit.model
    A, C = linalg.block_diag(model.A, *blocks), np.hstack([model.C, *columns])
    B = np.pad(model.B, [(0, len(A) - model.order), (0, 0)])
    return refit_inputs(fit.using(normalised(Realization(A, B, C, model.D), fit.samples)))


def _trial_poles(fit: Fit) -> Array:
    """Return stable poles of every width across the band, and sharp ones at the worst points."""
    samples = fit.samples
    top = max(samples.omega[-1], samples.lowest)
    centres = np.r_[np.geomspace(samples.lowest, top, 20), np.linspace(0, top, 26)[1:-1]]
    wide = np.outer(centres, np.array([-0.83, -0.21, -0.05]) + 0.97j).ravel()
    worst = np.argsort((np.abs(samples.weights * fit.residual) ** 2).sum(axis=(0, 1)))[-16:]
    width = samples.spacing[worst]
    sharp = -width + 1j * np.maximum(samples.omega[worst] - 0.1 * width, 0.5 * samples.lowest)
    return samples.point(np.r_[wide, sharp])


def normalised(model: Realization, samples: Samples) -> Realization:
    """Choose state coordinates that each give an output of the same energy."""
    if not model.order:
        return model
    points, width = _whole_axis(samples, model.order + 12)
    factor = triangular_factor(model.resolvent(points) * np.sqrt(width / np.pi))
    return model.projected(factor, linalg.lapack.dtrtri(factor)[0])


def _whole_axis(samples: Samples, count: int) -> tuple[Array, Array]:
    """Return points and their spacing, beside the frequency axis so as to miss poles on it."""
    top = np.pi if samples.sampled else 10.0
    omega = np.union1d(
        np.geomspace(min(samples.lowest, 0.1), 0.99 * top, 30),
        np.linspace(0, top if samples.sampled else 1, count)[1:-1],
    )
    width = np.gradient(omega)
    return samples.point(0.37 * width + 1j * omega), width


def balancing(fit: Fit) -> tuple[Array, Array, Array]:
    """Return singular values of the weighted past-to-future map, with its left and right bases."""
    samples = fit.samples
    weight = np.sqrt(samples.spacing * np.median(samples.weights, axis=(0, 1)))
    # Just beside the axis, or a sharp pole on one frequency would outweigh all the others.
    points = samples.point(0.1 * samples.spacing + 1j * samples.omega)
    seen = triangular_factor(fit.model.resolvent(points) * weight)
    reached = triangular_factor(fit.model.transposed.resolvent(points) * weight)
    left, values, right = np.linalg.svd(seen @ reached.T)
    root = np.sqrt(values + 1e-300)
    return values, (left / root).T @ seen, reached.T @ (right.T / root)


def with_fewer_states(fit: Fit) -> Iterator[Fit]:
    """Yield smaller fits: without the least significant mode, and without the weakest state."""
    model, samples = fit.model, fit.samples
    poles, left = linalg.eig(model.A, left=True, right=False)
    regression = Regression(fit, "none")
    spread = regression.split(regression.spread())[0]
    modes = [
        np.array([v.real, v.imag] if pole.imag else [v.real])
        for pole, v in zip(poles, left.T, strict=True)
        if pole.imag >= 0
    ]

    def significance(mode: Array) -> float:
        doubt = np.tensordot(mode, spread, 1).reshape(-1, spread.shape[2])
        score = np.linalg.lstsq(doubt, (mode @ model.B).ravel(), rcond=None)[0]
        return float(score @ score) / len(mode)

    weakest = min(modes, key=significance)
    rest = np.linalg.svd(weakest)[2][len(weakest) :]
    yield refit_inputs(fit.using(model.projected(rest, rest.T)))
    if model.order > 1:
        _, to_balanced, from_balanced = balancing(fit)
        truncated = model.projected(to_balanced[:-1], from_balanced[:, :-1])
        yield refit_inputs(fit.using(normalised(truncated, samples)))


def without_weak_feedthrough(fit: Fit, threshold: float) -> Fit:
    """Fix at zero the entries of D that are within `threshold` standard deviations of it."""
    regression = Regression(fit, "predicted")
    doubt = np.zeros(fit.feedthrough.shape)
    spread = regression.split(regression.spread())[1]
    doubt[fit.feedthrough] = np.linalg.norm(spread, axis=1)
    free = np.abs(fit.model.D) > threshold * doubt
    if (free == fit.feedthrough).all():
        return fit
    return refit_inputs(
        replace(fit, model=replace(fit.model, D=fit.model.D * free), feedthrough=free)
    )


def unstable_poles(model: Realization, samples: Samples) -> Array:
    """Return the poles that are unstable beyond round-off, one of each complex pair."""
    least = 1e-6 * samples.lowest
    if not (samples.growth(model.poles) > least).any():
        return np.zeros(0)
    poles = np.linalg.eigvals(model.A)
    return poles[(samples.growth(poles) > least) & (poles.imag >= 0)]


def mirrored(model: Realization, samples: Samples, spared: Array, depth: float = 1) -> Realization:
    """Move the unstable poles to the stable side, except the one nearest to each of `spared`.

    With `depth` 1 they go to their mirror image, and with 0 onto the boundary.
    """

    def slowing(poles: Array) -> Array:
        return (1 + depth) * rates(poles, samples).real * unspared(poles, samples, spared)

    return damped(model, samples, slowing)


def unspared(poles: Array, samples: Samples, spared: Array) -> Array:
    """Tell which poles are unstable, and are not one of `spared` after it has moved a little."""
    found = samples.growth(poles) > 0
    for pole in spared:
        distance = np.where(found, np.abs(poles - pole), np.inf)
        if distance.min(initial=np.inf) < 2 * abs(pole - samples.point(np.zeros(1))[0]):
            found[distance.argmin()] = False
    return found


def damped(model: Realization, samples: Samples, slowing: Callable[[Array], Array]) -> Realization:
    """Add to the decay rate of each real pole or pair what `slowing` returns for the poles."""
    T, Z = linalg.schur(model.A)
    blocks, poles = _diagonal_blocks(T)
    extra = slowing(poles)
    # With the moving poles last, the others keep their eigenvectors.
    sizes = [len(block) for block in blocks]
    T, Z = linalg.lapack.dtrsen(np.repeat(extra == 0, sizes), T, Z, job="N")[:2]
    moving = np.repeat(extra, sizes)[np.repeat(extra != 0, sizes)]
    tail = T[len(T) - len(moving) :, len(T) - len(moving) :]
    if samples.sampled:
        tail *= np.exp(-moving)
    else:
        tail -= np.diag(moving)
    return replace(model, A=Z @ T @ Z.T)


def rates(poles: Array, samples: Samples) -> Array:
    """Return the poles in the s-plane."""
    return np.log(poles + 1e-300j) if samples.sampled else poles + 0j


def _diagonal_blocks(T: Array) -> tuple[list[Array], Array]:
    """Return views of a real Schur form's blocks, and the upper pole of each."""
    edges = [*(k for k in range(len(T)) if k == 0 or not T[k, k - 1]), len(T)]
    blocks = [T[a:b, a:b] for a, b in pairwise(edges)]
    poles = [b[0, 0] + 1j * (len(b) - 1) * np.sqrt(abs(b[0, -1] * b[-1, 0])) for b in blocks]
    return blocks, np.array(poles)


def alike_everywhere(first: Fit, second: Fit) -> bool:
    """Tell whether two fits agree to eight digits, outside the measured band too."""
    points = _whole_axis(first.samples, 12)[0]
    one, other = first.model.response(points), second.model.response(points)
    return bool(np.linalg.norm(one - other) < 1e-8 * np.linalg.norm(one))


def without_states(fit: Fit) -> Fit:
    none = np.zeros((0, fit.model.order))
    return refit_inputs(fit.using(fit.model.projected(none, none.T)))
