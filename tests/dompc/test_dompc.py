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
    mpc = fd.dompc.FreePCController(fd.FreePC(paper_frd(TANKS), 30, 1, 0.1), reference=level)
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
        (r"n_horizon is 12.*horizon = n_horizon \+ 1", lambda mpc: mpc.set_param(n_horizon=5)),
        ("n_robust", lambda mpc: setattr(mpc.settings, "n_robust", 1)),
        ("Ipopt", lambda mpc: mpc.settings.set_linear_solver()),
        (r"'_x': \['y'\]", lambda mpc: mpc.bounds.__setitem__(("lower", "_x", "x"), 0)),
        ("finite", lambda mpc: mpc.make_step([np.nan, None])),
        ("every output", lambda mpc: setattr(mpc, "x0", [1, None])),
        ("opt_x_num_unscaled", lambda mpc: setattr(mpc, "opt_x_num_unscaled", 0)),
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
        {"moves": 4},
        {"moves": [1, 2, 9], "rate_bounds": (-0.3, 0.3), "output_bounds": (None, 1.5)},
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
    # Any estimator must heed the sensors of an unstable plant.
    plant = random_plant(5, order=3, sizes=(2, 2), direct=False, radius=1.1)
    controller = fd.FreePC(paper_frd(plant), HORIZON, 1, 0.1)
    quiet, loud = (
        fd.dompc.compare(plant, controller, 20, [1, 2], noise=x).responses for x in (0, 0.1)
    )
    shaken = np.linalg.norm(loud["MPC"].inputs - quiet["MPC"].inputs)
    assert shaken > 0.01
    assert np.linalg.norm(loud["MPC"].inputs - loud["FreePC"].inputs) < 0.01 * shaken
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
        paper_frd(ct.ss(0.5, 0.5, 1, 0, 1)), 8, R=0.1, rate_bounds=(-0.1, 0.1), input_bounds=(0, 1)
    )
    mpc = fd.dompc.FreePCController(controller, reference=2)
    last = [mpc.make_step(1.0) for _ in range(15)][-1]
    mpc.reset_history()
    mpc.u0 = last
    np.testing.assert_allclose([last, mpc.make_step(1.0)], 1)
    with pytest.raises(ValueError, match="finite"):
        mpc.u0 = np.nan


def test_one_more_step_of_horizon_plans_as_stock_mpc_with_a_terminal_cost():
    plant = random_plant(4, order=3, sizes=(2, 2), direct=False)
    model = true_model(plant)
    stock = do_mpc.controller.MPC(model)
    stock.set_param(n_horizon=3, t_step=1)
    stock.settings.supress_ipopt_output()
    cost = casadi.sumsqr(casadi.DM(plant.C) @ model.x.cat - 0.3)
    stock.set_objective(mterm=cost, lterm=cost)
    stock.set_rterm(u=0.5)
    stock.setup()
    expected = harness(stock, model, 8).data["_u"]
    errors = []
    for horizon in (4, 3):
        freepc = fd.FreePC(paper_frd(plant), horizon, 1, 0, rate_weight=0.5)
        mpc = fd.dompc.FreePCController(freepc, reference=0.3, output_map=plant.C)
        errors.append(np.abs(harness(mpc, model, 8).data["_u"] - expected).max())
    assert errors[0] < 1e-5 and errors[1] > 1e-3


@pytest.mark.parametrize(
    "form", [{}, {"moves": [1, 3, 8]}, {"lambda_g": 0.01}, {"constraints": lambda y, u: []}]
)
def test_the_plan_and_the_iterations_are_where_do_mpc_has_them(form):
    freepc = fd.FreePC(paper_frd(TANKS), HORIZON, 1, 0.01, input_bounds=(-3, 3), **form)
    mpc = fd.dompc.FreePCController(freepc, reference=[0.5, 0.6])
    mpc.settings.store_solver_stats = ["iter_count"]
    mpc.make_step(np.zeros(2))
    freepc.step([0, 0], [0.5, 0.6])
    planned = np.hstack(mpc.opt_x_num_unscaled["_u", :, 0, "u"])
    np.testing.assert_allclose(planned, freepc.plan.inputs, atol=1e-5)
    np.testing.assert_allclose(mpc.data.prediction(("_u", "u"))[..., 0], planned)
    assert mpc.data["iter_count"].item() == mpc.solver_stats["iter_count"] > 0
    if "moves" in form:
        np.testing.assert_allclose(planned[:, 4:], planned[:, [-1] * 8])


