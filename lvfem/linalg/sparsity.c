/* Matrices as values on compressed rows. */

void add_scaled(int64_t count, const double *base, double factor, const double *other,
                double *restrict out)
{
    for (int64_t k = 0; k < count; k++)
        out[k] = base[k] + factor * other[k];
}

void multiply(int64_t size, const int64_t *starts, const int32_t *columns, const double *values,
              const double *x, double *restrict out)
{
    EACH_ROW(row) {
        double sum = 0;
        UNROLLING_ENTRIES(k, row, sum += values[k] * x[columns[k]]);
        out[row] = sum;
    }
}

void find_diagonal(int64_t size, const int64_t *starts, const int32_t *columns, int64_t *diagonal)
{
    EACH_ROW(row) {
        EACH_ENTRY(k, row) {
            if (columns[k] == row)
                diagonal[row] = k;
        }
    }
}

/* Where in the compressed rows each entry of `count` square blocks goes. */
void find_entries(int64_t count, int64_t width, const int32_t *nodes, const int64_t *starts,
                  const int32_t *columns, int32_t *entries)
{
    for (int64_t block = 0; block < count; block++, nodes += width) {
        for (int64_t row = 0; row < width; row++) {
            for (int64_t column = 0; column < width; column++) {
                int64_t k = starts[nodes[row]];
                while (columns[k] != nodes[column])
                    k++;
                *entries++ = k;
            }
        }
    }
}

/* Well above the rounding error of an assembled entry, and far below any solver's tolerance. */
#define NEGLIGIBLE 1e-11

INLINE double squared_distance(int64_t dimension, const double *points, int64_t a, int64_t b)
{
    double sum = 0;
    for (int axis = 0; axis < dimension; axis++)
        sum += pow(points[a * dimension + axis] - points[b * dimension + axis], 2);
    return sum;
}

/* An entry of K is rounding error if it is negligible both beside its row's diagonal and as a part
   of the diffusion tensor. The first test alone would drop the long way of a flat cell, and the
   second a tiny cell. */
void mark_needed(int64_t size, const int64_t *starts, const int32_t *columns, const double *values,
                 const int64_t *diagonal, const double *weights, int64_t dimension,
                 const double *points, uint8_t *needed)
{
    EACH_ROW(row) {
        EACH_ENTRY(k, row) {
            double entry = fabs(values[k]);
            double square = squared_distance(dimension, points, row, columns[k]);
            int matters_in_row = entry > NEGLIGIBLE * fabs(values[diagonal[row]]);
            int matters_in_tensor = entry * square > NEGLIGIBLE * weights[row];
            needed[k] = k == diagonal[row] || matters_in_row || matters_in_tensor;
        }
    }
}

/* What is dropped goes to the diagonal, so that each row keeps its sum.
   Gives the largest dropped entry, relative to the largest of its row. */
double keep_needed(int64_t size, const int64_t *starts, const double *values, const uint8_t *needed,
                   const int64_t *kept_diagonal, double *kept)
{
    int64_t next = 0;
    double worst = 0;
    EACH_ROW(row) {
        double dropped = 0;
        double largest_dropped = 0;
        double largest = 0;
        EACH_ENTRY(k, row) {
            largest = larger(fabs(values[k]), largest);
            if (needed[k]) {
                kept[next++] = values[k];
            } else {
                dropped += values[k];
                largest_dropped = larger(fabs(values[k]), largest_dropped);
            }
        }
        kept[kept_diagonal[row]] += dropped;
        if (largest_dropped > 0)
            worst = larger(largest_dropped / largest, worst);
    }
    return worst;
}
