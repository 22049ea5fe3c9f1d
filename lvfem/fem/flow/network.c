/* Flow problems on the lattices of subcells. CORNERS is the number of a subcell's corners.

   A basis function is 1 at its own corner and 0 at the others. Along an edge it follows the
   resistance to the edge's two ends, and in faces and the body it carries a steady flow. */

typedef struct {
    int64_t points, links;
    const int32_t *first, *second, *point_entities, *link_entities;
    const int32_t *link_starts, *links_at, *edge_ends, *nearest_corner;
} Lattice;

/* A binary heap, in which a point may stand several times. */
typedef struct {
    double distance;
    int64_t point;
} Waiting;

INLINE void push(Waiting *heap, int64_t *size, Waiting item)
{
    int64_t place = (*size)++;
    while (place > 0 && heap[(place - 1) / 2].distance > item.distance) {
        heap[place] = heap[(place - 1) / 2];
        place = (place - 1) / 2;
    }
    heap[place] = item;
}

INLINE Waiting pop(Waiting *heap, int64_t *size)
{
    Waiting least = heap[0];
    Waiting last = heap[--*size];
    int64_t place = 0;
    for (int64_t child = 1; child < *size; child = 2 * place + 1) {
        if (child + 1 < *size && heap[child + 1].distance < heap[child].distance)
            child++;
        if (heap[child].distance >= last.distance)
            break;
        heap[place] = heap[child];
        place = child;
    }
    heap[place] = last;
    return least;
}

/* Dijkstra's least resistance from a corner's terminals, over links in entities up to `deepest`. */
static void find_distances(const Lattice *lattice, int corner, int deepest, const double *offsets,
                           const double *resistances, Waiting *heap, double *distances)
{
    int64_t waiting = 0;
    for (int64_t point = 0; point < lattice->points; point++) {
        distances[point] = lattice->nearest_corner[point] == corner ? offsets[point] : INFINITY;
        if (distances[point] < INFINITY)
            push(heap, &waiting, (Waiting){distances[point], point});
    }
    while (waiting) {
        Waiting here = pop(heap, &waiting);
        if (here.distance > distances[here.point])
            continue;
        const int32_t *starts = lattice->link_starts + here.point;
        for (int64_t k = starts[0]; k < starts[1]; k++) {
            int64_t link = lattice->links_at[k];
            int64_t other = lattice->first[link] + lattice->second[link] - here.point;
            double distance = here.distance + resistances[link];
            if (distance < distances[other] && lattice->link_entities[link] <= deepest) {
                distances[other] = distance;
                push(heap, &waiting, (Waiting){distance, other});
            }
        }
    }
}

/* For each point of the rim: the resistances to its edge's two ends, between those ends, and to
   the nearest corner of all. */
static void measure_rim(const Lattice *lattice, const double *distances, double *ways)
{
    int64_t points = lattice->points;
    double between[CORNERS][CORNERS];
    for (int a = 0; a < CORNERS; a++) {
        const double *from_a = distances + a * points;
        for (int b = a + 1; b < CORNERS; b++) {
            double least = INFINITY;
            for (int64_t point = 0; point < points; point++)
                least = smaller(from_a[point] + distances[b * points + point], least);
            between[a][b] = between[b][a] = least;
        }
    }
    for (int64_t point = 0; point < points; point++) {
        if (lattice->point_entities[point] > 1)
            continue;
        int a = lattice->edge_ends[2 * point];
        int b = lattice->edge_ends[2 * point + 1];
        *ways++ = distances[a * points + point];
        *ways++ = lattice->point_entities[point] ? distances[b * points + point] : INFINITY;
        *ways++ = between[a][b];
        double nearest = INFINITY;
        for (int corner = 0; corner < CORNERS; corner++)
            nearest = smaller(distances[corner * points + point], nearest);
        *ways++ = nearest;
    }
}

/* The ways of `measure_rim` in `count` subcells. `offsets` is finite at terminals, where it is the
   resistance to their corner. Unless a subcell `is_sharp`, ways keep to its edges.
   Returns 0 if there is not enough memory. */
