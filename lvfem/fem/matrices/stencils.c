/* B(f) row by row, from the stencils of stencils.py. A stencil has LONGEST rows of PADDED values. */

typedef double doubles __attribute__((vector_size(32), aligned(8)));
enum { LANES = 4, VECTORS = PADDED / LANES };

/* Sets values = factor base + B(f) for the first `size` rows, and B(f) for the rest of `rows`. */
void fill_rows(int64_t rows, int64_t size, const int64_t *starts, const int32_t *columns,
               const int32_t *kinds, const double *stencils, const double *f, double factor,
               const double *base, double *restrict values)
{
    for (int64_t row = 0; row < rows; row++) {
        const double *stencil = stencils + kinds[row] * LONGEST * PADDED;
        int64_t first = starts[row];
        int64_t length = starts[row + 1] - first;
        if (length == LONGEST && first + PADDED <= starts[size]) {
            /* The padding spills into the next rows, which then overwrite it. */
            doubles sums[VECTORS];
            for (int v = 0; v < VECTORS; v++)
                sums[v] = factor * ((const doubles *)(base + first))[v];
            for (int k = 0; k < LONGEST; k++) {
                for (int v = 0; v < VECTORS; v++)
                    sums[v] += f[columns[first + k]] * ((const doubles *)stencil)[k * VECTORS + v];
            }
            for (int v = 0; v < VECTORS; v++)
                ((doubles *)(values + first))[v] = sums[v];
            continue;
        }
        double sums[PADDED] = {0};
        for (int k = 0; k < length; k++) {
            for (int j = 0; j < PADDED; j++)
                sums[j] += f[columns[first + k]] * stencil[k * PADDED + j];
        }
        for (int j = 0; j < length; j++)
            values[first + j] = sums[j] + (row < size ? factor * base[first + j] : 0);
    }
}
