"""The paper's results on arrays alone: no behavior, no fit, and the true matrices as the truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from truth import random_plant, record, relative_error

from control_fdwfl._lemma import (
    continued_outputs,
    frf_spectra,
    nearest_outputs,
    optimal_regulator,
    spectra_of_arrays,
    spectra_of_records,
    transfer_matrix,
)

seeds = st.integers(0, 10**6)
radii = st.sampled_from([0.9, 1.1])
sources = st.sampled_from(["frf", "one experiment", "records", "hankel"])
OMEGA = np.pi * np.arange(50) / 50
POINTS = np.array([np.exp(0.123j), 1, -1, 2 + 1j, 0.05j, 0, 30, 1e200])


def response(A, B, C, D, points):
    return np.stack([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D for z in points], axis=2)


def matrices(plant):
    return plant.A, plant.B, plant.C, plant.D


def frf(values, omega=OMEGA, *, sampled=True, noise=0.0, emphasis=1.0, variance=None):
    errors = np.random.default_rng(0).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    emphasis = emphasis * np.ones(values.shape)
    return frf_spectra(omega, sampled, values * (1 + noise * errors), emphasis, variance)


def data_of(plant, source):
    values = response(*matrices(plant), np.exp(1j * OMEGA))
    if source == "frf":
        return frf(values)
    if source == "one experiment":
        U = np.random.default_rng(1).normal(size=(plant.ninputs, 1, len(OMEGA), 2)) @ [1, 1j]
        return spectra_of_arrays(OMEGA, U, np.einsum("ijk,jek->iek", values, U), 1)
    records = [record(plant, 50, seed)[:2] for seed in (1, 2, 3)]
    return spectra_of_records(records) if source == "records" else records


def full_state(plant):
    n, m = plant.B.shape
    return type(plant)(plant.A, plant.B, np.eye(n), np.zeros((n, m)), 1)


def true_regulator(A, B, Q, R):
    P = linalg.solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P


@given(seeds, radii, sources)
def test_theorems_1_and_2_span_the_trajectories_and_nothing_else(seed, radius, source):
    plant = random_plant(seed, radius=radius)
    data, (u, y, _) = data_of(plant, source), record(plant, 10)
    assert relative_error(nearest_outputs(data, u, y, order=plant.nstates)[0], y) < 1e-9

    spoilt = y + np.random.default_rng(seed).normal(size=y.shape)
    nearest = nearest_outputs(data, u, spoilt, order=plant.nstates)[0]
    assert np.linalg.norm(nearest - spoilt) > 0.1
    # Two trajectories with the same inputs differ by a free response.
    free = np.vstack([plant.C @ np.linalg.matrix_power(plant.A, k) for k in range(10)])
    difference = (nearest - y).T.ravel()
    assert relative_error(free @ np.linalg.lstsq(free, difference, None)[0], difference) < 1e-7


@given(seeds, radii, sources)
def test_proposition_1_continues_a_trajectory(seed, radius, source):
    plant = random_plant(seed, radius=radius)
    u, y, _ = record(plant, 14)
    past = {"past_inputs": u[:, :6], "past_outputs": y[:, :6]}
    found, _ = continued_outputs(data_of(plant, source), u[:, 6:], **past)
    assert relative_error(found, y[:, 6:]) < 1e-8


@given(seeds, radii, sources)
def test_proposition_2_on_and_off_the_unit_circle(seed, radius, source):
    plant = random_plant(seed, radius=radius, direct=True)
    found, _ = transfer_matrix(data_of(plant, source), POINTS, order=plant.nstates, past=6)
    true = response(*matrices(plant), POINTS)
    for k in range(len(POINTS)):
        assert relative_error(found[..., k], true[..., k]) < 1e-9


@given(seeds)
def test_proposition_2_on_continuous_data(seed):
    plant, omega = random_plant(seed), np.logspace(-2, 2, 41)
    points = np.array([0, 1, 3j, -2 + 1j])  # 1 is the middle frequency, which maps to infinity
    data = frf(response(*matrices(plant), 1j * omega), omega, sampled=False)
    found, _ = transfer_matrix(data, points, order=plant.nstates, past=plant.nstates)
    assert relative_error(found, response(*matrices(plant), points)) < 1e-9


@given(seeds, radii, sources, st.sampled_from([1e-4, 1, 1e4]))
def test_proposition_3_is_the_true_regulator(seed, radius, source, weight):
    plant = full_state(random_plant(seed, radius=radius))
    Q, R = np.diag(1.0 + np.arange(plant.nstates)), weight * np.eye(plant.ninputs)
    found, _ = optimal_regulator(data_of(plant, source), Q, R)
    K, P = true_regulator(plant.A, plant.B, Q, R)
    assert relative_error(found.gain, K) < 1e-6
    assert relative_error(found.cost, P) < 1e-6
    assert relative_error(np.poly(found.poles), np.poly(plant.A - plant.B @ K)) < 1e-6


@given(seeds, st.sampled_from([1e-3, 1, 1e4]))
def test_proposition_3_on_continuous_data(seed, speed):
    A, B, C, D = matrices(full_state(random_plant(seed)))
    A, B, omega = speed * A, speed * B, speed * np.logspace(-2, 1, 40)
    data = frf(response(A, B, C, D, 1j * omega), omega, sampled=False)
    found, _ = optimal_regulator(data, C, np.eye(B.shape[1]))
    P = linalg.solve_continuous_are(A, B, C, np.eye(B.shape[1]))
    assert relative_error(found.gain, B.T @ P) < 1e-6
    assert relative_error(found.cost, P) < 1e-6


@given(seeds, radii)
def test_the_cut_to_rank_keeps_noise_out_of_the_gain(seed, radius):
    plant = full_state(random_plant(seed, radius=radius))
    Q, R = np.eye(plant.nstates), np.eye(plant.ninputs)
    data = frf(response(*matrices(plant), np.exp(1j * OMEGA)), noise=1e-3)
    found, _ = optimal_regulator(data, Q, R)
    assert relative_error(found.gain, true_regulator(plant.A, plant.B, Q, R)[0]) < 0.02


def test_units_do_not_matter():
    plant = full_state(random_plant(3, order=3, sizes=(3, 2)))
    states, inputs = np.array([1e-6, 1, 1e5]), np.array([1e4, 1e-3])
    units = np.outer(states, 1 / inputs)[..., None]
    data = frf(units * response(*matrices(plant), np.exp(1j * OMEGA)))
    values, _ = transfer_matrix(data, POINTS[:4], order=3, past=2)
    assert relative_error(values / units, response(*matrices(plant), POINTS[:4])) < 1e-9
    gain = optimal_regulator(data, np.diag(states**-2), np.diag(inputs**-2))[0].gain
    true = true_regulator(plant.A, plant.B, np.eye(3), np.eye(2))[0]
    assert relative_error(gain * states / inputs[:, None], true) < 1e-6


@pytest.mark.parametrize("marked_by", ["emphasis", "variance"])
def test_a_value_that_is_marked_as_bad_has_no_say(marked_by):
    plant = random_plant(3, order=3, sizes=(2, 2))
    values = response(*matrices(plant), np.exp(1j * OMEGA))
    bad = np.zeros(values.shape, bool)
    bad[0, 1, 7] = True
    marks = {"emphasis": np.where(bad, 0, 1.0), "variance": np.where(bad, 1, 1e-14)}
    data = frf(np.where(bad, 5, values), **{marked_by: marks[marked_by]})
    found, _ = transfer_matrix(data, POINTS[:4], order=3, past=3)
    assert relative_error(found, response(*matrices(plant), POINTS[:4])) < 1e-9


def test_a_narrow_band_shows_in_the_condition_number():
    plant, conditions = random_plant(3, order=5, sizes=(1, 1)), []
    for omega in (OMEGA, OMEGA / 100):
        data = frf(response(*matrices(plant), np.exp(1j * omega)), omega)
        conditions.append(transfer_matrix(data, POINTS, order=5, past=5)[1])
    assert conditions[0] < 1e4 < 1e10 < conditions[1]
