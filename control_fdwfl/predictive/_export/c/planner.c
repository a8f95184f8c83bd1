/* From the estimate and the request to a plan within the bounds. */

#include "optimum.c"

/* Limits are widened by this share of a row's value. Otherwise round-off would make bounds that
 * just touch, such as a rate limit that ends on an input bound, look as if they crossed. */
#define LIMIT_MARGIN ((real)(IS_FLOAT ? 5e-7 : 1e-13))
/* A soft row is not reported as broken within this share of the largest excess. */
#define NO_VIOLATION ((real)1e-5)

/* While the solver catches up, the rest of the last plan is safest, since it meets the bounds. But
 * it knows nothing of new samples, so from this age on even an unfinished plan is better. */
#define STALE_AT (FREEPC_HORIZON < 10 ? FREEPC_HORIZON - 1 : 9)

typedef struct {
    real held[HELD_SIZE];
    int is_previewed;
    real excess; /* by which the optimum without bounds breaks them most */
} situation;

/* Give the rows first, first + stride, ... before `end` these scaled bounds, as limits on row . v.
 * Inputs need their value even without a bound. */
static void limit_rows(freepc_state *state, situation *now, int first, int stride, int end,
                       real lower, real upper)
{
    const int is_needed = first < RATES_FROM || lower > -UNBOUNDED || upper < UNBOUNDED;
    real excess = now->excess;
    for (int row = first; row < end; row += stride) {
        real below = -UNBOUNDED, above = UNBOUNDED;
        if (is_needed) {
            real value = held_value(row, now->held);
            if (now->is_previewed) {
                value += state->work.values[row];
            }
            const real margin = LIMIT_MARGIN * magnitude(value);
            state->work.values[row] = value;
            below = lower * row_scale[row] - value - margin;
            above = upper * row_scale[row] - value + margin;
            excess = larger(excess, larger(below, -above));
        }
        state->work.lower[row] = below;
        state->work.upper[row] = above;
    }
    now->excess = excess;
}

static void limit_all_rows(freepc_state *state, situation *now)
{
    const real *lower = state->lower, *upper = state->upper;
    for (int i = 0; i < NU; i++) {
        const real last = state->last_inputs[i], per_unit = inverse_units[INPUT_AT + i];
        const real fall = per_unit * lower[RATE_BOUNDS + i];
        const real rise = per_unit * upper[RATE_BOUNDS + i];
        /* The first change may bring an input that is out of bounds back at once. */
        const real jump = per_unit * (clip(last, lower[i], upper[i]) - last);
        limit_rows(state, now, i, NU, RATES_FROM, scaled(lower[i], INPUT_AT + i),
                   scaled(upper[i], INPUT_AT + i));
        limit_rows(state, now, RATES_FROM + i, NU, RATES_FROM + NU, -larger(-fall, -jump),
                   larger(rise, jump));
        limit_rows(state, now, RATES_FROM + NU + i, NU, OUTPUTS_FROM, fall, rise);
    }
    for (int i = 0; i < NY; i++) {
        /* Output bounds apply from the first sample that an input can still change. */
        const int reached = OUTPUTS_FROM + (int)first_reached[i] * NY;
        limit_rows(state, now, OUTPUTS_FROM + i, NY, reached, -UNBOUNDED, UNBOUNDED);
        limit_rows(state, now, reached + i, NY, TERMINAL_FROM,
                   scaled(lower[OUTPUT_BOUNDS + i], OUTPUT_AT + i),
                   scaled(upper[OUTPUT_BOUNDS + i], OUTPUT_AT + i));
    }
    limit_rows(state, now, TERMINAL_FROM, 1, FREEPC_ROWS, 0, 0);
}

static void find_limits(freepc_state *state, const request *asked, situation *now)
{
    copy_values(now->held, state->estimate, NX);
    scale_sample(now->held + HELD_INPUT, state->last_inputs, INPUT_AT, NU);
    find_target(state, asked, 0, now->held + HELD_TARGET);
    now->is_previewed = asked->reference.samples > 1 || asked->input_reference.samples > 1 ||
                        asked->disturbance.samples > 1;
    if (now->is_previewed) {
        find_previewed_values(state, asked, now->held + HELD_TARGET);
    }
    now->excess = 0;
    limit_all_rows(state, now);
}

static void set_up_problem(freepc_state *state, qp_problem *qp)
{
    qp->unknowns = NV;
    qp->rows = FREEPC_ROWS;
    qp->entries = row_entries;
    qp->starts = row_starts;
    qp->order = row_order;
    qp->look_ahead = NU; /* one move */
    qp->compliance = row_compliance;
    qp->lower = state->work.lower;
    qp->upper = state->work.upper;
    qp->v = state->work.v;
    qp->forces = state->work.forces;
    qp->rates = state->work.values + OUTPUTS_FROM; /* the limits have all that is needed of these */
    qp->along = state->work.along;
    qp->motion = state->work.motion;
    qp->spare = state->work.spare;
    qp->iterations_left = state->iteration_limit;
    qp->first_soft = FREEPC_ROWS;
    qp->directions = state->warm.directions;
    qp->triangle = state->warm.triangle;
    qp->pinned_rows = state->warm.pinned_rows;
    qp->sides = state->warm.sides;
    qp->counts = state->warm.counts;
}

