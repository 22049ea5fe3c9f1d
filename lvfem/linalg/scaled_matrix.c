/* A matrix scaled to a unit diagonal. On a regular grid most rows repeat the row before, one column on.
   Eight such rows are a slice: their values are stored entry by entry, and are multiplied as vectors. */
enum { SLICE = 8 };
typedef double doubles __attribute__((vector_size(32), aligned(8)));
typedef float floats __attribute__((vector_size(16), aligned(4)));
#define ROWS(row) (starts_slice[row] ? SLICE : 1)
#define AT(pointer) (*(doubles *)(pointer))

INLINE doubles as_they_are(const double *values) { return AT(values); }
#if defined(__AVX__) && !defined(__clang__)
/* Left to itself, the compiler converts them one by one. */
INLINE doubles widened(const float *values) { return __builtin_ia32_cvtps2pd256(*(const floats *)values); }
#else
INLINE doubles widened(const float *values) { return __builtin_convertvector(*(const floats *)values, doubles); }
#endif
#define WIDENED(values) _Generic(*(values), float: widened, double: as_they_are)(values)

void find_slices(int64_t size, const int64_t *starts, const int32_t *columns, uint8_t *starts_slice)
{
    int64_t first = 0;
    EACH_ROW(row) {
        int64_t length = starts[row + 1] - starts[row];
        int repeats = row > first && length == starts[row] - starts[row - 1];
        for (int64_t k = starts[row]; repeats && k < starts[row + 1]; k++)
            repeats = columns[k] == columns[k - length] + 1;
        if (!repeats)
            first = row;
        else if (row + 1 - first == SLICE)
            starts_slice[first] = 1, first = row + 1;
    }
}

void find_roots(int64_t size, const int64_t *diagonal, const double *values, double *restrict root)
{
    EACH_ROW(row) root[row] = 1 / sqrt(values[diagonal[row]]);
}

/* Stores root S root twice, in both precisions. Turns b into root b, and gives the residual root (b - S x).
   `largest` gets Gershgorin's bound on the eigenvalues, and the residual's largest magnitude. */
void scale(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
           const double *values, const double *root, const double *x, double *restrict exact,
           float *restrict rough, double *restrict b, double *restrict residual, double *largest)
{
    double bound = 0, left = 0;
    for (int64_t row = 0; row < size;) {
        int rows = ROWS(row);
        int64_t first = starts[row], length = starts[row + 1] - first;
        double sums[SLICE] = {0}, products[SLICE] = {0};
        for (int64_t k = 0; k < length; k++) {
            int64_t column = columns[first + k], to = first + k * rows;
            const double *from = values + first + k;
            if (rows == 1) {
                double entry = *from * root[row] * root[column];
                rough[to] = exact[to] = entry, sums[0] += fabs(entry), products[0] += *from * x[column];
                continue;
            }
            for (int half = 0; half < SLICE; half += 4, from += 4 * length) {
                doubles given = {from[0], from[length], from[2 * length], from[3 * length]};
                doubles entry = given * AT(root + row + half) * AT(root + column + half);
                AT(exact + to + half) = entry;
                *(floats *)(rough + to + half) = __builtin_convertvector(entry, floats);
                AT(sums + half) += (doubles){fabs(entry[0]), fabs(entry[1]), fabs(entry[2]), fabs(entry[3])};
                AT(products + half) += given * AT(x + column + half);
            }
        }
        for (int lane = 0; lane < rows; lane++, row++) {
            residual[row] = root[row] * (b[row] - products[lane]);
            b[row] *= root[row];
            bound = larger(sums[lane], bound);
            left = larger(magnitude(residual[row]), left);
        }
    }
    largest[0] = bound, largest[1] = left;
}

