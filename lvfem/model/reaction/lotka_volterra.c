/* The reaction of lotka_volterra.py at one node, for all SPECIES at once. It differs only below
   zero, where the true solution never goes: a negative density does not compete, nor grow. */

/* `constants` has a row for the growth, one for the scale, and one for each column of the uniform
   matrix. `fields` has a row for each node: its growth and its scale if they vary in space, and
   then the entries of the matrix that vary. */
enum {
    SCALE_START = GROWTH_VARIES * WIDTH,
    VARYING_START = SCALE_START + SCALE_VARIES * WIDTH,
    FIELD_COUNT = VARYING_START + VARYING_COUNT,
};
#define GROWTH(b) AT(GROWTH_VARIES ? own_fields : constants, 0)[b]
#define SCALE(b) AT(SCALE_VARIES ? own_fields + SCALE_START : constants + WIDTH, 0)[b]
#define UNIFORM(other, b) AT(constants, 2 + (other))[b]
#define VARYING(number) own_fields[VARYING_START + (number)]

INLINE void per_capita(int64_t node, const double *u, const double *constants,
                       const double *fields, lanes *f)
{
    const double *own = u + node * WIDTH;
    const double *own_fields = fields + node * FIELD_COUNT;
    lanes crowding[BLOCKS] = {0};
    for (int other = 0; other < SPECIES; other++) {
        double rival = larger(own[other], 0);
        EACH_BLOCK(b) crowding[b] += rival * UNIFORM(other, b);
    }
    EACH_BLOCK(b) f[b] = GROWTH(b) - SCALE(b) * crowding[b];
#define SUBTRACT(number, species, other) \
    LANE(f, species) -= VARYING(number) * larger(own[other], 0);
    EACH_VARYING(SUBTRACT)
}

/* The rate of change u f. */
INLINE void reaction(int64_t node, const double *u, const double *constants,
                     const double *fields, lanes *rate)
{
    lanes f[BLOCKS];
    per_capita(node, u, constants, fields, f);
    EACH_BLOCK(b) {
        lanes density = AT(u, node)[b];
        rate[b] = only((density > 0) | (f[b] < 0), density * f[b]);
    }
}

/* Raises `fastest` to each species' growth rate, and `stiffest` to Gershgorin's bound on how fast
   the reaction relaxes. */
INLINE void widen_bounds(int64_t node, const double *u, const double *constants,
                         const double *fields, const double *peaks, lanes *fastest, lanes *stiffest)
{
    lanes growth[BLOCKS];
    lanes radius[BLOCKS];
    const double *own = u + node * WIDTH;
    const double *own_fields = fields + node * FIELD_COUNT;
    lanes sum[BLOCKS] = {0};
    per_capita(node, u, constants, fields, growth);
    for (int other = 0; other < SPECIES; other++)
        EACH_BLOCK(b) sum[b] += absolute(own[other] * UNIFORM(other, b));
    EACH_BLOCK(b) radius[b] = only(growth[b] < 0, -growth[b]) + SCALE(b) * sum[b];
#define WIDEN(number, species, other) LANE(radius, species) += fabs(VARYING(number) * own[other]);
    EACH_VARYING(WIDEN)
    EACH_BLOCK(b) {
        fastest[b] = greater(growth[b], fastest[b]);
        stiffest[b] = greater(radius[b], stiffest[b]);
    }
}
