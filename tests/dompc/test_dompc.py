import subprocess
import sys

import control as ct
import cvxpy as cp
import numpy as np
import pytest
from truth import model_mpc, noisy, paper_frd, random_plant, tracking

import control_fdwfl as fd
from control_fdwfl.dompc._library import casadi, do_mpc

pytestmark = pytest.mark.filterwarnings("ignore:this tuning", "ignore::FutureWarning")
TANKS, HORIZON = fd.plants.four_tanks(), 12


def true_model(plant):
    model = do_mpc.model.Model("discrete")
    x, u = (
        model.set_variable("_x", "x", plant.nstates),
        model.set_variable("_u", "u", plant.ninputs),
    )
    model.set_rhs("x", casadi.DM(plant.A) @ x + casadi.DM(plant.B) @ u)
    model.setup()
    return model


def stock_mpc(model, outputs, aim):
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=HORIZON, t_step=1)
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts["ipopt.tol"] = 1e-11
    mpc.set_objective(
        casadi.DM(0), casadi.sumsqr(outputs - casadi.DM(aim)) + 0.1 * casadi.sumsqr(model.u.cat)
    )
    mpc.set_rterm(u=0)
    mpc.setup()
    return mpc


def harness(mpc, model, steps=15, estimator=None):
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -0.5, 0.5
    simulator = do_mpc.simulator.Simulator(model)
    simulator.settings.t_step = 1
    simulator.setup()
    estimator = estimator or do_mpc.estimator.StateFeedback(model)
    mpc.x0 = x = np.zeros((model.n_x, 1))
    mpc.set_initial_guess()
    for _ in range(steps):
        x = estimator.make_step(simulator.make_step(mpc.make_step(x)))
    return simulator


def ours(plant=TANKS, reference=(1, 2), **options):
    controller = fd.FreePC(paper_frd(plant), HORIZON, 1, 0.1)
    return fd.dompc.FreePCController(controller, reference=reference, input_reference=0, **options)


@pytest.mark.parametrize("radius", [0.9, 1.05])
@pytest.mark.parametrize("sizes", [(1, 1), (2, 2)])
def test_swaps_for_stock_mpc(sizes, radius):
    plant, aim = (
        random_plant(4, order=3, sizes=sizes, direct=False, radius=radius),
        np.full(sizes[0], 30),
    )
    model = true_model(plant)
    controllers = (
        stock_mpc(model, casadi.DM(plant.C) @ model.x.cat, aim),
        ours(plant, aim, output_map=plant.C),
    )
    expected, found = (harness(mpc, model).data["_u"] for mpc in controllers)
    assert np.isclose(np.abs(expected), 0.5).any()
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_feedthrough_matches_the_exact_model():
    plant = random_plant(5, order=3, sizes=(2, 2), direct=True)
    mpc, state, u = ours(plant), np.zeros(3), np.zeros(2)
    mpc.bounds["upper", "_u", "u"] = 0.3
    for _ in range(6):
        true = model_mpc(
            plant, state, HORIZON, tracking([1, 2], [0, 0], 0.1), lambda y, u: [cp.max(u) <= 0.3]
        )
        u = mpc.make_step(casadi.DM(plant.C @ state + plant.D @ u)).ravel()
        np.testing.assert_allclose(u, true[0][:, 0], atol=1e-6)
        state = plant.A @ state + plant.B @ u


def test_stock_graphics_and_results(tmp_path):
    mpc = ours(output_map=lambda x: x[:2])
    assert isinstance(mpc, do_mpc.controller.MPC) and type(mpc.data) is do_mpc.data.MPCData
    graphics = do_mpc.graphics.default_plot(mpc.data)[2]
    simulator = harness(mpc, true_model(TANKS), 70)
    graphics.plot_results()
    graphics.plot_predictions(t_ind=0)
    np.testing.assert_allclose(mpc.data["_x", "y"], simulator.data["_x"][:, :2])
    np.testing.assert_allclose(mpc.data.prediction(("_x", "y"), 3)[:, 1, 0], mpc.data["_x"][4])
    np.testing.assert_allclose(
        graphics.pred_lines["_u", "u", 1][0].get_ydata()[0], mpc.data["_u"][0, 1]
    )
    assert (mpc.data.prediction(("_tvp", "y[1]_ref")) == 2).all()
    assert mpc.t0 == 70 and mpc.solver_stats["success"] and mpc.data["success"].all()
    do_mpc.data.save_results([mpc, simulator], "run", f"{tmp_path}/")
    loaded = do_mpc.data.load_results(tmp_path / "run.pkl")["mpc"]
    np.testing.assert_array_equal(loaded["_u", "u"], simulator.data["_u"])


