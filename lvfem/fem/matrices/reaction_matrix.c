/* Assembly on cells of NODES nodes. */
enum { PAIRS = NODES * NODES };

/* `tensor` holds the reference cell's matrix for each basis function in the place of f. */
void add_cell_tensors(int64_t count, const int32_t *cells, const int32_t *entries,
                      const double *sizes, const double *restrict tensor, const double *f,
                      double *restrict values)
{
    for (int64_t cell = 0; cell < count; cell++, cells += NODES, entries += PAIRS) {
        double local[PAIRS] = {0};
        for (int node = 0; node < NODES; node++) {
            double weight = sizes[cell] * f[cells[node]];
            for (int pair = 0; pair < PAIRS; pair++)
                local[pair] += weight * tensor[node * PAIRS + pair];
        }
        for (int pair = 0; pair < PAIRS; pair++)
            values[entries[pair]] += local[pair];
    }
}