static int breaks_soft_rows(const qp_problem *qp, real tolerance)
{
    for (int row = OUTPUTS_FROM; row < FREEPC_ROWS; row++) {
        if (magnitude(qp->forces[row]) * compliance_of(qp, row) > tolerance) {
            return 1;
        }
    }
    return 0;
}

/* Input and rate bounds can always be met, so a conflict among them is round-off that the margin
 * did not cover, as with a rate bound of zero. Widen them further; the input is clipped anyway. */
static void widen_hard_limits(const freepc_state *state, qp_problem *qp, real excess)
{
    real size = excess;
    for (int row = 0; row < NV; row++) {
        size = larger(size, magnitude(state->work.values[row]));
    }
    for (int row = 0; row < OUTPUTS_FROM; row++) {
        qp->lower[row] -= DRIFTED_ABOVE * size;
        qp->upper[row] += DRIFTED_ABOVE * size;
    }
}

/* Meet all bounds, or else relax the soft ones. Set `status` if they are broken. */
static qp_result solve_best(freepc_state *state, qp_problem *qp, real excess, int *status)
{
    int *conflict_rows = state->warm.conflict_rows;
    real *conflict_weights = state->warm.conflict_weights;
    qp_result result;
    if (!qp_has_conflict(qp, conflict_rows, conflict_weights, state->warm.conflict_size)) {
        if (state->warm.is_relaxed) {
            start_cold(qp);
        }
        state->warm.is_relaxed = state->warm.conflict_size = 0;
        result = qp_solve(qp);
        if (result == QP_SOLVED || result == QP_UNFINISHED) {
            return result;
        }
        if (result == QP_INFEASIBLE) {
            state->warm.conflict_size = qp_find_conflict(qp, conflict_rows, conflict_weights);
        }
        start_cold(qp);
    }
    state->warm.is_relaxed = 1;
    qp->first_soft = OUTPUTS_FROM;
    result = qp_solve(qp);
    if (result == QP_INFEASIBLE) {
        widen_hard_limits(state, qp, excess);
        result = qp_solve(qp);
    }
    if (result == QP_INFEASIBLE || result == QP_FAILED) {
        /* Bounds far out of reach, as on an unstable plant that has escaped, are beyond the
         * solver's digits. The inputs should still push the right way, so keep just
         * their bounds. */
        start_cold(qp);
        for (int row = OUTPUTS_FROM; row < FREEPC_ROWS; row++) {
            qp->lower[row] = -UNBOUNDED;
            qp->upper[row] = UNBOUNDED;
        }
        *status = FREEPC_RELAXED;
        return qp_solve(qp);
    }
    if (result == QP_SOLVED && breaks_soft_rows(qp, NO_VIOLATION * excess)) {
        *status = FREEPC_RELAXED;
    }
    return result;
}

/* Keep the planned inputs, in the user's units, unless one is not usable. Return whether kept. */
static int keep_plan(freepc_state *state, const qp_problem *qp)
{
    real *plan = state->work.spare;
    for (int row = 0; row < NV; row++) {
        const int i = row % NU;
        const real u = (state->work.values[row] + row_times(qp, row, qp->v)) / row_scale[row];
        if (!(magnitude(u) < LARGEST_VALUE)) {
            return 0;
        }
        plan[row] = origin[INPUT_AT + i] + u / inverse_units[INPUT_AT + i];
        if (qp->sides[row] != INACTIVE) {
            /* An input at its bound is exactly there. */
            plan[row] = qp->sides[row] == AT_LOWER ? state->lower[i] : state->upper[i];
        }
    }
    copy_values(state->plan, plan, NV);
    state->has_plan = 1;
    state->plan_age = 0;
    return 1;
}

/* Replace the plan, unless the solver fails, and return the status. */
static int make_plan(freepc_state *state, const request *asked)
{
    situation now;
    qp_problem qp;
    int status = FREEPC_OPTIMAL;
    qp_result result = QP_SOLVED;

    find_limits(state, asked, &now);
    if (SPARE_WAYS > 0 && now.excess > 0 && asked->input_reference.samples == 0) {
        /* Redundant inputs share their steady load anew before a plan with active bounds. */
        request allocated = *asked;
        allocated.allocates = 1;
        find_limits(state, &allocated, &now);
    }
    set_up_problem(state, &qp);
    if (now.excess <= 0) {
        start_cold(&qp); /* v = 0 */
    } else {
        result = solve_best(state, &qp, now.excess, &status);
        state->iterations = state->iteration_limit - qp.iterations_left;
    }
    if (result == QP_SOLVED && keep_plan(state, &qp)) {
        state->plan_is_finished = 1;
        return status;
    }
    if (result == QP_UNFINISHED && !(state->plan_is_finished && state->plan_age < STALE_AT) &&
        keep_plan(state, &qp)) {
        state->plan_is_finished = 0;
    }
    return FREEPC_FALLBACK;
}

/* Return the plan's input for this sample, within the bounds. Without a plan, hold the last. */
static real planned_input(const freepc_state *state, int i)
{
    const real last = state->last_inputs[i];
    real u = last;
    if (state->has_plan) {
        int move = 0;
        while (move_ends[move] <= state->plan_age) {
            move++;
        }
        u = state->plan[move * NU + i];
    }
    /* Input bounds win over rate bounds. */
    u = clip(u, last + state->lower[RATE_BOUNDS + i], last + state->upper[RATE_BOUNDS + i]);
    return clip(u, state->lower[INPUT_BOUNDS + i], state->upper[INPUT_BOUNDS + i]);
}
