"""Measures the figures of docs/performance.md. Run it on an idle machine.

Example:
    ./run python benchmarks/run.py staggered_step petsc_chebyshev
"""

import os
import sys
import warnings

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import accuracy
import chebyshev
import coverage_of_fits
import estimate_cost
import files
import honesty
import hot_loops
import landscapes
import pixels
import scale
import steppers

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        scale.staggered_step,
        chebyshev.petsc_chebyshev,
        accuracy.against_peers,
        accuracy.unstructured,
        accuracy.coastline,
        landscapes.patchy_landscape,
        landscapes.refined_landscape,
        scale.more_nodes,
        scale.more_ranks,
        scale.stiffness,
        scale.more_species,
        scale.whole_demo,
        scale.britain_pictures,
        scale.memory,
        hot_loops.bandwidth,
        hot_loops.traffic,
        steppers.petsc_ts,
        steppers.implicit_steps,
        files.large_landscapes,
        files.long_run,
        pixels.fine_maps,
        estimate_cost.estimate_cost,
        estimate_cost.auto_cost,
    )
}
TRIALS_OF_TRUTH = {
    trial.__name__: trial for trial in (honesty.honesty, coverage_of_fits.coverage_of_fits)
}
"""They time nothing, and run only when they are named."""

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    known = BENCHMARKS | TRIALS_OF_TRUTH
    unknown = [name for name in names if name not in known]
    if unknown:
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from: {', '.join(known)}.")
    warnings.simplefilter("ignore")
    print("| work | measured |\n| --- | --- |")
    for name in names:
        known[name]()
