/* Checks a build of freepc.c on its own target, by replaying a closed loop that ran in Python.
 *
 *     cc -O2 freepc.c freepc_selftest.c -lm -o selftest && ./selftest
 *
 * On a target without printf, define FREEPC_NO_MAIN, and call freepc_selftest from your own code.
 */

#include "freepc.h"

#include <math.h>

#include "recording.c"

#ifdef __cplusplus
extern "C"
#endif
int freepc_selftest(freepc_state *state, freepc_real *largest_error);

/* Return the number of steps that went wrong, so 0 for a good build. The state is overwritten.
 * `largest_error` gets the largest error of an input, as a share of that input's range. */
int freepc_selftest(freepc_state *state, freepc_real *largest_error)
{
    int failures = 0;
    *largest_error = 0;
    freepc_init(state);
    for (int k = 0; k < RECORDED; k++) {
        const freepc_real *expected = recorded_inputs + k * FREEPC_INPUTS;
        const freepc_course reference = {recorded_references + k * FREEPC_OUTPUTS,
                                         k < FIRST_PREVIEW ? 1 : RECORDED - k};
        const freepc_course disturbance = {recorded_disturbances + k * FREEPC_DISTURBANCES,
                                           reference.samples};
        freepc_real input[FREEPC_INPUTS];
        if (k == LOST_AT) {
            freepc_mark_lost(state, 0);
        }
        const int status = freepc_step_preview(state, recorded_outputs + k * FREEPC_OUTPUTS,
                                               &reference, 0, &disturbance, input);
        int has_failed = status == FREEPC_FALLBACK;
        for (int i = 0; i < FREEPC_INPUTS; i++) {
            const freepc_real gap = input[i] - expected[i];
            const freepc_real error = (gap < 0 ? -gap : gap) / input_ranges[i];
            if (!(error <= TOLERATED)) {
                has_failed = 1;
            }
            if (!(error <= *largest_error)) {
                *largest_error = error;
            }
        }
        failures += has_failed;
        /* The recorded outputs answer to the recorded inputs, not to ours. */
        freepc_set_applied_input(state, expected);
    }
    return failures;
}

#ifndef FREEPC_NO_MAIN
#include <stdio.h>

int main(void)
{
    static freepc_state state;
    freepc_real error;
    const int failures = freepc_selftest(&state, &error);
    printf("%s: %d of %d steps went wrong. The largest error is %.1e of an input's range.\n",
           failures == 0 ? "passed" : "FAILED", failures, RECORDED, (double)error);
    return failures == 0 ? 0 : 1;
}
#endif