@pytest.mark.parametrize(
    ("labels", "variables"),
    [
        (["u[0]", "u[1]", "valve"], ["u", "valve"]),
        (["a[0]", "b[0]", "b[1]"], ["a", "b"]),
        (["u[0]", "valve", "u[1]"], ["u[0]", "valve", "u[1]"]),
        (["u[1]", "u[2]", "valve"], ["u[1]", "u[2]", "valve"]),
    ],
)
def test_vectors_are_grouped_among_scalars(labels, variables):
    plant = ct.ss(0.5, [[1, 2, 3]], 1, 0, 1, inputs=labels, outputs="level")
    assert fd.dompc.window_model(paper_frd(plant)).u.keys()[1:] == variables
    mpc = fd.dompc.FreePCController(fd.FreePC(paper_frd(plant), 5, 1, 0.1), reference=100)
    assert mpc.model.u.keys()[1:] == variables
    for k, label in enumerate(labels):
        mpc.bounds["upper", "_u", label] = k + 1
    np.testing.assert_allclose(mpc.make_step(0).ravel(), [1, 2, 3])


def masked_first(values):
    return np.ma.array(values, mask=np.arange(len(values)) == 0)[:, None]


@pytest.mark.parametrize(
    ("output_map", "handed", "lost"),
    [
        (None, lambda x: None, [True, True]),
        (None, lambda x: [[None], [TANKS.C[1] @ x]], [True, False]),
        (None, lambda x: masked_first(TANKS.C @ x), [True, False]),
        (TANKS.C, masked_first, [True, False]),
        (TANKS.C, lambda x: [*x[:3], None], [False, False]),
        (lambda x: TANKS.C @ x, masked_first, [True, True]),
    ],
)
def test_lost_samples_are_bridged(output_map, handed, lost):
    whole, gappy = ours(output_map=TANKS.C), ours(output_map=output_map)
    x = np.zeros(4)
    for k in range(8):
        complete = TANKS.C @ x if output_map is None else x
        u = gappy.make_step(handed(x) if k in (0, 3, 4) else complete)
        np.testing.assert_allclose(u, whole.make_step(x), atol=1e-7)
        x = TANKS.A @ x + TANKS.B @ u.ravel()
    np.testing.assert_allclose(gappy.data["_x"], whole.data["_x"], atol=1e-7)
    assert np.isnan(gappy.data["_y"][3]).tolist() == lost


def test_an_output_map_that_returns_nothing_is_no_lost_sample():
    with pytest.raises(ValueError, match="returned None"):
        ours(output_map=lambda x: None).make_step(np.zeros(4))


def test_each_run_starts_from_the_history_of_the_given_controller():
    freepc = fd.FreePC(paper_frd(TANKS), HORIZON, 1, 0.1, rate_bounds=(-0.1, 0.1))
    level = TANKS.dcgain() @ [1, 2]
    freepc.reset([1, 2], level)
    mpc = fd.dompc.FreePCController(freepc, reference=0)
    for _ in range(2):
        np.testing.assert_allclose(mpc.make_step(level).ravel(), [0.9, 1.9])
        mpc.reset_history()


def test_compare_shares_a_load_between_redundant_inputs_alike():
    plant = ct.ss(np.diag([0.8, 0.5]), np.diag([0.2, 0.5]), [[1, 1]], 0, 1)
    controller = fd.FreePC(paper_frd(plant), 8, 1, 1, input_bounds=([-0.1, -5], [0.1, 5]))
    runs = fd.dompc.compare(plant, controller, 10, 1).responses
    np.testing.assert_allclose(runs["FreePC"].inputs, runs["MPC"].inputs, atol=1e-3)


DELAYED_MASS = ct.ss([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 0]], [[0], [0], [1]], [1, 0, 0], 0, 0.1)
CART_WITH_TILT = ct.ss(
    [[-2, 0, 0], [1, 0, 0], [0, 50, 0]], [[4], [0], [0]], np.eye(3)[1:], 0
).sample(0.25)


@pytest.mark.parametrize(("plant", "aim"), [(DELAYED_MASS, [1]), (CART_WITH_TILT, [0, 100])])
def test_the_window_model_of_noisy_data_steers_integrators(plant, aim):
    data = noisy(ct.frd(plant, np.geomspace(0.01, 2.5, 100) / plant.dt), 0.02)
    model = fd.dompc.window_model(data)
    mpc = stock_mpc(model, model.x["y"], aim)
    mpc.set_initial_guess()
    estimator = fd.dompc.WindowEstimator(model, mpc)
    x, window = np.zeros(plant.nstates), estimator.x0
    for _ in range(70):
        x = plant.A @ x + plant.B @ mpc.make_step(window).ravel()
        window = estimator.make_step(plant.C @ x)
    assert np.abs(plant.C @ x - aim).max() < 0.02 * max(aim)
