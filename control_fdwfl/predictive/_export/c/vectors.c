/* Arithmetic on vectors of the type `real`, which the including file defines. */

#include <math.h>
#include <string.h>

#define IS_FLOAT (sizeof(real) == sizeof(float))
/* The gap between 1 and the next number. */
#define ROUNDOFF ((real)(IS_FLOAT ? 1.2e-7 : 2.3e-16))
#define UNBOUNDED ((real)INFINITY)

static inline real magnitude(real x)
{
    return IS_FLOAT ? (real)fabsf((float)x) : (real)fabs((double)x);
}

/* The magnitude tells the compiler that errno is not needed, so this is one instruction. */
static inline real square_root(real x)
{
    return IS_FLOAT ? (real)sqrtf(fabsf((float)x)) : (real)sqrt(fabs((double)x));
}

static inline real larger(real x, real y)
{
    return x > y ? x : y;
}

/* Return the number in [lower, upper] that is nearest to x. NaN gives `lower`. */
static inline real clip(real x, real lower, real upper)
{
    x = larger(x, lower);
    return x < upper ? x : upper;
}

static inline void set_zero(real *x, int count)
{
    memset(x, 0, (size_t)count * sizeof(real));
}

static inline void copy_values(real *to, const real *from, int count)
{
    memcpy(to, from, (size_t)count * sizeof(real));
}

/* Most of a step is spent in the next two loops, so they take four numbers at a time. */
static inline real dot(const real *x, const real *y, int count)
{
    real sum = 0;
    for (; count >= 4; count -= 4, x += 4, y += 4) {
        sum += x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3];
    }
    for (; count > 0; count--) {
        sum += *x++ * *y++;
    }
    return sum;
}

/* y += factor * x */
static void add_scaled(real *y, real factor, const real *x, int count)
{
    if (factor == 0) {
        return;
    }
    for (; count >= 4; count -= 4, x += 4, y += 4) {
        y[0] += factor * x[0];
        y[1] += factor * x[1];
        y[2] += factor * x[2];
        y[3] += factor * x[3];
    }
    for (; count > 0; count--) {
        *y++ += factor * *x++;
    }
}

/* y = factor * x */
static void set_scaled(real *y, real factor, const real *x, int count)
{
    for (int i = 0; i < count; i++) {
        y[i] = factor * x[i];
    }
}
