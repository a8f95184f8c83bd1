/* The Kalman filter. Between steps, state->estimate is the prediction for the next sample.
 *
 * Its gain is constant, except from a lost sample until the error's covariance has settled again.
 * The sensors' noise is the unit of that covariance.
 */

#include "signals.c"

/* A covariance that has grown by more in a gap is scaled back: the next sample would shrink it by
 * more digits than there are. */
#define MOST_GROWTH ((real)(IS_FLOAT ? 1e4 : 1e12))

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

/* Correct the estimate and its covariance by one output, in Joseph's form. */
static void correct_by_one(real *x, real *covariance, const real *c, real y)
{
    real spread[NX + 1] = {0}, gain[NX + 1] = {0};
    for (int i = 0; i < NX; i++) {
        spread[i] = dot(covariance + i * NX, c, NX);
    }
    set_scaled(gain, 1 / (1 + larger(dot(c, spread, NX), 0)), spread, NX);
    add_scaled(x, y - dot(c, x, NX), gain, NX);
    for (int i = 0; i < NX; i++) {
        real *row = covariance + i * NX;
        add_scaled(row, -gain[i], spread, NX);
        add_scaled(row, gain[i] - dot(row, c, NX), gain, NX);
    }
}

/* Move a symmetric matrix X on by one sample, to A X A'. */
static void advance_square(real *square)
{
    const real none[NU + ND] = {0};
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0; i < NX; i++) {
            advance(square + i * NX, none);
        }
        for (int i = 0; i < NX; i++) {
            for (int j = 0; j < i; j++) {
                const real above = square[j * NX + i], below = square[i * NX + j];
                square[j * NX + i] = pass == 0 ? below : (above + below) / 2;
                square[i * NX + j] = pass == 0 ? above : (above + below) / 2;
            }
        }
    }
}

/* Correct by the outputs that were seen. The steady gain would overreact to the error that a gap
 * lets grow. */
static void bridge(freepc_state *state, const real *y, int lost)
{
    real *covariance = state->covariance, growth = 0;
    if (!state->is_bridging) {
        copy_values(covariance, predicted_covariance, NX * NX);
    }
    for (int i = 0; i < NY; i++) {
        if (!state->is_lost[i]) {
            correct_by_one(state->estimate, covariance, model_c + i * NX, y[i]);
        }
    }
    /* Only the excess over the steady covariance is moved on, so the process noise cancels. */
    add_scaled(covariance, -1, corrected_covariance, NX * NX);
    advance_square(covariance);
    for (int i = 0; i < NX; i++) {
        growth = larger(growth, magnitude(covariance[i * NX + i]) / predicted_covariance[i * NX + i]);
    }
    if (growth > MOST_GROWTH) {
        set_scaled(covariance, MOST_GROWTH / growth, covariance, NX * NX);
    }
    add_scaled(covariance, 1, predicted_covariance, NX * NX);
    state->is_bridging = lost > 0 || growth > SETTLED_WITHIN;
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
    if (lost > 0 || state->is_bridging) {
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
            state->has_estimate = state->is_bridging = 0;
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