/* Runs FINISH(type, row, product) on the row or slice that starts at `row`, four rows at a time in a slice. */
#define PRODUCT(values, x, FINISH)                                                                             \
    if (starts_slice[row]) {                                                                                   \
        doubles low = {0}, high = {0};                                                                         \
        const typeof(*values) *entry = values + starts[row];                                                   \
        EACH_ENTRY(k, row) {                                                                                   \
            low += WIDENED(entry) * AT(x + columns[k]);                                                        \
            high += WIDENED(entry + 4) * AT(x + columns[k] + 4);                                               \
            entry += SLICE;                                                                                    \
        }                                                                                                      \
        FINISH(doubles, row, low);                                                                             \
        FINISH(doubles, row + 4, high);                                                                        \
    } else {                                                                                                   \
        double sum = 0;                                                                                        \
        EACH_ENTRY(k, row) sum += values[k] * x[columns[k]];                                                   \
        FINISH(double, row, sum);                                                                              \
    }
#define IN(type, vector, row) (*(type *)(vector + row))

void multiply(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
              const double *exact, const double *x, double *restrict out)
{
#define STORE(type, row, product) IN(type, out, row) = product
    for (int64_t row = 0; row < size; row += ROWS(row))
        PRODUCT(exact, x, STORE)
}

/* How many products each row or slice can take before it needs new values from another rank.
   Gives the farthest that any row reaches among this rank's own. */
int64_t find_depths(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
                    uint8_t *depths)
{
    int64_t reach = 0, changed = 1;
    EACH_ROW(row) depths[row] = 255;
    while (changed) {
        changed = 0;
        for (int64_t row = 0; row < size; row += ROWS(row)) {
            int depth = depths[row];
            for (int64_t lane = row; lane < row + ROWS(row); lane++)
                EACH_ENTRY(k, lane) {
                    int beside = columns[k] < size ? depths[columns[k]] : 0;
                    depth = beside < MOST_PRODUCTS && beside + 1 < depth ? beside + 1 : depth;
                    reach = columns[k] < size && columns[k] - lane > reach ? columns[k] - lane : reach;
                }
            for (int64_t lane = row; lane < row + ROWS(row); lane++)
                changed |= depths[lane] != depth, depths[lane] = depth;
        }
    }
    return reach;
}

/* Chebyshev's iteration for A y = r, with y divided by `step`, so that it starts from 0 and r.
   Each level is weight (y + r - step A y) + (1 - weight) before, and takes the place of `before`. */
#define LEVEL(level)                                                                                           \
    double *even = iterates, *odd = iterates + width, weight = weights[level], memory = level ? 1 - weight : 0; \
    const double *y = level < 1 ? r : level % 2 ? even : odd, *before = level < 2 ? r : level % 2 ? odd : even; \
    double *out = level == levels - 1 ? result : level % 2 ? odd : even
#define UPDATE(type, row, product) \
    IN(type, out, row) = weight * (IN(type, y, row) + IN(type, r, row) - step * product) + memory * IN(type, before, row)

/* All that needs no other rank. Each level follows just behind the one before, so the rows are still in the cache. */
void chebyshev_inside(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
                      const float *rough, const double *r, int64_t width, double *iterates, int64_t levels,
                      const double *weights, double step, double *result, const uint8_t *depths, int64_t reach)
{
    int64_t done[MOST_PRODUCTS] = {0};
    while (done[levels - 1] < size)
        for (int level = 0; level < levels; level++) {
            LEVEL(level);
            int64_t row = done[level], stop = !level ? row + 256 : done[level - 1] - (done[level - 1] < size) * (reach + SLICE);
            for (; row < stop && row < size; row += ROWS(row))
                if (depths[row] > level)
                    { PRODUCT(rough, y, UPDATE) }
            done[level] = row;
        }
}

/* One level, for the rows and slices that had to wait. */
void chebyshev_rim(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
                   const float *rough, const double *r, int64_t width, double *iterates, int64_t levels,
                   const double *weights, double step, double *result, int64_t level, int64_t count, const int64_t *rows)
{
    LEVEL(level);
    for (int64_t next = 0; next < count; next++) {
        int64_t row = rows[next];
        PRODUCT(rough, y, UPDATE)
    }
}
