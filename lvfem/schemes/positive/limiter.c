/* Flux correction. An entry of K off the diagonal is an edge, and K_ij u_j - K_ji u_i is the flow
   along it into node i. `mirrored` holds each K_ji. */

/* A node has a share of its inflows that it lets pass, and a share of its outflows. */
enum { IN, OUT };

/* Lowered shares aim this far inside the bounds, so that rounding seldom needs another pass. */
static const double MARGIN = 1 - 1e-12;

/* The least diffusion that leaves an edge no negative weight. */
INLINE double added_diffusion(double value, double mirrored)
{
    return -smaller(smaller(value, mirrored), 0);
}

void make_monotone(int64_t size, const int64_t *starts, const int64_t *diagonal,
                   const double *values, const double *mirrored, double *restrict monotone)
{
    EACH_ROW(row) {
        double added = 0;
        EACH_ENTRY(k, row) {
            monotone[k] = k == diagonal[row] ? values[k]
                                             : values[k] + added_diffusion(values[k], mirrored[k]);
            added += monotone[k] - values[k];
        }
        monotone[diagonal[row]] -= added;
    }
}

/* One Jacobi sweep for (M - dt K) u = M old. With a monotone K it adds no negative term. */
void sweep(int64_t size, const int64_t *starts, const int32_t *columns, const int64_t *diagonal,
           const double *monotone, double dt, const double *mass, const double *old,
           const double *u, double *restrict out)
{
    EACH_ROW(row) {
        double inflow = 0;
        EACH_ENTRY(k, row) {
            if (k != diagonal[row])
                inflow += monotone[k] * u[columns[k]];
        }
        double pivot = mass[row] - dt * monotone[diagonal[row]];
        out[row] = (mass[row] * old[row] + dt * inflow) / pivot;
    }
}

/* What each edge must carry to turn the low-order step into the high-order one, which flowed by
   `mean`. The diagonal holds the rest: loss through the boundary, and the solver's residual. */
void find_fluxes(int64_t size, const int64_t *starts, const int32_t *columns,
                 const int64_t *diagonal, const double *values, const double *mirrored, double dt,
                 const double *mass, const double *mean, const double *low, const double *high,
                 double *restrict fluxes)
{
    EACH_ROW(row) {
        double rest = mass[row] * (high[row] - low[row]);
        EACH_ENTRY(k, row) {
            int64_t other = columns[k];
            double carried = values[k] - mirrored[k];
            double monotone = values[k] + added_diffusion(values[k], mirrored[k]);
            double high_flow = values[k] * (mean[other] - mean[row]) + carried * mean[row];
            double low_flow = monotone * (low[other] - low[row]) + carried * low[row];
            fluxes[k] = dt * (high_flow - low_flow);
            rest -= fluxes[k];
        }
        fluxes[diagonal[row]] = rest;
    }
}

/* One pass of the limiter, in which each edge takes the smaller of its two nodes' shares.
   Writes the densities to `out`, and returns the count of nodes outside [0, ceiling], whose shares
   it lowers in `next`. `strictly` lowers them so far that they hold whatever the neighbours do. */
int64_t limit(int64_t size, const int64_t *starts, const int32_t *columns, const double *fluxes,
              const double *mass, const double *low, const double *high, double ceiling,
              const uint8_t *is_free, int64_t strictly, const double *shares,
              double *restrict next, double *restrict out)
{
    int64_t outside = 0;
    EACH_ROW(row) {
        const double *own = shares + 2 * row;
        double offered[2] = {0};
        double passed[2] = {0};
        EACH_ENTRY(k, row) {
            const double *other = shares + 2 * (int64_t)columns[k];
            int is_edge = columns[k] != row;
            if (fluxes[k] > 0) {
                offered[IN] += fluxes[k];
                passed[IN] += fluxes[k] * smaller(own[IN], is_edge ? other[OUT] : 1);
            } else {
                offered[OUT] -= fluxes[k];
                passed[OUT] -= fluxes[k] * smaller(own[OUT], is_edge ? other[IN] : 1);
            }
        }
        int is_unlimited = passed[IN] == offered[IN] && passed[OUT] == offered[OUT];
        double u = is_unlimited ? high[row] : low[row] + (passed[IN] - passed[OUT]) / mass[row];
        out[row] = u;
        next[2 * row + IN] = own[IN];
        next[2 * row + OUT] = own[OUT];
        if (!is_free[row] || (0 <= u && u <= larger(ceiling, low[row])))
            continue;

        int excess = u < 0 ? OUT : IN;
        int opposite = u < 0 ? IN : OUT;
        double room = mass[row] * (u < 0 ? low[row] : larger(ceiling - low[row], 0));
        double needed = strictly ? room / offered[excess]
                                 : own[excess] * (room + passed[opposite]) / passed[excess];
        if (needed * MARGIN < own[excess] && (!strictly || needed < own[excess])) {
            next[2 * row + excess] = needed * MARGIN;
            outside++;
        } else {
            /* Only rounding leaves it outside. The low-order value is inside. */
            next[2 * row + excess] = 0;
            out[row] = low[row];
            if (own[excess] != 0)
                outside++;
        }
    }
    return outside;
}
