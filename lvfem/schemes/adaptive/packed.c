/* The right side for all SPECIES at once. The reaction's C text comes before this file.
   SHARED says that the species share one matrix, each with its own factor. */

/* What is not a number is larger than all else, and stays so. */
INLINE lanes greater(lanes a, lanes b) { mask first = (a > b) | (a != a); return (lanes)((first & (mask)a) | (~first & (mask)b)); }

void react(int64_t size, const double *constants, const double *fields,
           const double *u, double *restrict out)
{
    EACH_ROW(row) reaction(row, u, constants, fields, AT(out, row));
}

/* Each species' fastest growth, and Gershgorin's bound on the reaction's eigenvalues. */
void bound_reaction(int64_t size, const double *constants, const double *fields,
                    const double *u, double *restrict bounds)
{
    lanes fastest[BLOCKS] = {0}, radius[BLOCKS] = {0};
    EACH_ROW(row) {
        lanes f[BLOCKS], relaxation[BLOCKS];
        reaction_bounds(row, u, constants, fields, f, relaxation);
        EACH_BLOCK(b) {
            fastest[b] = greater(f[b], fastest[b]);
            radius[b] = greater(relaxation[b], radius[b]);
        }
    }
    EACH_BLOCK(b) AT(bounds, 0)[b] = fastest[b], AT(bounds, 1)[b] = radius[b];
}

#if SHARED
#define FLOW(k, b) values[k] * AT(u, columns[k])[b]
#else
#define FLOW(k, b) AT(values, k)[b] * AT(u, columns[k])[b]
#endif

/* out = u + dt (K u / M + reaction) + the first `count` of weights (first - u), ... */
void stage(int64_t size, const int64_t *starts, const int32_t *columns, const double *values, const double *factors,
           const double *constants, const double *fields,
           const double *u, double dt, int64_t count, const double *weights, const double *first,
           const double *second, const double *third, double *out)
{
    const double w0 = weights[0], w1 = weights[1], w2 = weights[2];
    EACH_ROW(row) {
        lanes rate[BLOCKS], flow[BLOCKS] = {0};
        int64_t k = starts[row];
        /* Each addition waits for the one before, so four entries go together. */
        for (; k + 4 <= starts[row + 1]; k += 4)
            EACH_BLOCK(b) flow[b] += (FLOW(k, b) + FLOW(k + 1, b)) + (FLOW(k + 2, b) + FLOW(k + 3, b));
        for (int rest = 0; rest < 3 && k < starts[row + 1]; rest++, k++)
            EACH_BLOCK(b) flow[b] += FLOW(k, b);
        reaction(row, u, constants, fields, rate);
        EACH_BLOCK(b) {
            lanes here = AT(u, row)[b], change = dt * (AT(factors, 0)[b] * flow[b] + rate[b]);
            if (count > 0) change += w0 * (AT(first, row)[b] - here);
            if (count > 1) change += w1 * (AT(second, row)[b] - here);
            if (count > 2) change += w2 * (AT(third, row)[b] - here);
            AT(out, row)[b] = here + change;
        }
    }
}

/* Each species' largest |sum of weights (stages - u)|, and largest |u|. The five stages lie `length` apart. */
void largest_error(int64_t size, int64_t length, const double *stack, const int64_t *which, const double *weights,
                   const double *u, double *restrict largest)
{
    lanes errors[BLOCKS] = {0}, peaks[BLOCKS] = {0};
    EACH_ROW(row) EACH_BLOCK(b) {
        lanes here = AT(u, row)[b], error = {0};
        for (int k = 0; k < 5; k++)
            error += weights[k] * (AT(stack + which[k] * length, row)[b] - here);
        errors[b] = greater(absolute(error), errors[b]), peaks[b] = greater(absolute(here), peaks[b]);
    }
    EACH_BLOCK(b) AT(largest, 0)[b] = errors[b], AT(largest, 1)[b] = peaks[b];
}

/* One step of the power method on the magnitudes of K / M. Gives the Collatz-Wielandt bound on its eigenvalues. */
double power_step(int64_t size, const int64_t *starts, const int32_t *columns, const double *values,
                  const double *factors, const double *x, double *restrict out)
{
    double bound = 0;
    EACH_ROW(row) {
        double sums[WIDTH] = {0}, sum = 0;
        EACH_ENTRY(k, row) for (int j = 0; j < (SHARED ? 1 : SPECIES); j++)
            sums[j] += fabs(values[SHARED ? k : k * WIDTH + j]) * x[columns[k]];
        for (int j = 0; j < SPECIES; j++)
            sum = larger(factors[j] * sums[SHARED ? 0 : j], sum);
        out[row] = sum, bound = larger(sum / x[row], bound);
    }
    return bound;
}