int64_t find_ways(int64_t count, int64_t dimension, int64_t points, int64_t links, int64_t rim,
                  const int32_t *first, const int32_t *second, const int32_t *point_entities,
                  const int32_t *link_entities, const int32_t *link_starts,
                  const int32_t *links_at, const int32_t *edge_ends,
                  const int32_t *nearest_corner, const double *resistances,
                  const double *offsets, const uint8_t *is_sharp, double *ways)
{
    Lattice lattice = {points, links, first, second, point_entities, link_entities,
                       link_starts, links_at, edge_ends, nearest_corner};
    Waiting *heap = malloc((points + 2 * links) * sizeof(Waiting));
    double *distances = malloc(CORNERS * points * sizeof(double));
    int64_t has_memory = heap && distances;
    for (int64_t subcell = 0; has_memory && subcell < count; subcell++) {
        for (int corner = 0; corner < CORNERS; corner++)
            find_distances(&lattice, corner, is_sharp[subcell] ? dimension : 1,
                           offsets + subcell * points, resistances + subcell * links, heap,
                           distances + corner * points);
        measure_rim(&lattice, distances, ways + 4 * rim * subcell);
    }
    free(heap);
    free(distances);
    return has_memory;
}

/* Sets the rim's points to their shares of their edges' second ends. NaN leaves one free. */
static void set_rim(const Lattice *lattice, const double *shares, uint8_t *is_known, double *basis)
{
    for (int64_t point = 0; point < lattice->points; point++) {
        double *values = basis + point * CORNERS;
        for (int corner = 0; corner < CORNERS; corner++)
            values[corner] = 0;
        is_known[point] = 0;
        if (lattice->point_entities[point] > 1)
            continue;
        double share = *shares++;
        if (share != share)
            continue;
        is_known[point] = 1;
        values[lattice->edge_ends[2 * point + 1]] = share;
        values[lattice->edge_ends[2 * point]] = 1 - share;
    }
}

/* Finds the unknown points in entities up to `deepest` that a known one reaches, by banded
   elimination. It subtracts nothing, so it is accurate at any contrast and keeps exact zeros. */
static void extend(const Lattice *lattice, int deepest, int64_t band, const double *conductances,
                   uint8_t *is_known, double *rows, double *pivots, double *basis)
{
    int64_t points = lattice->points;
    for (int64_t k = 0; k < points * band; k++)
        rows[k] = 0;
    for (int64_t link = 0; link < lattice->links; link++) {
        int64_t first = lattice->first[link];
        int64_t second = lattice->second[link];
        if (lattice->link_entities[link] > deepest || (is_known[first] && is_known[second]))
            continue;
        if (!is_known[first] && !is_known[second]) {
            rows[first * band + second - first - 1] = conductances[link];
            continue;
        }
        int64_t known = is_known[first] ? first : second;
        int64_t unknown = first + second - known;
        const double *given = basis + known * CORNERS;
        for (int corner = 0; corner < CORNERS; corner++)
            basis[unknown * CORNERS + corner] += conductances[link] * given[corner];
    }

    for (int64_t point = 0; point < points; point++) {
        pivots[point] = 0;
        if (is_known[point] || lattice->point_entities[point] > deepest)
            continue;
        const double *restrict row = rows + point * band;
        const double *inflows = basis + point * CORNERS;
        /* The basis functions add up to 1, so their inflows add up to the links to known points. */
        for (int corner = 0; corner < CORNERS; corner++)
            pivots[point] += inflows[corner];
        for (int64_t j = 0; j < band; j++)
            pivots[point] += row[j];
        for (int64_t j = 0; j < band; j++) {
            if (row[j] == 0)
                continue;
            double share = row[j] / pivots[point];
            int64_t later = point + 1 + j;
            double *restrict later_row = rows + later * band;
            for (int corner = 0; corner < CORNERS; corner++)
                basis[later * CORNERS + corner] += share * inflows[corner];
            for (int64_t k = j + 1; k < band; k++)
                later_row[k - j - 1] += share * row[k];
        }
    }

    for (int64_t point = points - 1; point >= 0; point--) {
        if (pivots[point] == 0)
            continue;
        double values[CORNERS];
        double sum = 0;
        for (int corner = 0; corner < CORNERS; corner++)
            values[corner] = basis[point * CORNERS + corner];
        for (int64_t j = 0; j < band && point + 1 + j < points; j++) {
            const double *later = basis + (point + 1 + j) * CORNERS;
            for (int corner = 0; corner < CORNERS; corner++)
                values[corner] += rows[point * band + j] * later[corner];
        }
        for (int corner = 0; corner < CORNERS; corner++) {
            basis[point * CORNERS + corner] = values[corner] / pivots[point];
            sum += values[corner];
        }
        is_known[point] = sum > 0;
    }
}

