/* All SPECIES at once. A node's densities lie side by side, in BLOCKS vectors of LANES, padded with zeros.
   SHARED says that the species share one matrix, each with its own factor; otherwise each entry is packed too. */
enum { WIDTH = BLOCKS * LANES };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8)));
#define EACH_BLOCK(b) for (int b = 0; b < BLOCKS; b++)
#define AT(array, node) ((lanes *)((array) + (int64_t)(node) * WIDTH))

INLINE lanes only(mask where, lanes a) { return (lanes)(where & (mask)a); }
INLINE lanes absolute(lanes a) { return (lanes)((mask)a & INT64_MAX); }
/* What is not a number is larger than all else, and stays so. */
INLINE lanes greater(lanes a, lanes b) { mask first = (a > b) | (a != a); return (lanes)((first & (mask)a) | (~first & (mask)b)); }

/* f = growth - scale (matrix u). Each of the three is given once if its stride is 0, or else for every node. */
#define REACTION const int64_t *strides, const double *growth, const double *scale, const double *matrix
INLINE void net_growth(int64_t node, const double *u, REACTION, lanes *f)
{
    lanes crowding[BLOCKS] = {0};
    for (int j = 0; j < SPECIES; j++) {
        double rival = larger(u[node * WIDTH + j], 0);
        EACH_BLOCK(b) crowding[b] += rival * AT(matrix, strides[2] * node * SPECIES + j)[b];
    }
    EACH_BLOCK(b) f[b] = AT(growth, strides[0] * node)[b] - AT(scale, strides[1] * node)[b] * crowding[b];
}

/* u f, except that a negative density never grows. */
INLINE lanes reaction(lanes u, lanes f) { return only((u > 0) | (f < 0), u * f); }

void react(int64_t size, const int64_t *strides, const double *growth, const double *scale, const double *matrix,
           const double *u, double *restrict out)
{
    EACH_ROW(row) {
        lanes f[BLOCKS];
        net_growth(row, u, strides, growth, scale, matrix, f);
        EACH_BLOCK(b) AT(out, row)[b] = reaction(AT(u, row)[b], f[b]);
    }
}

/* Each species' fastest growth, and Gershgorin's bound on the reaction's eigenvalues. */
void bound_reaction(int64_t size, const int64_t *strides, const double *growth, const double *scale,
                    const double *matrix, const double *u, double *restrict bounds)
{
    lanes fastest[BLOCKS] = {0}, radius[BLOCKS] = {0};
    EACH_ROW(row) {
        lanes f[BLOCKS], sum[BLOCKS] = {0};
        net_growth(row, u, strides, growth, scale, matrix, f);
        for (int j = 0; j < SPECIES; j++)
            EACH_BLOCK(b) sum[b] += absolute(u[row * WIDTH + j] * AT(matrix, strides[2] * row * SPECIES + j)[b]);
        EACH_BLOCK(b) {
            fastest[b] = greater(f[b], fastest[b]);
            radius[b] = greater(only(f[b] < 0, -f[b]) + AT(scale, strides[1] * row)[b] * sum[b], radius[b]);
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
           const int64_t *strides, const double *growth, const double *scale, const double *matrix,
           const double *u, double dt, int64_t count, const double *weights, const double *first,
           const double *second, const double *third, double *out)
{
    const double w0 = weights[0], w1 = weights[1], w2 = weights[2];
    const int64_t stride[3] = {strides[0], strides[1], strides[2]};
    EACH_ROW(row) {
        lanes f[BLOCKS], flow[BLOCKS] = {0};
        int64_t k = starts[row];
        /* Each addition waits for the one before, so four entries go together. */
        for (; k + 4 <= starts[row + 1]; k += 4)
            EACH_BLOCK(b) flow[b] += (FLOW(k, b) + FLOW(k + 1, b)) + (FLOW(k + 2, b) + FLOW(k + 3, b));
        for (int rest = 0; rest < 3 && k < starts[row + 1]; rest++, k++)
            EACH_BLOCK(b) flow[b] += FLOW(k, b);
        net_growth(row, u, stride, growth, scale, matrix, f);
        EACH_BLOCK(b) {
            lanes here = AT(u, row)[b], change = dt * (AT(factors, 0)[b] * flow[b] + reaction(here, f[b]));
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
