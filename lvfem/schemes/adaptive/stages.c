/* Explicit stages for all SPECIES at once, on the runs of linalg/runs.py. The reaction's C text
   comes before this file.

   A state has a row for each species, and these lie `stride` apart. SHARED says that the species
   share one matrix, each with its own factor. Otherwise their tables follow one another. */

enum { CHUNK = 256 }; /* rows whose flows wait in the cache for their reaction */
enum { RUN = 8, HALVES = 2, LANES = RUN / HALVES, MOST_EARLIER = 3, IN_THE_ERROR = 5 };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t bits __attribute__((vector_size(8 * LANES), aligned(8)));
#define EACH_HALF(h) _Pragma("GCC unroll 2") for (int h = 0; h < HALVES; h++)

/* Hides how a pointer came about. GCC would else work out every address from scratch. */
#define OPAQUE(pointer) __asm__("" : "+r"(pointer))

typedef struct {
    const int64_t *firsts;
    const int32_t *sources;
    const int32_t *scattered;
    const int32_t *table_rows;
    const double *table;
    int64_t table_length;
} Matrix;

/* The products of one run's rows, or of their magnitudes, for the first `count` species. */
INLINE void multiply(Matrix matrix, int64_t run, const double *u, int64_t stride, int count,
                     int takes_magnitudes, lanes products[SPECIES][HALVES])
{
    const int64_t *firsts = matrix.firsts + 2 * run;
#define FETCH(lane) rows[i][at[LANES * h + lane]]
#define ADD(NEAR)                                                                        \
    EACH_HALF(h) EACH_SPECIES(i) {                                                       \
        int64_t row = SHARED ? matrix.table_rows[k] : i * matrix.table_length + k;       \
        lanes values = ((const lanes *)(matrix.table + row * RUN))[h];                   \
        if (takes_magnitudes)                                                            \
            values = (lanes)((bits)values & INT64_MAX);                                  \
        if (i < count)                                                                   \
            products[i][h] += values * NEAR;                                             \
    }
    for (int64_t k = firsts[0]; k < firsts[1]; k++) {
        const double *near = u + matrix.sources[k];
        OPAQUE(near);
        ADD(((const lanes *)(near + i * stride))[h])
    }
    const double *rows[SPECIES];
    EACH_SPECIES(i) {
        rows[i] = u + i * stride;
        OPAQUE(rows[i]);
    }
    for (int64_t k = firsts[1]; k < firsts[2]; k++) {
        const int32_t *at = matrix.scattered + (int64_t)matrix.sources[k] * RUN;
        ADD(((lanes){FETCH(0), FETCH(1), FETCH(2), FETCH(3)}))
    }
}

static __attribute__((noinline)) void find_flows(Matrix matrix, int64_t first, int64_t count,
                                                 const double *u, int64_t stride,
                                                 double flows[restrict SPECIES][CHUNK])
{
    for (int64_t row = 0; row < count; row += RUN) {
        lanes products[SPECIES][HALVES] = {0};
        multiply(matrix, (first + row) / RUN, u, stride, SPECIES, 0, products);
        EACH_SPECIES(i) EACH_HALF(h) ((lanes *)&flows[i][row])[h] = products[i][h];
    }
}

/* out = u + dt (K u / M + reaction) + weight (before - u), for a chunk. `out` may be `before`. */
static __attribute__((noinline)) void advance(int64_t size, const double flows[SPECIES][CHUNK],
                                              const double *restrict factors,
                                              const double *restrict constants,
                                              const double *restrict fields, int64_t stride,
                                              const double *u, double dt, double weight,
                                              const double *before, double *out)
{
    _Pragma("GCC ivdep") EACH_ROW(row) {
        double own[SPECIES], rate[SPECIES];
        EACH_SPECIES(i) own[i] = u[i * stride + row];
        reaction(own, constants, fields + row * FIELD_COUNT, rate);
        EACH_SPECIES(i) {
            double change = dt * (factors[i] * flows[i][row] + rate[i]);
            change += weight * (before[i * stride + row] - own[i]);
            out[i * stride + row] = own[i] + change;
        }
    }
}

/* The stages from `first` up to `last`. Stage n reads `slots[n]` of the stack, and writes the
   next. Its row of `method` has its weight, its count of earlier stages, and their weights. */