/* The matrix of the integrals of D times the products of the basis functions' gradients. */
static void find_energies(const Lattice *lattice, const double *conductances, const double *basis,
                          double *energies)
{
    double sums[CORNERS][CORNERS] = {{0}};
    for (int64_t link = 0; link < lattice->links; link++) {
        double drops[CORNERS];
        for (int a = 0; a < CORNERS; a++)
            drops[a] = basis[lattice->first[link] * CORNERS + a]
                       - basis[lattice->second[link] * CORNERS + a];
        for (int a = 0; a < CORNERS; a++) {
            for (int b = 0; b < CORNERS; b++)
                sums[a][b] += conductances[link] * (drops[a] * drops[b]);
        }
    }
    for (int a = 0; a < CORNERS; a++) {
        /* So that no rounding error makes or loses individuals. */
        sums[a][a] = 0;
        double others = 0;
        for (int b = 0; b < CORNERS; b++) {
            energies[a * CORNERS + b] = sums[a][b];
            others += sums[a][b];
        }
        energies[a * CORNERS + a] = -others;
    }
}

/* The basis functions and their energies in `count` subcells, given the values on their rims.
   Returns 0 if there is not enough memory. */
int64_t solve_subcells(int64_t count, int64_t dimension, int64_t points, int64_t links,
                       int64_t rim, const int32_t *first, const int32_t *second,
                       const int32_t *point_entities, const int32_t *link_entities,
                       const int32_t *link_starts, const int32_t *links_at,
                       const int32_t *edge_ends, const int32_t *nearest_corner, int64_t band,
                       const double *conductances, const double *shares, double *basis,
                       double *energies)
{
    Lattice lattice = {points, links, first, second, point_entities, link_entities,
                       link_starts, links_at, edge_ends, nearest_corner};
    double *rows = malloc(points * band * sizeof(double));
    double *pivots = malloc(points * sizeof(double));
    uint8_t *is_known = malloc(points);
    int64_t has_memory = rows && pivots && is_known;
    for (int64_t subcell = 0; has_memory && subcell < count; subcell++) {
        double *own_basis = basis + subcell * points * CORNERS;
        const double *own_conductances = conductances + subcell * links;
        set_rim(&lattice, shares + subcell * rim, is_known, own_basis);
        for (int deepest = 2; deepest <= dimension; deepest++)
            extend(&lattice, deepest, band, own_conductances, is_known, rows, pivots, own_basis);
        find_energies(&lattice, own_conductances, own_basis,
                      energies + subcell * CORNERS * CORNERS);
    }
    free(rows);
    free(pivots);
    free(is_known);
    return has_memory;
}

/* Whether energies - part * even is positive definite, with the first corner held at 0. */
INLINE int is_definite(const double *energies, const double *even, double part)
{
    double rest[CORNERS][CORNERS];
    for (int a = 1; a < CORNERS; a++) {
        for (int b = 1; b < CORNERS; b++)
            rest[a][b] = energies[a * CORNERS + b] - part * even[a * CORNERS + b];
    }
    for (int pivot = 1; pivot < CORNERS; pivot++) {
        if (!(rest[pivot][pivot] > 0))
            return 0;
        for (int a = pivot + 1; a < CORNERS; a++) {
            double share = rest[a][pivot] / rest[pivot][pivot];
            for (int b = pivot + 1; b < CORNERS; b++)
                rest[a][b] -= share * rest[pivot][b];
        }
    }
    return 1;
}

/* The least generalised eigenvalue of each pair of matrices, from below, by bisection. */
void find_even_parts(int64_t count, const double *energies, const double *even, double *parts)
{
    for (int64_t subcell = 0; subcell < count; subcell++) {
        double low = 0;
        double high = energies[0] / even[0];
        for (int halving = 0; halving < 40; halving++) {
            double middle = (low + high) / 2;
            if (is_definite(energies, even, middle))
                low = middle;
            else
                high = middle;
        }
        parts[subcell] = low;
        energies += CORNERS * CORNERS;
        even += CORNERS * CORNERS;
    }
}

INLINE int32_t root_of(int32_t *labels, int32_t point)
{
    while (labels[point] != point) {
        labels[point] = labels[labels[point]];
        point = labels[point];
    }
    return point;
}

/* Labels each point with the first point that open links join it to. */
void label_pieces(int64_t count, int64_t points, int64_t links, const int32_t *first,
                  const int32_t *second, const uint8_t *is_open, int32_t *labels)
{
    for (int64_t subcell = 0; subcell < count; subcell++) {
        int32_t *own = labels + subcell * points;
        for (int32_t point = 0; point < points; point++)
            own[point] = point;
        for (int64_t link = 0; link < links; link++) {
            if (!is_open[subcell * links + link])
                continue;
            int32_t a = root_of(own, first[link]);
            int32_t b = root_of(own, second[link]);
            own[a > b ? a : b] = a > b ? b : a;
        }
        for (int32_t point = 0; point < points; point++)
            own[point] = own[own[point]];
    }
}
