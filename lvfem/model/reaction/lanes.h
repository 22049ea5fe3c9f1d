/* A node's densities lie side by side in BLOCKS vectors of LANES, padded with zeros. */
enum { WIDTH = BLOCKS * LANES };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8)));
#define EACH_BLOCK(b) for (int b = 0; b < BLOCKS; b++)
#define EACH_SPECIES(i) for (int i = 0; i < SPECIES; i++)
#define AT(array, node) ((lanes *)((array) + (int64_t)(node) * WIDTH))
#define LANE(vectors, species) vectors[(species) / LANES][(species) % LANES]

INLINE lanes only(mask where, lanes a) { return (lanes)(where & (mask)a); }
INLINE lanes absolute(lanes a) { return (lanes)((mask)a & INT64_MAX); }

/* The larger of two, lane by lane. What is not a number is larger than all else, and stays so. */
INLINE lanes greater(lanes a, lanes b)
{
    mask is_first = (a > b) | (a != a);
    return (lanes)((is_first & (mask)a) | (~is_first & (mask)b));
}
