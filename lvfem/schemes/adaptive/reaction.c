/* The reaction at every node. Its C text comes before this file. Arrays have a row for each
   species. */

void react(int64_t size, const double *constants, const double *fields, const double *densities,
           double *restrict out)
{
    EACH_ROW(row) {
        double u[SPECIES];
        double rate[SPECIES];
        EACH_SPECIES(i) u[i] = densities[i * size + row];
        reaction(u, constants, fields + row * FIELD_COUNT, rate);
        EACH_SPECIES(i) out[i * size + row] = rate[i];
    }
}

/* Each species' fastest growth, and then the size of the reaction's eigenvalues. Every LANES-th
   node has bounds of its own, so that the nodes can be taken in vectors. */
enum { LANES = 8 };
void bound_reaction(int64_t size, const double *restrict constants, const double *restrict fields,
                    const double *restrict densities, const double *peaks, double *restrict bounds)
{
    double found[2][SPECIES][LANES] = {0};
    for (int64_t first = 0; first < size; first += LANES) {
        int count = size - first < LANES ? size - first : LANES;
        for (int lane = 0; lane < count; lane++) {
            double u[SPECIES], fastest[SPECIES], stiffest[SPECIES];
            EACH_SPECIES(i) {
                u[i] = densities[i * size + first + lane];
                fastest[i] = found[0][i][lane];
                stiffest[i] = found[1][i][lane];
            }
            const double *own_fields = fields + (first + lane) * FIELD_COUNT;
            widen_bounds(u, constants, own_fields, peaks, fastest, stiffest);
            EACH_SPECIES(i) {
                found[0][i][lane] = fastest[i];
                found[1][i][lane] = stiffest[i];
            }
        }
    }
    for (int k = 0; k < 2 * SPECIES; k++) {
        bounds[k] = 0;
        for (int lane = 0; lane < LANES; lane++)
            bounds[k] = larger(found[k / SPECIES][k % SPECIES][lane], bounds[k]);
    }
}
