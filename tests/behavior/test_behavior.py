import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import noisy, paper_frd, random_plant, record, relative_error

import control_fdwfl as fd

seeds = st.integers(0, 10**6)
TANKS = fd.plants.four_tanks()


def spectra(plant, omega, experiments, seed=0):
    rng = np.random.default_rng(seed)
    U = rng.normal(size=(plant.ninputs, experiments, len(omega), 2)) @ [1, 1j]
    return U, np.einsum("ijk,jek->iek", plant(np.exp(1j * omega), squeeze=False), U)


def test_data_matrix_is_the_papers():
    frd, depth = paper_frd(TANKS, 6), 3
    powers = np.exp(1j * np.outer(np.arange(depth), frd.omega))

    def real_form(blocks):
        F = np.hstack([np.kron(powers[:, [k]], block) for k, block in enumerate(blocks)])
        return np.hstack([F.real, F[:, 2:].imag])

    expected = np.vstack([real_form([np.eye(2)] * 6), real_form(frd.frdata.transpose(2, 0, 1))])
    np.testing.assert_allclose(
        fd.FreqBehavior.from_frd(frd).data_matrix(depth), expected, atol=1e-14
    )


@given(seeds, st.sampled_from(["frd", "spectra", "records", "hankel"]))
def test_data_matrix_spans_exactly_the_trajectories(seed, source):
    plant, omega = random_plant(seed), np.linspace(0.05, 3.1, 40)
    behavior = {
        "frd": lambda: fd.FreqBehavior.from_frd(ct.frd(plant, omega)),
        "spectra": lambda: fd.FreqBehavior.from_spectra(omega, *spectra(plant, omega, 1), dt=1),
        "records": lambda: fd.FreqBehavior.from_records(*record(plant, 90, 1)[:2], dt=1),
        "hankel": lambda: fd.TimeBehavior(*record(plant, 90, 1)[:2], dt=1),
    }[source]()
    matrix, (u, y, _) = behavior.data_matrix(8), record(plant, 8)
    trajectory = np.r_[u.T.ravel(), y.T.ravel()]
    assert np.linalg.matrix_rank(matrix, 1e-8) == 8 * plant.ninputs + plant.nstates
    assert relative_error(matrix @ np.linalg.lstsq(matrix, trajectory, 1e-10)[0], trajectory) < 1e-9
    assert behavior.is_trajectory(u, y)
    y[0, 4] += 1e-3
    assert not behavior.is_trajectory(u, y)
    assert relative_error(fd.frd_evaluate(behavior, 0.3 + 1.2j), plant(0.3 + 1.2j)) < 1e-9


@pytest.mark.parametrize(
    ("omega", "order"),
    [
        ([0, 1, 2], 5),
        ([1, 2, np.pi], 5),
        ([0, np.pi], 2),
        (np.logspace(-4, 0, 30), 60),
        ([1, 1, -1], 2),
    ],
)
def test_excitation_order_of_an_frf(omega, order):
    frd = ct.frd(TANKS(np.exp(1j * np.array(omega))), omega, dt=1)
    assert fd.FreqBehavior.from_frd(frd).excitation_order() == order


def test_excitation_is_collective():
    omega = np.linspace(0.2, 3, 9)
    U, Y = spectra(TANKS, omega, 1)
    assert fd.FreqBehavior.from_spectra(omega, U, Y, dt=1).excitation_order() == 9
    pieces = [record(TANKS, 12, seed)[:2] for seed in range(4)]
    inputs, outputs = map(list, zip(*pieces, strict=True))
    assert fd.TimeBehavior(inputs[0], outputs[0], dt=1).excitation_order() == 4
    together = fd.TimeBehavior(inputs, outputs, dt=1)
    assert together.excitation_order() == 8
    assert relative_error(fd.frd_evaluate(together, 1j), TANKS(1j)) < 1e-8


def test_an_input_that_is_never_excited_is_refused():
    omega = np.linspace(0.2, 3, 30)
    U = np.array([np.ones(30), np.zeros(30)])
    behavior = fd.FreqBehavior.from_spectra(omega, U, TANKS(np.exp(1j * omega))[:, 0], dt=1)
    with pytest.raises(ValueError, match="have order 0"):
        fd.frd_step_response(behavior)


def test_one_record_of_an_unstable_plant_with_its_transient():
    plant, points = fd.plants.batch_reactor(), np.array([1j, 2, 0.3 - 0.1j])
    behavior = fd.FreqBehavior.from_records(*record(plant, 40)[:2], dt=0.1)
    assert relative_error(fd.frd_evaluate(behavior, points), plant(points)) < 1e-9


