"""`lvfem stability`: each scheme's largest step, and how the paper's claims fare."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.cli.common import read_on_all_ranks, start_ranks
from lvfem.cli.printing import print_table

if TYPE_CHECKING:
    from lvfem.studies.stability import Claim, MeanDensities, Trial


def study_stability(
    settings: Sequence[str], glider_end: float, out: Path | None, *, overwrite: bool
) -> None:
    comm = start_ranks()
    from lvfem.studies import stability
    from lvfem.studies.study_files import StudyFiles

    document, _ = read_on_all_ranks(lambda: stability.droplet(settings), comm)
    study_files = StudyFiles("stability", out, overwrite, comm)

    print(f"The droplet. A usable step keeps densities within {stability.OVERSHOOT} of [0, 1].")
    print(f"  {'scheme':<24} {'step':>5} {'lowest':>8} {'highest':>8} {'error':>7} {'seconds':>8}")
    trials = []
    for trial in stability.try_steps(document):
        _print_trial(trial)
        trials.append(trial)

    print("\nLargest usable step, of those tried. Where a scheme chooses, its mean step is above.")
    largest = stability.largest_usable_steps(trials)
    print_table(["scheme", "step"], [[name, f"{step:.3g}"] for name, step in largest.items()])
    for claim in stability.judge_claims(trials):
        _print_claim(claim)

    print("\nThe glider on the accurate grid: mean densities")
    _print_glider(stability.follow_glider(glider_end), stability.SURVIVING)
    print()
    rows = [trial.row() for trial in trials]
    print(study_files.save(stability.draw_stability(trials), stability.COLUMNS, rows))


def _print_trial(trial: "Trial") -> None:
    error = "failed" if trial.has_failed else f"{trial.error:.1%}"
    remark = "" if trial.is_usable else "  not usable"
    print(
        f"  {trial.scheme:<24} {trial.step:5.3g} {trial.lowest:8.3f} {trial.highest:8.3f} "
        f"{error:>7} {trial.seconds:8.1f}{remark}"
    )


def _print_claim(claim: "Claim") -> None:
    verdict = "holds" if claim.holds else "does not hold"
    steps = f"{claim.own_step:.3g} against {claim.rival_step:.3g}"
    print(f"The paper's claim that {claim.text} {verdict} here: {steps}.")


def _print_glider(history: Sequence["MeanDensities"], threshold: float) -> None:
    last = history[-1]
    rows = [
        [f"{means.time:g}", *(f"{mean:.3g}" for mean in means.by_species.values())]
        for means in history
    ]
    print_table(["t", *last.by_species], rows, left=())
    print(
        f"The paper says that one species is left. At t = {last.time:g}, "
        f"{len(last.survivors)} of the {len(last.by_species)} are above {threshold:g}."
    )
