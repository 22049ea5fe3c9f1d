"""Measures the figures of docs/performance.md: `./run python benchmarks/run.py [NAME ...]`, on an idle machine."""

import os
import sys
import warnings

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import accuracy
import files
import hot_loops
import scale
import steppers

BENCHMARKS = {
    one.__name__: one
    for one in (
        scale.staggered_step, accuracy.against_peers, accuracy.unstructured, accuracy.coastline,
        scale.more_nodes_and_ranks, scale.stiffness, scale.more_species, scale.whole_demo, scale.memory,
        hot_loops.bandwidth, hot_loops.traffic, steppers.petsc_ts, files.large_landscapes, files.long_run,
    )
}  # fmt: skip

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(
            f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}."
        )
    warnings.simplefilter("ignore")
    print("| work | measured | target |\n| --- | --- | --- |")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