void stages(int64_t size, const int64_t *firsts, const int32_t *sources, const int32_t *scattered,
            const int32_t *table_rows, const double *table, int64_t table_length,
            const double *factors, const double *constants, const double *fields, int64_t stride,
            double *stack, const int64_t *slots, const double *method, double dt, int64_t first,
            int64_t last)
{
    Matrix matrix = {firsts, sources, scattered, table_rows, table, table_length};
#define STATE(n) (stack + slots[n] * SPECIES * stride)
    for (int64_t n = first; n < last; n++) {
        const double *row = method + n * (2 + MOST_EARLIER);
        int count = row[1];
        const double *u = STATE(n);
        double *out = STATE(n + 1);
        for (int64_t start = 0; start < size; start += CHUNK) {
            int64_t rows = size - start < CHUNK ? size - start : CHUNK;
            _Alignas(64) double flows[SPECIES][CHUNK];
            find_flows(matrix, start, rows, u, stride, flows);
            advance(rows, flows, factors, constants, fields + start * FIELD_COUNT, stride, u + start,
                    row[0] * dt, row[2], STATE(count ? n - 1 : n) + start, out + start);
            /* Only the finishing stages have more, and their results have slots of their own. */
            for (int k = 1; k < count; k++) {
                const double *earlier = STATE(n - 1 - k);
                for (int i = 0; i < SPECIES; i++) {
                    for (int64_t at = i * stride + start; at < i * stride + start + rows; at++)
                        out[at] += row[2 + k] * (earlier[at] - u[at]);
                }
            }
        }
    }
}

/* From the order of the nodes to that of the runs. */
void load(int64_t size, const int32_t *nodes, const double *densities, int64_t stride,
          double *restrict state)
{
    for (int i = 0; i < SPECIES; i++, densities += size, state += stride) {
        EACH_ROW(row) state[row] = densities[nodes[row]];
    }
}

/* The last of six `slots` goes back to the order of the nodes. `largest` gets each species'
   largest |sum of weights (the other five - the last)|, and then its largest magnitude. */
void finish(int64_t size, const int32_t *places, int64_t stride, const double *stack,
            const int64_t *slots, const double *weights, double *restrict densities,
            double *restrict largest)
{
    for (int i = 0; i < SPECIES; i++, densities += size, stack += stride) {
        const double *u = STATE(IN_THE_ERROR);
        /* As whole numbers, magnitudes keep their order, and what is no number is the largest. */
        union { double value; int64_t bits; } error, peak, worst = {0}, highest = {0};
        EACH_ROW(row) {
            error.value = 0;
            for (int k = 0; k < IN_THE_ERROR; k++)
                error.value += weights[k] * (STATE(k)[row] - u[row]);
            error.value = fabs(error.value);
            peak.value = fabs(u[row]);
            worst.bits = error.bits > worst.bits ? error.bits : worst.bits;
            highest.bits = peak.bits > highest.bits ? peak.bits : highest.bits;
        }
        largest[i] = worst.value;
        largest[SPECIES + i] = highest.value;
        EACH_ROW(row) densities[row] = u[places[row]];
    }
}

/* One step of the power method on the magnitudes of K / M, over all species.
   Returns the Collatz-Wielandt bound on its eigenvalues. */
double power_step(int64_t size, const int64_t *firsts, const int32_t *sources,
                  const int32_t *scattered, const int32_t *table_rows, const double *table,
                  int64_t table_length, const double *factors, const double *x,
                  double *restrict out)
{
    Matrix matrix = {firsts, sources, scattered, table_rows, table, table_length};
    double bound = 0;
    for (int64_t first = 0; first < size; first += RUN) {
        lanes sums[SPECIES][HALVES] = {0};
        multiply(matrix, first / RUN, x, 0, SHARED ? 1 : SPECIES, 1, sums);
        for (int lane = 0; lane < RUN && first + lane < size; lane++) {
            double largest = 0;
            EACH_SPECIES(i)
                largest = larger(factors[i] * ((double *)sums[SHARED ? 0 : i])[lane], largest);
            out[first + lane] = largest;
            bound = larger(largest / x[first + lane], bound);
        }
    }
    return bound;
}
