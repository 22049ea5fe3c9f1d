/* The reaction of lotka_volterra.py at one node, for all SPECIES at once. It differs only below
   zero, where the true solution never goes: a negative density does not compete, nor grow. */

/* `constants` has a row for the growth, one for the scale, and one for each column of the uniform
   matrix. `fields` has a row for each node: its growth and its scale if they vary in space, and
   then the entries of the matrix that vary. */
enum {
    SCALE_START = GROWTH_VARIES * SPECIES,
    VARYING_START = SCALE_START + SCALE_VARIES * SPECIES,
    FIELD_COUNT = VARYING_START + VARYING_COUNT,
};
#define GROWTH(i) (GROWTH_VARIES ? own_fields[i] : constants[i])
#define SCALE(i) (SCALE_VARIES ? own_fields[SCALE_START + (i)] : constants[SPECIES + (i)])
#define UNIFORM(i, other) constants[(2 + (other)) * SPECIES + (i)]
#define VARYING(number) own_fields[VARYING_START + (number)]

INLINE void per_capita(const double *u, const double *constants, const double *own_fields,
                       double *restrict f)
{
    double crowding[SPECIES] = {0};
    EACH_SPECIES(other) EACH_SPECIES(i) crowding[i] += larger(u[other], 0) * UNIFORM(i, other);
    EACH_SPECIES(i) f[i] = GROWTH(i) - SCALE(i) * crowding[i];
#define SUBTRACT(number, i, other) f[i] -= VARYING(number) * larger(u[other], 0);
    EACH_VARYING(SUBTRACT)
}

/* The rate of change u f. */
INLINE void reaction(const double *u, const double *constants, const double *own_fields,
                     double *restrict rate)
{
    double f[SPECIES];
    per_capita(u, constants, own_fields, f);
    EACH_SPECIES(i) rate[i] = (u[i] > 0) | (f[i] < 0) ? u[i] * f[i] : 0;
}

/* Raises `fastest` to each species' growth rate, and `stiffest` to Gershgorin's bound on how fast
   the reaction relaxes. */
INLINE void widen_bounds(const double *u, const double *constants, const double *own_fields,
                         const double *peaks, double *restrict fastest, double *restrict stiffest)
{
    double growth[SPECIES];
    double radius[SPECIES];
    double sum[SPECIES] = {0};
    per_capita(u, constants, own_fields, growth);
    EACH_SPECIES(other) EACH_SPECIES(i) sum[i] += fabs(u[other] * UNIFORM(i, other));
    EACH_SPECIES(i) radius[i] = larger(-growth[i], 0) + SCALE(i) * sum[i];
#define WIDEN(number, i, other) radius[i] += fabs(VARYING(number) * u[other]);
    EACH_VARYING(WIDEN)
    EACH_SPECIES(i) {
        fastest[i] = larger(growth[i], fastest[i]);
        stiffest[i] = larger(magnitude(radius[i]), stiffest[i]);
    }
}