def test_sampler_repeats_runs(tmp_path):
    mpc, model = ours(output_map=TANKS.C), true_model(TANKS)

    def run(steps):
        mpc.reset_history()
        harness(mpc, model, steps)
        return mpc.data

    sampler = do_mpc.sampling.Sampler(plan := [{"steps": 4, "id": "0"}, {"steps": 9, "id": "1"}])
    sampler.data_dir = f"{tmp_path}/"
    sampler.set_param(print_progress=False)
    sampler.set_sample_function(run)
    sampler.sample_data()
    handler = do_mpc.sampling.DataHandler(plan)
    handler.data_dir = f"{tmp_path}/"
    first, second = (sample["res"]["_u"] for sample in handler[:])
    assert len(second) == 9
    np.testing.assert_allclose(first, second[:4], atol=1e-12)


def test_three_ways_to_vary_the_reference():
    course = np.outer([0.1, 0.2], np.arange(40) > 8)
    by_template = ours(output_map=TANKS.C)
    template = by_template.get_tvp_template()

    def tvp_fun(time):
        for k in range(HORIZON + 1):
            template["_tvp", k, "y[0]_ref"], template["_tvp", k, "y[1]_ref"] = course[
                :, int(np.ravel(time)[0]) + k
            ]
        return template

    by_template.set_tvp_fun(tvp_fun)
    expected = fd.FreePC(paper_frd(TANKS), HORIZON, 1, 0.1).simulate(
        TANKS, None, course, 0, preview=True
    )
    others = [
        ours(reference=x, output_map=TANKS.C) for x in (course, lambda t: course[:, round(t) :])
    ]
    for mpc in (by_template, *others):
        np.testing.assert_allclose(
            harness(mpc, true_model(TANKS)).data["_u"].T, expected.inputs[:, :15], atol=1e-9
        )


