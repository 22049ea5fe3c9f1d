/* The right side for all SPECIES at once. The reaction's C text comes before this file.
   SHARED says that the species share one matrix, each with its own factor. */

/* The reaction at every node. */
void react(int64_t size, const double *constants, const double *fields, const double *u,
           double *restrict out)
{
    EACH_ROW(row) reaction(row, u, constants, fields, AT(out, row));
}

/* Each species' fastest growth, and the size of the reaction's eigenvalues. */
void bound_reaction(int64_t size, const double *constants, const double *fields, const double *u,
                    const double *peaks, double *restrict bounds)
{
    lanes fastest[BLOCKS] = {0};
    lanes radius[BLOCKS] = {0};
    EACH_ROW(row) widen_bounds(row, u, constants, fields, peaks, fastest, radius);
    EACH_BLOCK(b) {
        AT(bounds, 0)[b] = fastest[b];
        AT(bounds, 1)[b] = radius[b];
    }
}

/* An entry of the matrix times the densities in its column. */
#if SHARED
#define FLOW(k, b) values[k] * AT(u, columns[k])[b]
#else
#define FLOW(k, b) AT(values, k)[b] * AT(u, columns[k])[b]
#endif

/* One explicit stage: out = u + dt (K u / M + reaction) + the sum of weights (earlier - u).
   The earlier stages are `first`, `second` and `third`, of which `count` are used. */
void stage(int64_t size, const int64_t *starts, const int32_t *columns, const double *values,
           const double *factors, const double *constants, const double *fields, const double *u,
           double dt, int64_t count, const double *weights, const double *first,
           const double *second, const double *third, double *out)
{
    const double first_weight = weights[0];
    const double second_weight = weights[1];
    const double third_weight = weights[2];
    EACH_ROW(row) {
        lanes flow[BLOCKS] = {0};
        int64_t k = starts[row];
        /* Each addition waits for the one before, so four entries go together. */
        for (; k + 4 <= starts[row + 1]; k += 4) {
            EACH_BLOCK(b)
                flow[b] += (FLOW(k, b) + FLOW(k + 1, b)) + (FLOW(k + 2, b) + FLOW(k + 3, b));
        }
        for (int rest = 0; rest < 3 && k < starts[row + 1]; rest++, k++) {
            EACH_BLOCK(b) flow[b] += FLOW(k, b);
        }
        lanes rate[BLOCKS];
        reaction(row, u, constants, fields, rate);
        EACH_BLOCK(b) {
            lanes here = AT(u, row)[b];
            lanes change = dt * (AT(factors, 0)[b] * flow[b] + rate[b]);
            if (count > 0)
                change += first_weight * (AT(first, row)[b] - here);
            if (count > 1)
                change += second_weight * (AT(second, row)[b] - here);
            if (count > 2)
                change += third_weight * (AT(third, row)[b] - here);
            AT(out, row)[b] = here + change;
        }
    }
}

/* Each species' largest |sum of weights (stages - u)|, and its largest |u|.
   The five stages are in these `slots` of the stack, whose slots lie `length` apart. */
void largest_error(int64_t size, int64_t length, const double *stack, const int64_t *slots,
                   const double *weights, const double *u, double *restrict largest)
{
    lanes errors[BLOCKS] = {0};
    lanes peaks[BLOCKS] = {0};
    EACH_ROW(row) {
        EACH_BLOCK(b) {
            lanes here = AT(u, row)[b];
            lanes error = {0};
            for (int k = 0; k < 5; k++)
                error += weights[k] * (AT(stack + slots[k] * length, row)[b] - here);
            errors[b] = greater(absolute(error), errors[b]);
            peaks[b] = greater(absolute(here), peaks[b]);
        }
    }
    EACH_BLOCK(b) {
        AT(largest, 0)[b] = errors[b];
        AT(largest, 1)[b] = peaks[b];
    }
}

/* One step of the power method on the magnitudes of K / M, over all species.
   Returns the Collatz-Wielandt bound on its eigenvalues. */
double power_step(int64_t size, const int64_t *starts, const int32_t *columns,
                  const double *values, const double *factors, const double *x,
                  double *restrict out)
{
    enum { MATRICES = SHARED ? 1 : SPECIES, STRIDE = SHARED ? 1 : WIDTH };
    double bound = 0;
    EACH_ROW(row) {
        double sums[MATRICES] = {0};
        EACH_ENTRY(k, row) {
            for (int matrix = 0; matrix < MATRICES; matrix++)
                sums[matrix] += fabs(values[k * STRIDE + matrix]) * x[columns[k]];
        }
        double largest = 0;
        for (int species = 0; species < SPECIES; species++)
            largest = larger(factors[species] * sums[SHARED ? 0 : species], largest);
        out[row] = largest;
        bound = larger(largest / x[row], bound);
    }
    return bound;
}
