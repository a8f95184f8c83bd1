/* What a plan is to follow at each sample: the steady signals that hold the reference. */

#include "signals.c"
#include "solver.c"

/* The places of the bounds in state->lower and state->upper. */
enum { INPUT_BOUNDS = 0, RATE_BOUNDS = NU, OUTPUT_BOUNDS = 2 * NU };

/* Usable courses in the user's units. An input reference of no samples is none. */
typedef struct {
    freepc_course reference, input_reference, disturbance;
    int allocates; /* redundant inputs share their steady load within the bounds */
} request;

/* The places in a scaled target. */
enum { TARGET_U = 0, TARGET_Y = NU, TARGET_D = NU + NY, TARGET_SIZE = NU + NY + ND };

#if SPARE_WAYS > 0
/* Shift steady inputs between redundant actuators, as little as it takes to respect the bounds.
 * Those are soft here, since a reference may be out of reach. */
static void allocate(const freepc_state *state, real *u)
{
    enum { ITERATIONS_PER_INPUT = 10 }; /* it takes about one */
    real lower[NU], upper[NU], forces[NU], rates[NU], directions[SPARE_WAYS * SPARE_WAYS];
    real v[SPARE_WAYS], along[SPARE_WAYS], motion[SPARE_WAYS], spare[SPARE_WAYS];
    real triangle[SPARE_WAYS * (SPARE_WAYS + 1) / 2];
    int pinned_rows[SPARE_WAYS], counts[2] = {0, 0};
    signed char sides[NU] = {0};
    qp_problem qp;
    for (int i = 0; i < NU; i++) {
        lower[i] = scaled(state->lower[INPUT_BOUNDS + i], INPUT_AT + i) - u[i];
        upper[i] = scaled(state->upper[INPUT_BOUNDS + i], INPUT_AT + i) - u[i];
    }
    qp.unknowns = SPARE_WAYS;
    qp.rows = NU;
    qp.first_soft = 0;
    qp.entries = spare_directions;
    qp.starts = spare_starts;
    qp.order = spare_order;
    qp.look_ahead = 0;
    qp.compliance = spare_compliance;
    qp.lower = lower;
    qp.upper = upper;
    qp.directions = directions;
    qp.triangle = triangle;
    qp.pinned_rows = pinned_rows;
    qp.sides = sides;
    qp.counts = counts;
    qp.v = v;
    qp.forces = forces;
    qp.rates = rates;
    qp.along = along;
    qp.motion = motion;
    qp.spare = spare;
    qp.iterations_left = ITERATIONS_PER_INPUT * NU;
    if (qp_solve(&qp) == QP_SOLVED) {
        for (int i = 0; i < NU; i++) {
            u[i] += row_times(&qp, i, v);
        }
    }
}
#endif

/* Find the target of sample k of the horizon. */
static void find_target(const freepc_state *state, const request *asked, int k, real *target)
{
    enum { GIVEN = LOADS + NY + ND };
    real given[GIVEN], *reference = given + LOADS, *disturbance = reference + NY;
    copy_values(given, state->estimate + NX - LOADS, LOADS);
    scale_sample(reference, sample_at(asked->reference, k, NY), OUTPUT_AT, NY);
    scale_sample(disturbance, sample_at(asked->disturbance, k, ND), DISTURBANCE_AT, ND);
    copy_values(target + TARGET_Y, reference, NY);
    copy_values(target + TARGET_D, disturbance, ND);
    if (asked->input_reference.samples > 0) {
        scale_sample(target + TARGET_U, sample_at(asked->input_reference, k, NU), INPUT_AT, NU);
        return;
    }
    /* A constant reference that cannot be held is replaced by the nearest one that can. */
    for (int i = 0; i < (asked->reference.samples == 1 ? NU + NY : NU); i++) {
        target[i] = dot(steady_map + i * GIVEN, given, GIVEN);
    }
#if SPARE_WAYS > 0
    if (asked->allocates) {
        allocate(state, target + TARGET_U);
    }
#endif
}
