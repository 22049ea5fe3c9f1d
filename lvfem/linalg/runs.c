/* Finding the entries of runs.py. */

enum { RUN = 8 };

#define EACH_LANE_AND_ENTRY(lane, k)                                \
    for (int lane = 0; lane < RUN && first + lane < size; lane++)   \
        EACH_ENTRY(k, nodes[first + lane])

/* Gives the number of scattered entries. A diagonal must serve `fewest` rows. With `fills` at
   0, it writes only `firsts`.

   `tallies` is room for a number at each place and RUN more. It must be 0, and is left so. While a
   run is worked on, it counts the rows on each diagonal, or is -1 - the number of its entry. */
int64_t find_runs(int64_t size, const int64_t *starts, const int32_t *columns, int64_t width,
                  const int32_t *nodes, const int32_t *places, int64_t *tallies, int64_t fewest,
                  int64_t fills, int64_t *firsts, int32_t *sources, int32_t *scattered,
                  int64_t *homes)
{
    int64_t entry = 0;
    int64_t scattered_count = 0;
    tallies += RUN;
    for (int64_t first = 0; first < size; first += RUN) {
        *firsts++ = entry;
        EACH_LANE_AND_ENTRY(lane, k) tallies[places[columns[k]] - lane]++;
        EACH_LANE_AND_ENTRY(lane, k) {
            int64_t source = places[columns[k]] - lane;
            if (tallies[source] >= fewest && source >= 0 && source + RUN <= width) {
                if (fills)
                    sources[entry] = source;
                tallies[source] = -1 - entry++;
            }
        }
        *firsts++ = entry;
        int64_t counts[RUN] = {0};
        int64_t most = 0;
        EACH_LANE_AND_ENTRY(lane, k) {
            int64_t tally = tallies[places[columns[k]] - lane];
            int64_t own = tally < 0 ? -1 - tally : entry + counts[lane]++;
            most = counts[lane] > most ? counts[lane] : most;
            if (fills)
                homes[k] = own * RUN + lane;
            if (fills && tally >= 0) {
                sources[own] = scattered_count + own - entry;
                scattered[(int64_t)sources[own] * RUN + lane] = places[columns[k]];
            }
        }
        EACH_LANE_AND_ENTRY(lane, k) tallies[places[columns[k]] - lane] = 0;
        entry += most;
        scattered_count += most;
    }
    *firsts = entry;
    return scattered_count;
}
