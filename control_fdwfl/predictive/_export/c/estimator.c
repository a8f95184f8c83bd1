/* The Kalman filter. Between steps, state->estimate is the prediction for the next sample.
 *
 * Its gain is constant, except from a lost sample until the error's covariance has settled again.
 * The excess over the steady covariance is kept as the sum of e e' over a few vectors e. Unlike the
 * covariance itself, that stays positive in float, and costs little after a short gap.
 */

#include "signals.c"

/* A variance that has grown by more in a gap is scaled back: the next sample would shrink it by
 * more digits than there are. */
#define MOST_GROWTH ((real)(IS_FLOAT ? 1e8 : 1e20))

/* Scale an output, and take out the feedthrough of the last inputs. */
static void read_outputs(const freepc_state *state, const real *output, real *y)
{
    real drive[NU + ND];
    scale_sample(drive, state->last_inputs, INPUT_AT, NU + ND);
    for (int i = 0; i < NY; i++) {
        y[i] = scaled(output[i], OUTPUT_AT + i) - dot(model_d + i * (NU + ND), drive, NU + ND);
    }
}

/* Start the filter from this output and the last inputs, by `resting_map` or `handover_map`. */
static void start_estimate(freepc_state *state, const real *map, const real *output)
{
    real sample[NY + NU + ND];
    read_outputs(state, output, sample);
    scale_sample(sample + NY, state->last_inputs, INPUT_AT, NU + ND);
    multiply(state->estimate, map, NX, NY + NU + ND, sample, NY + NU + ND);
    state->has_estimate = 1;
}

static void correct_steadily(real *x, const real *y)
{
    real innovation[NY];
    for (int i = 0; i < NY; i++) {
        innovation[i] = y[i] - dot(model_c + i * NX, x, NX);
    }
    for (int i = 0; i < NX; i++) {
        x[i] += dot(filter_gain + i * NY, innovation, NY);
    }
}

static inline real *excess_vector(freepc_state *state, int k)
{
    return state->excess + k * NX;
}

/* Correct the estimate and the excess by output i, in Potter's form. */
static void correct_by_one(freepc_state *state, int i, real y)
{
    const real *c = model_c + i * NX, *steady_gain = single_gains + i * NX;
    real seen[NX + 1], spread[NX + 1] = {0};
    multiply(seen, state->excess, state->excess_vectors, NX, c, NX);
    for (int k = 0; k < state->excess_vectors; k++) {
        add_scaled(spread, seen[k], excess_vector(state, k), NX);
    }
    const real steady = innovation_variances[i];
    const real variance = steady + dot(seen, seen, state->excess_vectors);
    const real shrink = square_root(steady / variance);
    const real surprise = (y - dot(c, state->estimate, NX)) / variance;
    add_scaled(state->estimate, surprise * steady, steady_gain, NX);
    add_scaled(state->estimate, surprise, spread, NX);
    for (int k = 0; k < state->excess_vectors; k++) {
        add_scaled(excess_vector(state, k), -seen[k] / (variance * (1 + shrink)), spread, NX);
        add_scaled(excess_vector(state, k), -seen[k] * shrink, steady_gain, NX);
    }
}

/* Add to the excess what output i would have taken off the covariance. */
static void go_without(freepc_state *state, int i)
{
    real *added = excess_vector(state, state->excess_vectors);
    set_scaled(added, square_root(innovation_variances[i]), single_gains + i * NX, NX);
    if (state->excess_vectors < NX) {
        state->excess_vectors++;
        return;
    }
    /* Rotate the vectors into a triangle, which leaves nothing of the last one. */
    for (int k = 0; k < NX; k++) {
        for (int later = k + 1; later <= NX; later++) {
            real *kept = excess_vector(state, k), *cleared = excess_vector(state, later);
            const real size = larger(magnitude(kept[k]), magnitude(cleared[k]));
            if (size > 0) {
                const real x = kept[k] / size, y = cleared[k] / size;
                const real length = square_root(x * x + y * y);
                rotate_all(kept + k, cleared + k, x / length, y / length, NX - k);
                cleared[k] = 0;
            }
        }
    }
}

/* Correct by the outputs that were seen, and move the excess on by one sample. The steady gain
 * would overreact to the error that a gap lets grow. */
static void bridge(freepc_state *state, const real *y, int lost)
{
    const real none[NU + ND] = {0};
    real growth = 0;
    for (int i = 0; i < NY; i++) {
        if (state->is_lost[i]) {
            go_without(state, i);
        } else {
            correct_by_one(state, i, y[i]);
        }
    }
    for (int k = 0; k < state->excess_vectors; k++) {
        advance(excess_vector(state, k), none);
    }
    for (int i = 0; i < NX; i++) {
        real variance = 0;
        for (int k = 0; k < state->excess_vectors; k++) {
            variance += excess_vector(state, k)[i] * excess_vector(state, k)[i];
        }
        growth = larger(growth, variance / error_variances[i]);
    }
    if (growth > MOST_GROWTH) {
        const real back = square_root(MOST_GROWTH / growth);
        set_scaled(state->excess, back, state->excess, state->excess_vectors * NX);
    }
    if (lost == 0 && !(growth > SETTLED_WITHIN)) {
        state->excess_vectors = 0;
    }
}

/* Turn the prediction into the estimate of the present. */
static void correct_estimate(freepc_state *state, const real *output)
{
    real seen[NY], y[NY];
    int lost = 0;
    for (int i = 0; i < NY; i++) {
        if (output == NULL) {
            state->is_lost[i] = 1;
        } else if (!state->is_lost[i] && !is_usable(output + i, OUTPUT_AT + i, 1)) {
            state->is_lost[i] = state->saw_bad_value = 1;
        }
        if (state->is_lost[i]) {
            seen[i] = origin[OUTPUT_AT + i];
            lost++;
        } else {
            seen[i] = output[i];
        }
    }
    if (!state->has_estimate) {
        start_estimate(state, resting_map, seen);
    }
    read_outputs(state, seen, y);
    if (lost > 0 || state->excess_vectors > 0) {
        bridge(state, y, lost);
    } else {
        correct_steadily(state->estimate, y);
    }
    memset(state->is_lost, 0, sizeof state->is_lost);
}

/* Turn the estimate into the next prediction. One that has run away makes the filter start anew. */
static void predict_estimate(freepc_state *state)
{
    real drive[NU + ND];
    scale_sample(drive, state->last_inputs, INPUT_AT, NU + ND);
    advance(state->estimate, drive);
    for (int i = 0; i < NX; i++) {
        if (!(magnitude(state->estimate[i]) < LARGEST_VALUE)) {
            state->excess_vectors = state->has_estimate = 0;
            state->saw_bad_value = 1;
        }
    }
}

/* Mend the prediction, for an input that was applied in place of the last one. */
static void replace_last_input(freepc_state *state, const real *input)
{
    for (int j = 0; j < NU; j++) {
        const real change = (input[j] - state->last_inputs[j]) * inverse_units[INPUT_AT + j];
        for (int i = 0; i < NX; i++) {
            state->estimate[i] += model_b[i * (NU + ND) + j] * change;
        }
        state->last_inputs[j] = input[j];
    }
}
