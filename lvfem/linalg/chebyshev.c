/* Chebyshev's iteration for A y = r, on the storage of slices.h.

   y is divided by `step`, so that the iteration starts from 0 and r. Each level takes one product:
       next = weight (y + r - step A y) + (1 - weight) before.
   `next` takes the place of `before`, so the two rows of `iterates` hold all the levels. */

enum {
    DEEP = 255,  /* the depth of a row that never needs another rank */
    STRIDE = 256 /* rows by which a sweep moves on: more spill the cache, fewer add overhead */
};

/* A row's or slice's depth is the number of products that it can take before it needs new values
   from another rank. Gives the reach: the farthest that any row looks ahead among this rank's. */
int64_t find_depths(int64_t size, const int64_t *starts, const int32_t *columns,
                    const uint8_t *starts_slice, uint8_t *depths)
{
    int64_t reach = 0;
    EACH_ROW(row) depths[row] = DEEP;
    for (int changed = 1; changed;) {
        changed = 0;
        EACH_ROW_OR_SLICE(first) {
            int64_t end = first + ROWS(first);
            int depth = depths[first];
            for (int64_t row = first; row < end; row++) {
                EACH_ENTRY(k, row) {
                    int is_own = columns[k] < size;
                    int beside = is_own ? depths[columns[k]] : 0;
                    if (beside < HIGHEST_DEGREE && beside + 1 < depth)
                        depth = beside + 1;
                    if (is_own && columns[k] - row > reach)
                        reach = columns[k] - row;
                }
            }
            if (depth != depths[first])
                changed = 1;
            for (int64_t row = first; row < end; row++)
                depths[row] = depth;
        }
    }
    return reach;
}

/* Lists the rows and slices that may have to wait for another rank, and gives their number. */
int64_t find_rim(int64_t size, const int64_t *starts, const int32_t *columns,
                 const uint8_t *starts_slice, const uint8_t *depths, int64_t *rim)
{
    int64_t count = 0;
    EACH_ROW_OR_SLICE(row) {
        if (depths[row] < HIGHEST_DEGREE)
            rim[count++] = row;
    }
    return count;
}

/* The terms of one level. */
typedef struct {
    const double *y;
    const double *before;
    double *next;
    double weight;
    double weight_of_before;
} Terms;

INLINE Terms terms_of(int64_t level, int64_t degree, const double *weights, const double *r,
                      int64_t width, double *iterates, double *result)
{
    double *own = iterates + level % 2 * width;
    double *other = iterates + (level + 1) % 2 * width;
    return (Terms){
        .y = level == 0 ? r : other,
        .before = level < 2 ? r : own,
        .next = level == degree - 1 ? result : own,
        .weight = weights[level],
        .weight_of_before = level == 0 ? 0 : 1 - weights[level],
    };
}

#define UPDATE(type, row, product)                                                   \
    AT(type, terms.next, row) =                                                      \
        terms.weight * (AT(type, terms.y, row) + AT(type, r, row) - step * product)  \
        + terms.weight_of_before * AT(type, terms.before, row)

/* Every level, wherever it needs no other rank. Each level follows just behind the one before,
   so that the rows are still in the cache. */
void iterate_inside(int64_t size, const int64_t *starts, const int32_t *columns,
                    const uint8_t *starts_slice, const float *rough, const double *r,
                    int64_t width, double *iterates, int64_t degree, const double *weights,
                    double step, double *result, const uint8_t *depths, int64_t reach)
{
    int64_t done[HIGHEST_DEGREE] = {0};
    while (done[degree - 1] < size) {
        for (int level = 0; level < degree; level++) {
            Terms terms = terms_of(level, degree, weights, r, width, iterates, result);
            int64_t row = done[level];
            int64_t stop = size;
            if (level == 0)
                stop = row + STRIDE;
            else if (done[level - 1] < size)
                stop = done[level - 1] - (reach + SLICE);
            for (; row < stop && row < size; row += ROWS(row)) {
                if (depths[row] > level)
                    PRODUCT(rough, terms.y, row, UPDATE);
            }
            done[level] = row;
        }
    }
}

/* One level, for the first `count` rows and slices of the rim, which had to wait. */
void iterate_rim(int64_t size, const int64_t *starts, const int32_t *columns,
                 const uint8_t *starts_slice, const float *rough, const double *r, int64_t width,
                 double *iterates, int64_t degree, const double *weights, double step,
                 double *result, const int64_t *rim, int64_t level, int64_t count)
{
    Terms terms = terms_of(level, degree, weights, r, width, iterates, result);
    for (int64_t place = 0; place < count; place++) {
        int64_t row = rim[place];
        PRODUCT(rough, terms.y, row, UPDATE);
    }
}
