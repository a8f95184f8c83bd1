/* Replays a closed loop through freepc.c, and prints what each step cost and returned.
 *
 * The cost is in instructions on the emulated Cortex-M4, and in nanoseconds anywhere else.
 * recording.h gives STEPS, REPEATS, ITERATION_LIMIT and the signals.
 */

#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <stdio.h>

#include "freepc.h"
#include "recording.h"

#ifdef __ARM_ARCH_7EM__
#define SYSTICK ((volatile unsigned long *)0xE000E010) /* control, reload and present value */
#define SYSTICK_MASK 0xFFFFFFul
#define INSTRUCTIONS_PER_TICK 40 /* 25 MHz, and under -icount shift=0 an instruction takes 1 ns */
#define PAINT 0x5AC3A53Cul
#define PAINTED_WORDS 2048

static void start_clock(void)
{
    SYSTICK[1] = SYSTICK_MASK;
    SYSTICK[0] = 5; /* run, on the processor's clock */
}

static long timed_step(freepc_state *state, int k, freepc_real *input, int *status, long *stack)
{
    volatile unsigned long *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; i++) {
        top[-i] = PAINT;
    }
    const unsigned long before = SYSTICK[2];
    *status = freepc_step(state, outputs[k], references[k], input);
    const unsigned long ticks = (before - SYSTICK[2]) & SYSTICK_MASK;
    long words = PAINTED_WORDS;
    while (top[-words] == PAINT) {
        words--;
    }
    *stack = 4 * words;
    return INSTRUCTIONS_PER_TICK * (long)ticks;
}
#else
#include <time.h>

static void start_clock(void)
{
}

static long timed_step(freepc_state *state, int k, freepc_real *input, int *status, long *stack)
{
    struct timespec before, after;
    clock_gettime(CLOCK_MONOTONIC, &before);
    *status = freepc_step(state, outputs[k], references[k], input);
    clock_gettime(CLOCK_MONOTONIC, &after);
    *stack = 0;
    return 1000000000L * (after.tv_sec - before.tv_sec) + after.tv_nsec - before.tv_nsec;
}
#endif

int main(void)
{
    static freepc_state state;
    start_clock();
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        freepc_init(&state);
        freepc_set_iteration_limit(&state, ITERATION_LIMIT);
        for (int k = 0; k < STEPS; k++) {
            freepc_real input[FREEPC_INPUTS];
            int status;
            long stack;
            const long cost = timed_step(&state, k, input, &status, &stack);
            printf("%ld %ld %d %d", cost, (long)sizeof state + stack, status,
                   freepc_iterations(&state));
            for (int i = 0; i < FREEPC_INPUTS; i++) {
                printf(" %.17g", (double)input[i]);
            }
            printf("\n");
            /* The recorded outputs answer to the recorded inputs, not to ours. */
            freepc_set_applied_input(&state, inputs[k]);
        }
    }
    return 0;
}
