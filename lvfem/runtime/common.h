/* What every kernel's file starts with. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* A matrix is `size` compressed rows: `starts`, `columns` and `values`. A vector that it multiplies
   holds the ghosts' values after this rank's own. */
#define EACH_ROW(row) for (int64_t row = 0; row < size; row++)

/* A row is too short for the compiler's vectorised loop to pay. */
#define EACH_ENTRY(k, row) \
    _Pragma("GCC novector") for (int64_t k = starts[row]; k < starts[row + 1]; k++)

/* The same loop, unrolled for the nine entries that a row has on the paper's grid. */
#define UNROLLING_ENTRIES(k, row, ...)                              \
    if (starts[row + 1] - starts[row] == 9) {                       \
        _Pragma("GCC unroll 9") for (int n = 0; n < 9; n++) {       \
            int64_t k = starts[row] + n;                            \
            __VA_ARGS__;                                            \
        }                                                           \
    } else                                                          \
        EACH_ENTRY(k, row) __VA_ARGS__

#define INLINE static inline __attribute__((always_inline))

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* Infinite for what is not a number, which a comparison would pass over. */
INLINE double magnitude(double a) { return a == a ? fabs(a) : INFINITY; }

/* Unrolled, so that a loop over nodes around it can be vectorised. */
#define EACH_SPECIES(i) _Pragma("GCC unroll 8") for (int i = 0; i < SPECIES; i++)
