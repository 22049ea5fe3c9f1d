/* The reaction alone, node by node. The reaction's C text comes before this file.

   A substep is the third-order method of Shu and Osher, which is a mean of Euler steps. So it keeps
   the sign if they do, and it keeps every sum that the formulas keep. Heun's method, from the same
   stages, gives its error. */

/* Relative, so that a front's far tail grows as accurately as its bulk. */
static const double TOLERANCE = 1e-4;
static const int64_t MOST_SUBSTEPS = 10000000;
static const double SMALLEST = 1e-290;
/* Of the span. A loss such as sqrt(u) ends a population, and substeps would never reach that end. */
static const double LAST_MOMENT = 1e-9;

/* An Euler step. Where it would pass zero, the loss is taken in proportion to the new density, as
   Patankar did. The error is then large, unless the population does end within the substep. */
INLINE void euler(const double *u, const double *change, double h, double *restrict out)
{
    EACH_SPECIES(i) {
        double plain = u[i] + h * change[i];
        out[i] = plain < 0 ? u[i] * (u[i] / (u[i] - h * change[i])) : plain;
    }
}

/* One substep from u, whose rates of change are `first`. Returns its error over the tolerance. */
INLINE double substep(const double *u, const double *first, const double *constants,
                      const double *own_fields, double h, double span, double *restrict out)
{
    double stage[SPECIES], second[SPECIES], third[SPECIES], heun[SPECIES], next[SPECIES];
    euler(u, first, h, stage);
    changes(stage, constants, own_fields, second);
    euler(stage, second, h, next);
    EACH_SPECIES(i) {
        heun[i] = u[i] + h / 2 * (first[i] + second[i]);
        stage[i] = u[i] + (next[i] - u[i]) / 4;
    }
    changes(stage, constants, own_fields, third);
    euler(stage, third, h, next);
    double worst = 0;
    EACH_SPECIES(i) {
        out[i] = u[i] + (next[i] - u[i]) * (2.0 / 3);
        double speed = larger(fabs(first[i]), larger(fabs(second[i]), fabs(third[i])));
        double size = larger(larger(u[i], out[i]), SMALLEST);
        int may_end = h * first[i] < -u[i] && h < TOLERANCE * span;
        int is_ending = LAST_MOMENT * span * first[i] < -u[i];
        /* A density that leaves zero, or reaches it, is measured by its pace instead. */
        if (is_ending || (has_source[i] ? h * speed > u[i] : may_end))
            size += span * speed;
        worst = larger(magnitude((out[i] - heun[i]) / size), worst);
    }
    return worst / TOLERANCE;
}

/* Advances the densities, which have a row for each species. If a node cannot be followed, it
   returns 1, and leaves that node at the last densities that were sound. */
int64_t react(int64_t size, const double *constants, const double *fields, double span,
              double *restrict densities)
{
    EACH_ROW(row) {
        const double *own_fields = fields + row * FIELD_COUNT;
        double u[SPECIES], first[SPECIES], next[SPECIES];
        EACH_SPECIES(i) u[i] = densities[i * size + row];
        double left = span;
        double h = span;
        for (int64_t tries = 0; left > 0 && h > 1e-14 * span && tries < MOST_SUBSTEPS; tries++) {
            double taken = smaller(h, left);
            changes(u, constants, own_fields, first);
            double error = substep(u, first, constants, own_fields, taken, span, next);
            if (error <= 1) {
                EACH_SPECIES(i) u[i] = next[i];
                left -= taken;
            }
            if (left > 0)
                h = taken * smaller(larger(0.8 / cbrt(error), 0.1), 4);
        }
        EACH_SPECIES(i) densities[i * size + row] = u[i];
        if (left > 0)
            return 1;
    }
    return 0;
}
