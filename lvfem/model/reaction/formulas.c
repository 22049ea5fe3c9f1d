
/* The reaction of formulas.py at one node. Each species' formula comes before this text.
   `constants` holds the moment and then the even terms. `fields` has a row of the rest for each
   node. */
#define MOMENT constants[0]
#define FORMULA(species) formula_##species((const double[]){INPUTS_##species})

#define FLAG(species, flag) flag,
static const int has_source[] = {EACH_FORMULA(FLAG)};

/* Every species' rate of change, among densities that are not negative. */
INLINE void changes(const double *u, const double *constants, const double *own_fields,
                    double *restrict change)
{
#define STORE(species, flag) change[species] = FORMULA(species);
    EACH_FORMULA(STORE)
}

/* The rate of change, at any densities. */
INLINE void reaction(const double *own, const double *constants, const double *own_fields,
                     double *restrict change)
{
    double u[SPECIES];
    EACH_SPECIES(i) u[i] = larger(own[i], 0);
    changes(u, constants, own_fields, change);
#define DECLINE_BELOW_ZERO(species, flag) \
    if (own[species] < 0) { \
        u[species] = -own[species]; \
        change[species] -= smaller(FORMULA(species) - change[species], 0); \
        u[species] = 0; \
    }
    EACH_FORMULA(DECLINE_BELOW_ZERO)
}

/* Whether every mode of a matrix with no negative entry off its diagonal grows more slowly than
   `rate`. That is so if elimination in rate - matrix meets only positive pivots. */
static int is_slower(const double matrix[SPECIES][SPECIES], double rate)
{
    double rest[SPECIES][SPECIES];
    EACH_SPECIES(i) EACH_SPECIES(j) rest[i][j] = (i == j) * rate - matrix[i][j];
    EACH_SPECIES(k) {
        if (!(rest[k][k] > 0))
            return 0;
        for (int i = k + 1; i < SPECIES; i++) {
            double factor = rest[i][k] / rest[k][k];
            for (int j = k + 1; j < SPECIES; j++)
                rest[i][j] -= factor * rest[k][j];
        }
    }
    return 1;
}

/* `known`, or a bound on the growth of life stages that make each other, if that is faster. */
static double joint_growth(const double matrix[SPECIES][SPECIES], double known, double least)
{
    double rate = larger(known, least);
    if (is_slower(matrix, 1.01 * rate))
        return known;
    while (rate < INFINITY && !is_slower(matrix, rate))
        rate *= 1.01;
    return rate;
}

/* The Jacobian by differences, in steps that no rounding error swamps. */
INLINE void difference(double *u, const double *constants, const double *own_fields,
                       const double *peaks, const double *change, double *steps,
                       double slopes[SPECIES][SPECIES])
{
    EACH_SPECIES(j) {
        double here = u[j];
        double near[SPECIES];
        steps[j] = 1e-6 * here + 1e-9 * peaks[j] + MOMENT * fabs(change[j]) + RAREST;
        u[j] = here + steps[j];
        changes(u, constants, own_fields, near);
        EACH_SPECIES(i) slopes[i][j] = (near[i] - change[i]) / steps[j];
        if (MAY_JUMP) {
            /* Of two steps in a row, only one can pass a jump. */
            double far[SPECIES];
            u[j] = here + 2 * steps[j];
            changes(u, constants, own_fields, far);
            EACH_SPECIES(i) {
                double slope = (far[i] - near[i]) / steps[j];
                if (fabs(slope) < fabs(slopes[i][j]))
                    slopes[i][j] = slope;
            }
        }
        u[j] = here;
    }
}

/* A source such as A B has slopes that credit all of it to A, and all to B. They are scaled down
   to what it gives, or a fast equilibrium would look like fast growth. */
INLINE void share_out_source(double *slopes, int species, const double *u, double change)
{
    double given = larger(change - slopes[species] * u[species], 0);
    double credited = 0;
    EACH_SPECIES(j) credited += (j != species) * slopes[j] * u[j];
    if (credited > given)
        EACH_SPECIES(j) slopes[j] *= j == species ? 1 : given / credited;
}

/* Raises `fastest` to each species' growth rate, and `stiffest` to an estimate of the Jacobian's
   spectral radius that does not depend on the species' units. */
INLINE void widen_bounds(const double *own, const double *constants, const double *own_fields,
                         const double *peaks, double *restrict fastest, double *restrict stiffest)
{
    double u[SPECIES];
    double change[SPECIES];
    double steps[SPECIES];
    double slopes[SPECIES][SPECIES];
    EACH_SPECIES(i) u[i] = larger(own[i], 0);
    changes(u, constants, own_fields, change);
    difference(u, constants, own_fields, peaks, change, steps, slopes);

    double spread[SPECIES][SPECIES];
    double known = 0;
    EACH_SPECIES(i) {
        double radius = larger(-slopes[i][i], 0) + 0 * magnitude(change[i]);
        EACH_SPECIES(j) {
            if (j != i)
                radius += sqrt(fabs(slopes[i][j] * slopes[j][i]));
            spread[i][j] = has_source[i] && peaks[j] > 0 ? larger(slopes[i][j], 0) : 0;
        }
        int is_per_capita = !has_source[i] && u[i] > steps[i];
        double growth = is_per_capita ? change[i] / u[i] : slopes[i][i];
        spread[i][i] = peaks[i] > 0 ? growth : 0;
        if (has_source[i])
            share_out_source(spread[i], i, u, change[i]);
        stiffest[i] = larger(magnitude(radius), stiffest[i]);
        fastest[i] = larger(spread[i][i], fastest[i]);
        known = larger(fastest[i], known);
    }
    if (HAS_SOURCES) {
        /* Growth at under a thousandth in the whole run limits no step. */
        double joint = joint_growth(spread, known, 1e-12 / MOMENT);
        if (joint > known)
            EACH_SPECIES(i) fastest[i] = joint;
    }
}
