/* A matrix scaled to a unit diagonal. On a regular grid most rows repeat the row before, one column on.
   Eight such rows are a slice: their values are stored entry by entry, and are multiplied as vectors. */
enum { SLICE = 8 };
typedef double doubles __attribute__((vector_size(32), aligned(8)));
typedef float floats __attribute__((vector_size(16), aligned(4)));
#define AT(pointer) (*(doubles *)(pointer))
#define WIDENED(p) ((doubles){(p)[0], (p)[1], (p)[2], (p)[3]})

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

/* Stores root S root twice, in both precisions. Turns b into root b, and gives the residual root (b - S x).
   `largest` gets Gershgorin's bound on the eigenvalues, and the residual's largest magnitude. */
void scale(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
           const double *values, const double *root, const double *x, double *restrict exact,
           float *restrict rough, double *restrict b, double *restrict residual, double *largest)
{
    double bound = 0, left = 0;
    for (int64_t row = 0; row < size;) {
        int rows = starts_slice[row] ? SLICE : 1;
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

/* Runs FINISH(type, row, product) on every row of the product with x, four at a time within slices. */
#define EACH_PRODUCT(values, x, FINISH)                                                                        \
    for (int64_t row = 0; row < size;) {                                                                       \
        if (starts_slice[row]) {                                                                               \
            doubles low = {0}, high = {0};                                                                     \
            const typeof(*values) *entry = values + starts[row];                                               \
            EACH_ENTRY(k, row) {                                                                               \
                low += WIDENED(entry) * AT(x + columns[k]);                                                    \
                high += WIDENED(entry + 4) * AT(x + columns[k] + 4);                                           \
                entry += SLICE;                                                                                \
            }                                                                                                  \
            FINISH(doubles, row, low);                                                                         \
            FINISH(doubles, row + 4, high);                                                                    \
            row += SLICE;                                                                                      \
        } else {                                                                                               \
            double sum = 0;                                                                                    \
            EACH_ENTRY(k, row) sum += values[k] * x[columns[k]];                                               \
            FINISH(double, row, sum);                                                                          \
            row++;                                                                                             \
        }                                                                                                      \
    }
#define IN(type, vector, row) (*(type *)(vector + row))

void multiply(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
              const double *exact, const double *x, double *restrict out)
{
#define STORE(type, row, product) IN(type, out, row) = product
    EACH_PRODUCT(exact, x, STORE)
}

/* One step of Chebyshev's iteration: out = weight (y + r - step A y) + memory before. `out` may be `before`. */
void chebyshev_step(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
                    const float *rough, const double *r, const double *y, const double *before, double weight,
                    double memory, double step, double *out)
{
#define UPDATE(type, row, product) \
    IN(type, out, row) = weight * (IN(type, y, row) + IN(type, r, row) - step * product) + memory * IN(type, before, row)
    EACH_PRODUCT(rough, y, UPDATE)
}