def test_u0_and_x0_give_a_bumpless_start_and_report_the_applied_input():
    level = TANKS.dcgain() @ [1, 2]
    mpc = fd.dompc.FreePCController(fd.FreePC(paper_frd(TANKS), 30), reference=level)
    mpc.x0, mpc.u0 = level, np.array([1.0, 2.0])
    mpc.set_initial_guess()
    np.testing.assert_allclose(mpc.make_step(level), [[1], [2]], atol=1e-8)
    mpc.u0 = np.array([3.0, 2.0])
    mpc.make_step(level + TANKS.C @ TANKS.B @ [2, 0])
    state = np.linalg.solve(np.eye(4) - TANKS.A, TANKS.B @ [1, 2]) + TANKS.B @ [2, 0]
    expected = TANKS.C @ (TANKS.A @ state + TANKS.B @ mpc.data["_u"][-1])
    np.testing.assert_allclose(mpc.data.prediction(("_x", "y"))[:, 1, 0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("message", "action"),
    [
        ("output_map", lambda mpc: mpc.make_step(np.zeros(4))),
        ("output_map", lambda mpc: setattr(mpc, "x0", np.zeros(4))),
        ("rate_weight", lambda mpc: mpc.set_rterm(u=1)),
        ("Q, R", lambda mpc: mpc.set_objective(None, None)),
        ("constraints", lambda mpc: mpc.set_nl_cons("c", None)),
        ("scales", lambda mpc: mpc.scaling.__setitem__(("_u", "u"), 2)),
        ("terminal", lambda mpc: mpc.terminal_bounds.__setitem__(("lower", "y"), 2)),
        ("n_horizon is 12", lambda mpc: mpc.set_param(n_horizon=5)),
        ("n_robust", lambda mpc: setattr(mpc.settings, "n_robust", 1)),
        ("Ipopt", lambda mpc: mpc.settings.set_linear_solver()),
        (r"'_x': \['y'\]", lambda mpc: mpc.bounds.__setitem__(("lower", "_x", "x"), 0)),
        ("template", lambda mpc: mpc.set_tvp_fun(lambda t: [1, 2])),
    ],
)
def test_what_is_not_honoured_is_refused(message, action):
    mpc = ours()
    with pytest.raises(fd.FdwflError, match=message):
        action(mpc)
    mpc.set_param(n_horizon=HORIZON, store_full_solution=False)
    mpc.setup()
    np.testing.assert_allclose(mpc.make_step(np.zeros(2)), ours().make_step(np.zeros(2)))


@pytest.mark.parametrize("direct", [False, True])
def test_stock_mpc_on_the_window_model(direct):
    plant = random_plant(5, order=3, sizes=(2, 2), direct=direct)
    model = fd.dompc.window_model(paper_frd(plant))
    assert np.abs(np.linalg.eigvals(model.sys_A)).max() == pytest.approx(0.9)
    mpc = stock_mpc(model, casadi.vertcat(model.aux["y[0]"], model.aux["y[1]"]), [1, 2])
    simulator = harness(mpc, model, estimator=fd.dompc.WindowEstimator(model, mpc))
    true = fd.FreePC(paper_frd(plant), HORIZON, 1, 0.1, input_bounds=(-0.5, 0.5)).simulate(
        plant, 14, [1, 2], 0
    )
    np.testing.assert_allclose(simulator.data["_u"].T, true.inputs, atol=1e-4)
    np.testing.assert_allclose(simulator.data["_aux", "y[1]"].ravel(), true.outputs[1], atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"output_bounds": (None, 1.5), "terminal_weight": 3},
        {
            "rate_bounds": (-0.2, 0.2),
            "rate_weight": 1,
            "offset_free": True,
            "operating_point": ([1, 1], [0.5, 0]),
        },
    ],
)
def test_compare_tunes_both_alike(options):
    plant = random_plant(5, order=3, sizes=(2, 2), direct=True)
    controller = fd.FreePC(paper_frd(plant), HORIZON, 1, 0.1, input_bounds=(-2, 2), **options)
    result = fd.dompc.compare(
        plant, controller, None, np.outer([1, 2], np.arange(25) > 5), preview=True
    )
    np.testing.assert_allclose(
        result.responses["FreePC"].inputs, result.responses["MPC"].inputs, atol=1e-4
    )
    table = result.to_pandas()
    assert list(table.index) == ["FreePC", "MPC"] and not table["failed steps"].any()
    assert "median step" in str(result) and result.plot().axes.shape == (4, 1)


def test_compare_gives_both_the_same_noise():
    controller = fd.FreePC(noisy(paper_frd(TANKS), 1e-4), 30, 1, 1)
    quiet, loud = (
        fd.dompc.compare(TANKS, controller, 20, [1, 2], noise=x).responses for x in (0, 0.1)
    )
    shaken = np.linalg.norm(loud["MPC"].inputs - quiet["MPC"].inputs)
    assert np.linalg.norm(loud["MPC"].inputs - loud["FreePC"].inputs) < 0.05 * shaken
    with pytest.raises(ValueError, match="2 output"):
        fd.dompc.compare(ct.append(TANKS, TANKS)[:2, :], controller, 20, 0)


def test_imports_are_lazy_and_quiet():
    code = (
        "import sys, control_fdwfl; assert not {'do_mpc', 'casadi', 'cvxpy'} & set(sys.modules);"
        "import control_fdwfl.dompc"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_a_u0_that_is_set_counts_even_if_the_last_run_ended_there():
    controller = fd.FreePC(
        paper_frd(ct.ss(0.5, 0.5, 1, 0, 1)), 8, rate_bounds=(-0.1, 0.1), input_bounds=(0, 1)
    )
    mpc = fd.dompc.FreePCController(controller, reference=2)
    last = [mpc.make_step(1.0) for _ in range(15)][-1]
    mpc.reset_history()
    mpc.u0 = last
    np.testing.assert_allclose([last, mpc.make_step(1.0)], 1)
    with pytest.raises(ValueError, match="finite"):
        mpc.u0 = np.nan
