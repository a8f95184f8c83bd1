/* The controller that freepc.h describes. */

#include "freepc.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "compile without -ffast-math: it removes the checks for NaN, and open bounds are infinite"
#endif

typedef freepc_real real;

#include "vectors.c"

#include "tables.c"

#include "estimator.c"

#include "planner.c"

/* The calls */

void freepc_init(freepc_state *state)
{
    memset(state, 0, sizeof *state);
    copy_values(state->lower, designed_lower, OUTPUT_BOUNDS + NY);
    copy_values(state->upper, designed_upper, OUTPUT_BOUNDS + NY);
    state->iteration_limit = FREEPC_ITERATION_LIMIT;
    freepc_reset(state);
}

void freepc_reset(freepc_state *state)
{
    copy_values(state->last_inputs, origin + INPUT_AT, NU + ND);
    copy_values(state->disturbance, origin + DISTURBANCE_AT, ND);
    set_zero(state->estimate, NX);
    memset(state->is_lost, 0, sizeof state->is_lost);
    memset(&state->warm, 0, sizeof state->warm);
    state->excess_vectors = state->plan_age = state->iterations = 0;
    state->has_estimate = state->has_plan = state->has_reference = state->has_disturbance = 0;
    state->plan_is_finished = state->saw_bad_value = 0;
}

int freepc_start_at(freepc_state *state, const real *input, const real *output,
                    const real *disturbance)
{
    if (!is_usable(input, INPUT_AT, NU) || !is_usable(output, OUTPUT_AT, NY) ||
        !is_usable(disturbance, DISTURBANCE_AT, ND)) {
        return -1;
    }
    freepc_reset(state);
    freepc_set_disturbance(state, disturbance);
    copy_values(state->last_inputs, input, NU);
    copy_values(state->last_inputs + NU, state->disturbance, ND);
    start_estimate(state, handover_map, output);
    return 0;
}

/* Fill in a request. What is not usable is noted, and replaced by the last usable value. */
static void check_request(freepc_state *state, const freepc_course *reference,
                          const freepc_course *input_reference, const freepc_course *disturbance,
                          request *asked)
{
    const int references = samples_that_matter(reference, OUTPUT_AT, NY);
    const int inputs = samples_that_matter(input_reference, INPUT_AT, NU);
    const int disturbances = samples_that_matter(disturbance, DISTURBANCE_AT, ND);
    const request held = {{state->last_reference, 1}, {NULL, 0}, {state->disturbance, 1}, 0};
    *asked = held;
    if (references > 0) {
        asked->reference.values = reference->values;
        asked->reference.samples = references;
        copy_values(state->last_reference, reference->values, NY);
        state->has_reference = 1;
    }
    if (inputs > 0) {
        asked->input_reference.values = input_reference->values;
        asked->input_reference.samples = inputs;
    }
    if (disturbances > 0) {
        asked->disturbance.values = disturbance->values;
        asked->disturbance.samples = disturbances;
        freepc_set_disturbance(state, disturbance->values);
    }
    if (references == 0 || (input_reference != NULL && inputs == 0) ||
        (ND > 0 && (disturbance != NULL ? disturbances == 0 : !state->has_disturbance))) {
        state->saw_bad_value = 1;
    }
}

int freepc_step_preview(freepc_state *state, const real *output, const freepc_course *reference,
                        const freepc_course *input_reference, const freepc_course *disturbance,
                        real *input)
{
    request asked;
    int status = FREEPC_FALLBACK;
    check_request(state, reference, input_reference, disturbance, &asked);
    correct_estimate(state, output);
    state->iterations = 0;
    if (state->plan_age + 1 < FREEPC_HORIZON) {
        state->plan_age++;
    }
    if (state->has_reference) {
        status = make_plan(state, &asked);
    }
    for (int i = 0; i < NU; i++) {
        input[i] = state->last_inputs[i] = planned_input(state, i);
    }
    copy_values(state->last_inputs + NU, state->disturbance, ND);
    predict_estimate(state);
    if (state->saw_bad_value) {
        state->saw_bad_value = 0;
        return FREEPC_FALLBACK;
    }
    return status;
}

int freepc_step(freepc_state *state, const real *output, const real *reference, real *input)
{
    const freepc_course constant = {reference, 1};
    return freepc_step_preview(state, output, &constant, NULL, NULL, input);
}

void freepc_set_disturbance(freepc_state *state, const real *disturbance)
{
    if (!is_usable(disturbance, DISTURBANCE_AT, ND)) {
        state->saw_bad_value = 1;
        return;
    }
    for (int i = 0; i < ND; i++) {
        state->disturbance[i] = disturbance[i];
    }
    state->has_disturbance = 1;
}

void freepc_set_applied_input(freepc_state *state, const real *input)
{
    if (is_usable(input, INPUT_AT, NU)) {
        replace_last_input(state, input);
    } else {
        state->saw_bad_value = 1;
    }
}

void freepc_mark_lost(freepc_state *state, int output)
{
    if (0 <= output && output < NY) {
        state->is_lost[output] = 1;
    } else {
        state->saw_bad_value = 1;
    }
}

static int replace_bounds(freepc_state *state, int first, int count, const real *lower,
                          const real *upper)
{
    for (int i = 0; i < count; i++) {
        const real below = lower ? lower[i] : -UNBOUNDED, above = upper ? upper[i] : UNBOUNDED;
        const int signal = (first == OUTPUT_BOUNDS ? OUTPUT_AT : INPUT_AT) + i;
        /* What is nearest to rest within the bounds must be a usable value, or no change at all. */
        const real nearest = clip(first == RATE_BOUNDS ? 0 : origin[signal], below, above);
        if (!(below <= above) ||
            (first == RATE_BOUNDS ? nearest != 0 : !is_usable(&nearest, signal, 1))) {
            return -1;
        }
    }
    for (int i = 0; i < count; i++) {
        state->lower[first + i] = lower ? lower[i] : -UNBOUNDED;
        state->upper[first + i] = upper ? upper[i] : UNBOUNDED;
    }
    return 0;
}

int freepc_set_input_bounds(freepc_state *state, const real *lower, const real *upper)
{
    return replace_bounds(state, INPUT_BOUNDS, NU, lower, upper);
}

int freepc_set_rate_bounds(freepc_state *state, const real *lower, const real *upper)
{
    return replace_bounds(state, RATE_BOUNDS, NU, lower, upper);
}

int freepc_set_output_bounds(freepc_state *state, const real *lower, const real *upper)
{
    return replace_bounds(state, OUTPUT_BOUNDS, NY, lower, upper);
}

int freepc_set_iteration_limit(freepc_state *state, int limit)
{
    if (limit < 0) {
        return -1;
    }
    state->iteration_limit = limit;
    return 0;
}

int freepc_iterations(const freepc_state *state)
{
    return state->iterations;
}
