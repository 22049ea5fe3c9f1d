/* Flux correction. An entry of K off the diagonal is an edge, and k (u_j - u_i) is the flow along it into i. */

/* Adds just the diffusion that leaves no edge a negative weight. */
void make_monotone(int64_t size, const int64_t *starts, const int64_t *diagonal, const double *values,
                   double *restrict monotone)
{
    EACH_ROW(row) {
        double added = 0;
        EACH_ENTRY(k, row) {
            monotone[k] = k == diagonal[row] ? values[k] : larger(values[k], 0);
            added += monotone[k] - values[k];
        }
        monotone[diagonal[row]] -= added;
    }
}

/* One Jacobi sweep for (M - dt K) u = M old. With a monotone K it only adds terms that are not negative. */
void sweep(int64_t size, const int64_t *starts, const int32_t *columns, const int64_t *diagonal,
           const double *monotone, double dt, const double *mass, const double *old, const double *u,
           double *restrict out)
{
    EACH_ROW(row) {
        double inflow = 0;
        EACH_ENTRY(k, row) if (k != diagonal[row]) inflow += monotone[k] * u[columns[k]];
        out[row] = (mass[row] * old[row] + dt * inflow) / (mass[row] - dt * monotone[diagonal[row]]);
    }
}

/* What each edge must carry to turn the low-order step into the high-order one, which flowed by `mean`.
   The diagonal holds the rest of the difference: loss through the boundary, and the solver's residual. */
void find_fluxes(int64_t size, const int64_t *starts, const int32_t *columns, const int64_t *diagonal,
                 const double *values, double dt, const double *mass, const double *mean, const double *low,
                 const double *high, double *restrict fluxes)
{
    EACH_ROW(row) {
        double rest = mass[row] * (high[row] - low[row]);
        EACH_ENTRY(k, row) {
            int64_t j = columns[k];
            fluxes[k] = dt * (values[k] * (mean[j] - mean[row]) - larger(values[k], 0) * (low[j] - low[row]));
            rest -= fluxes[k];
        }
        fluxes[diagonal[row]] = rest;
    }
}

/* `shares` holds how much of its inflows and of its outflows each node lets pass; an edge takes the smaller.
   Gives the result, and the count of nodes outside [0, ceiling], whose shares it lowers in `next`.
   With `strictly`, it lowers them so far that they hold whatever the neighbours do. */
int64_t limit(int64_t size, const int64_t *starts, const int32_t *columns, const double *fluxes, const double *mass,
              const double *low, const double *high, double ceiling, const uint8_t *is_free, int64_t strictly,
              const double *shares, double *restrict next, double *restrict out)
{
    int64_t outside = 0;
    EACH_ROW(row) {
        double in = 0, away = 0, all_in = 0, all_away = 0;
        const double *own = shares + 2 * row;
        EACH_ENTRY(k, row) {
            const double *other = shares + 2 * (int64_t)columns[k];
            int is_edge = columns[k] != row;
            if (fluxes[k] > 0)
                all_in += fluxes[k], in += fluxes[k] * smaller(own[0], is_edge ? other[1] : 1);
            else
                all_away -= fluxes[k], away -= fluxes[k] * smaller(own[1], is_edge ? other[0] : 1);
        }
        double u = out[row] = in == all_in && away == all_away ? high[row] : low[row] + (in - away) / mass[row];
        next[2 * row] = own[0], next[2 * row + 1] = own[1];
        if (!is_free[row] || (0 <= u && u <= larger(ceiling, low[row])))
            continue;
        outside++;
        int side = u < 0;
        double room = mass[row] * (side ? low[row] : larger(ceiling - low[row], 0));
        double needed = strictly ? room / (side ? all_away : all_in) : own[side] * (room + (side ? in : away)) / (side ? away : in);
        /* Rounding alone can leave a node outside. Shares of 0 give it the low-order value, which is inside. */
        if (needed * (1 - 1e-12) < own[side] && (!strictly || needed < own[side]))
            next[2 * row + side] = needed * (1 - 1e-12);
        else
            next[2 * row + side] = 0, out[row] = low[row], outside -= own[side] == 0;
    }
    return outside;
}
