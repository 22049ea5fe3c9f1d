/* One species' rate of change at every node, with `own` in place of its own density.
   The densities have a row for each species. The reaction's C text comes before this file. */
void change_at_nodes(int64_t size, int64_t chosen, const double *constants, const double *fields,
                     const double *densities, const double *own, double *restrict out)
{
#define LOOP_IF_CHOSEN(species, flag) \
    if (species == chosen) { \
        EACH_ROW(row) { \
            const double *own_fields = fields + row * FIELD_COUNT; \
            double u[SPECIES]; \
            EACH_SPECIES(i) u[i] = i == species ? own[row] : larger(densities[i * size + row], 0); \
            out[row] = FORMULA(species); \
        } \
    }
    EACH_FORMULA(LOOP_IF_CHOSEN)
}
