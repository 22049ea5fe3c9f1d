/* Scaling a matrix to a unit diagonal, into the storage of slices.h. */

/* Marks the first of every eight rows that repeat one another, one column on. */
void find_slices(int64_t size, const int64_t *starts, const int32_t *columns, uint8_t *starts_slice)
{
    int64_t first = 0;
    EACH_ROW(row) {
        int64_t length = starts[row + 1] - starts[row];
        int repeats = row > first && length == starts[row] - starts[row - 1];
        for (int64_t k = starts[row]; repeats && k < starts[row + 1]; k++)
            repeats = columns[k] == columns[k - length] + 1;
        if (!repeats) {
            first = row;
        } else if (row + 1 - first == SLICE) {
            starts_slice[first] = 1;
            first = row + 1;
        }
    }
}

void find_roots(int64_t size, const int64_t *diagonal, const double *values, double *restrict root)
{
    EACH_ROW(row) root[row] = 1 / sqrt(values[diagonal[row]]);
}

/* The rows whose root has changed by over `factor`, and is or was under `least` / root_of_mass. */
int64_t count_changed(int64_t size, const double *root, const double *earlier, double factor,
                      const double *root_of_mass, double least)
{
    int64_t count = 0;
    EACH_ROW(row) {
        double low = smaller(root[row], earlier[row]);
        double high = larger(root[row], earlier[row]);
        count += (high > factor * low) & (low * root_of_mass[row] < least);
    }
    return count;
}

INLINE doubles absolute(doubles a)
{
    return (doubles){fabs(a[0]), fabs(a[1]), fabs(a[2]), fabs(a[3])};
}

/* Stores root S root in both precisions, as `exact` and `rough`. Turns `right` into root right,
   and gives the residual root (right - S x). It is one pass, because memory limits its speed.
   `largest` gets Gershgorin's bound on the eigenvalues, and the residual's largest magnitude. */
void scale(int64_t size, const int64_t *starts, const int32_t *columns, const uint8_t *starts_slice,
           const double *values, const double *root, const double *x, double *restrict exact,
           float *restrict rough, double *restrict right, double *restrict residual,
           double *largest)
{
    double eigenvalue_bound = 0;
    double largest_residual = 0;
    for (int64_t row = 0; row < size;) {
        int rows = ROWS(row);
        int64_t first = starts[row];
        int64_t length = starts[row + 1] - first;
        double absolute_sums[SLICE] = {0};
        double products[SLICE] = {0};
        for (int64_t k = 0; k < length; k++) {
            int64_t column = columns[first + k];
            int64_t to = first + k * rows;
            const double *from = values + first + k;
            if (rows == 1) {
                double entry = *from * root[row] * root[column];
                exact[to] = entry;
                rough[to] = entry;
                absolute_sums[0] += fabs(entry);
                products[0] += *from * x[column];
                continue;
            }
            for (int lane = 0; lane < SLICE; lane += LANES) {
                doubles given = {from[0], from[length], from[2 * length], from[3 * length]};
                doubles entry = given * LOAD(root + row + lane) * LOAD(root + column + lane);
                AT(doubles, exact, to + lane) = entry;
                AT(floats, rough, to + lane) = __builtin_convertvector(entry, floats);
                AT(doubles, absolute_sums, lane) += absolute(entry);
                AT(doubles, products, lane) += given * LOAD(x + column + lane);
                from += LANES * length;
            }
        }
        for (int lane = 0; lane < rows; lane++, row++) {
            residual[row] = root[row] * (right[row] - products[lane]);
            right[row] *= root[row];
            eigenvalue_bound = larger(absolute_sums[lane], eigenvalue_bound);
            largest_residual = larger(magnitude(residual[row]), largest_residual);
        }
    }
    largest[0] = eigenvalue_bound;
    largest[1] = largest_residual;
}

#define STORE(type, row, product) AT(type, out, row) = product

void multiply(int64_t size, const int64_t *starts, const int32_t *columns,
              const uint8_t *starts_slice, const double *exact, const double *x,
              double *restrict out)
{
    EACH_ROW_OR_SLICE(row) PRODUCT(exact, x, row, STORE);
}