def test_noisy_record_gives_a_good_predictor():
    u, y, _ = record(TANKS, 4000)
    behavior = fd.FreqBehavior.from_records(
        u, y + np.random.default_rng(1).normal(0, 0.005, y.shape), dt=1
    )
    true = ct.step_response(TANKS, 100).outputs
    assert relative_error(fd.frd_step_response(behavior, 100).outputs, true) < 0.02


def test_to_frd_gives_the_data_back_with_their_names():
    plant = ct.ss(TANKS, inputs=["a", "b"], outputs=["h1", "h2"])
    frd = noisy(ct.frd(plant, np.linspace(0.01, 3, 80)), 0.01)
    back = fd.FreqBehavior.from_frd(frd).to_frd()
    np.testing.assert_allclose(back.frdata, frd.frdata)
    assert (back.dt, back.input_labels, back.output_labels) == (1, ["a", "b"], ["h1", "h2"])
    omega = np.linspace(0.2, 3, 30)
    for experiments in (1, 3):
        behavior = fd.FreqBehavior.from_spectra(omega, *spectra(TANKS, omega, experiments), dt=1)
        assert relative_error(behavior.to_frd().frdata, ct.frd(TANKS, omega).frdata) < 1e-9


@pytest.mark.parametrize("dt", [0, 0.1])
def test_to_statespace_is_minimal_and_true(dt):
    plant = ct.ss(ct.tf([1, 2], [1, 0.4, 4]) * ct.tf(1, [1, 1]))
    plant = ct.sample_system(plant, dt) if dt else plant
    found = fd.FreqBehavior.from_frd(ct.frd(plant, np.logspace(-2, 1.3, 60))).to_statespace()
    assert (found.nstates, found.dt) == (3, dt)
    assert relative_error(found([1j, 3]), plant([1j, 3])) < 1e-9


def test_reduction_keeps_unstable_modes_and_drops_weak_ones():
    pytest.importorskip("slycot")
    main = ct.ss(np.diag([1.1, 0.8]), [[1], [1]], [[1, 1]], 0, 1)
    behavior = fd.FreqBehavior.from_frd(
        ct.frd(main + ct.ss(0.3, 1, 1e-5, 0, 1), np.linspace(0, 3, 40))
    )
    assert relative_error(behavior.to_statespace(2)([1j, 2]), main([1j, 2])) < 1e-4
    with pytest.raises(ValueError, match="only order 3"):
        behavior.to_statespace(4)


def test_reduction_without_slycot_says_what_to_install(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "slycot", None)
    with pytest.raises(fd.FdwflError, match="pip install slycot"):
        fd.FreqBehavior.from_frd(paper_frd(TANKS)).to_statespace(2)


def test_diagnosis_scores_a_record_and_plots():
    behavior = fd.FreqBehavior.from_frd(noisy(ct.frd(TANKS, np.logspace(-3, 0.4, 150)), 0.02))
    u, y, _ = record(TANKS, 200)
    report = behavior.diagnose(u, y)
    assert (report.order, report.past, report.stability, report.warnings) == (4, 2, "stable", [])
    assert 0.015 < report.held_out_error < 0.025
    assert report.record_error < 0.01 < 0.1 < behavior.diagnose(u, y[::-1]).record_error
    assert "Record error" in str(report)
    assert report.plot().axes.shape == (3, 2)


def test_a_pickled_behavior_simulates_the_same():
    behavior = fd.FreqBehavior.from_frd(noisy(paper_frd(TANKS), 0.01))
    runs = [
        fd.frd_step_response(b, 30).outputs
        for b in (behavior, pickle.loads(pickle.dumps(behavior)))
    ]
    np.testing.assert_allclose(*runs, rtol=1e-12)


@pytest.mark.parametrize(("periods", "seed"), [(5, 0), (5, 1), (50, 2), (100, 3)])
def test_noisy_multisine_records_are_weighed_by_their_white_noise(periods, seed):
    options = {"amplitude": 10, "inputs": 2, "design": "sequential"}
    u = fd.multisine(100, range(50), periods=5 + periods, seed=seed, **options)
    y = np.array([ct.forced_response(TANKS, None, experiment).outputs for experiment in u])
    y += np.random.default_rng(seed).normal(0, 0.1, y.shape)
    behavior = fd.TimeBehavior(u[..., 500:], y[..., 500:], dt=1)
    true = ct.step_response(TANKS, 100).outputs
    assert relative_error(fd.frd_step_response(behavior, 100).outputs, true) < 0.003


def test_a_static_plant_continues_a_past():
    past = {"past_inputs": [1], "past_outputs": [3]}
    found = fd.frd_simulate(ct.frd(ct.tf(3, 1, 1), [0, 1, 2]), None, [1, 2], **past)
    np.testing.assert_allclose(found.outputs, [3, 6])
