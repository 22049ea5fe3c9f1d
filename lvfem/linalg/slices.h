/* How a scaled matrix is stored, and its product with a vector.

   On a regular grid most rows repeat the row before, one column on. Eight such rows are a slice,
   and `starts_slice` marks the first. A slice's values are stored entry by entry (the eight first
   entries, then the eight second ones), so that they are multiplied as two vectors of four.
   Other rows are stored as they are. */

enum { SLICE = 8, LANES = 4 };

typedef double doubles __attribute__((vector_size(8 * LANES), aligned(8)));
typedef float floats __attribute__((vector_size(4 * LANES), aligned(4)));

/* How many rows are stored together from this one on. */
#define ROWS(row) (starts_slice[row] ? SLICE : 1)
#define EACH_ROW_OR_SLICE(row) for (int64_t row = 0; row < size; row += ROWS(row))

/* What an array holds at an index: one value or four, as `type` says. */
#define AT(type, array, index) (*(type *)((array) + (index)))

INLINE doubles from_doubles(const double *values) { return AT(doubles, values, 0); }

INLINE doubles from_floats(const float *values)
{
#if defined(__AVX__) && !defined(__clang__)
    /* Left to itself, GCC converts them one by one. */
    return __builtin_ia32_cvtps2pd256(AT(floats, values, 0));
#else
    return (doubles){values[0], values[1], values[2], values[3]};
#endif
}

/* Four values of either precision, as doubles. */
#define LOAD(values) _Generic(*(values), float: from_floats, double: from_doubles)(values)

/* A sum in two halves that take turns, so that an addition need not wait for the one before. */
typedef struct {
    doubles next;
    doubles last;
} Sum;

INLINE void add(Sum *sum, doubles a, doubles b) { *sum = (Sum){sum->last, sum->next + a * b}; }

/* Multiplies the row or slice at `row` by x, and runs FINISH(type, row, product) on the result:
   once on a double for a row, and twice on four for a slice. A macro, to serve both precisions. */
#define PRODUCT(values, x, row, FINISH)                                  \
    do {                                                                 \
        if (starts_slice[row]) {                                         \
            Sum low = {0};                                               \
            Sum high = {0};                                              \
            const typeof(*values) *entry = values + starts[row];         \
            UNROLLING_ENTRIES(k, row, {                                  \
                const double *near = x + columns[k];                     \
                add(&low, LOAD(entry), LOAD(near));                      \
                add(&high, LOAD(entry + LANES), LOAD(near + LANES));     \
                entry += SLICE;                                          \
            });                                                          \
            FINISH(doubles, row, (low.next + low.last));                 \
            FINISH(doubles, row + LANES, (high.next + high.last));       \
        } else {                                                         \
            double sum = 0;                                              \
            UNROLLING_ENTRIES(k, row, sum += values[k] * x[columns[k]]); \
            FINISH(double, row, sum);                                    \
        }                                                                \
    } while (0)

