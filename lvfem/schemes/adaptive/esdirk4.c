/* The local part of a stage that is implicit in the reaction, whose C text comes before this. */

/* Gaussian elimination with pivoting. The last column is the right side, and then the solution. */
INLINE void eliminate(double rows[SPECIES][SPECIES + 1])
{
    EACH_SPECIES(k) {
        int pivot = k;
        for (int i = k + 1; i < SPECIES; i++)
            pivot = fabs(rows[i][k]) > fabs(rows[pivot][k]) ? i : pivot;
        for (int j = k; j <= SPECIES; j++) {
            double entry = rows[pivot][j];
            rows[pivot][j] = rows[k][j];
            rows[k][j] = entry;
        }
        EACH_SPECIES(i) {
            double factor = i == k ? 0 : rows[i][k] / rows[k][k];
            for (int j = k + 1; j <= SPECIES; j++)
                rows[i][j] -= factor * rows[k][j];
        }
    }
    EACH_SPECIES(i) rows[i][SPECIES] /= rows[i][i];
}

/* Turns `right` into (I - weight J)^-1 (right + of_rates F), with F and its Jacobian J taken at
   `densities`. Arrays have a row for each species.

   A fixed density does not change, so its column of J is 0. Its row still counts, since a
   consistent mass gives its reaction to the neighbours. */
void relax(int64_t size, const double *constants, const double *fields, const double *densities,
           const double *peaks, const uint8_t *is_fixed, double weight, double of_rates,
           double *restrict right)
{
    EACH_ROW(row) {
        const double *own_fields = fields + row * FIELD_COUNT;
        double u[SPECIES];
        double rates[SPECIES];
        double rows[SPECIES][SPECIES + 1];
        EACH_SPECIES(i) u[i] = densities[i * size + row];
        reaction(u, constants, own_fields, rates);
        EACH_SPECIES(j) {
            double here = u[j];
            double near[SPECIES];
            double step = 1e-7 * (fabs(here) + weight * fabs(rates[j])) + 1e-10 * peaks[j] + 1e-200;
            u[j] = here + copysign(step, here);
            reaction(u, constants, own_fields, near);
            EACH_SPECIES(i) rows[i][j] = (i == j) - weight * (near[i] - rates[i]) / (u[j] - here);
            u[j] = here;
            if (is_fixed[j * size + row])
                EACH_SPECIES(i) rows[i][j] = i == j;
        }
        EACH_SPECIES(i) rows[i][SPECIES] = right[i * size + row] + of_rates * rates[i];
        eliminate(rows);
        EACH_SPECIES(i) right[i * size + row] = rows[i][SPECIES];
    }
}
