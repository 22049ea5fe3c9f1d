"""The score on the records that the fit never saw."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import rankdata

from lvfem.arrays import Floats
from lvfem.case.mistakes import dotted
from lvfem.store.fit_record import HeldOut, SetScore
from lvfem.studies.fitting.search import Z_95
from lvfem.studies.scoring.predictions import Predicted
from lvfem.studies.scoring.rivals import rivals_of


def score_held_out(pairs: Sequence[tuple[Predicted, Predicted]], extent: Floats) -> HeldOut | None:
    """From each set's fitted records and its later ones. None if there are no later ones."""
    scores = {
        later.records.name: _score(fitted, later, extent) for fitted, later in pairs if len(later)
    }
    if not scores:
        return None
    sets = list(scores.values())
    shared = [name for name in sets[0].rivals if all(name in score.rivals for score in sets)]
    return HeldOut(
        records=sum(score.records for score in sets),
        log_likelihood=sum(score.log_likelihood for score in sets),
        rivals={name: sum(score.rivals[name] for score in sets) for name in shared},
        sets=scores,
    )


def on_the_rivals(held_out: HeldOut) -> Iterator[str]:
    """A warning for each set on which a rival wins."""
    for name, score in held_out.sets.items():
        winner = max(score.rivals, key=score.rivals.__getitem__, default=None)
        if winner and score.rivals[winner] > score.log_likelihood:
            lead = score.rivals[winner] - score.log_likelihood
            verdict = "Do not trust its forecast over that."
            if lead < Z_95 * score.rival_errors[winner]:
                verdict = (
                    "So small a lead could be chance, but the model is not shown to be better."
                )
            yield (
                f"{dotted(('observations', name))}: a simple rival wins on the held-out records. "
                f'"{winner.capitalize()}" has a log-likelihood of {score.rivals[winner]:,.1f}, '
                f"and the model {score.log_likelihood:,.1f}. {verdict}"
            )


def _score(fitted: Predicted, later: Predicted, extent: Floats) -> SetScore:
    observed = later.kind.observed[later.has_residual]
    expected = later.moments[0][later.has_residual]
    figures = {}
    if later.kind.is_count and len(observed):
        figures["observed_over_expected"] = float(observed.sum() / expected.sum())
        if 0 < np.count_nonzero(observed) < len(observed):
            figures["auc"] = _area_under_curve(expected, observed > 0)
    elif len(observed):
        figures["within_95"] = float(np.mean(np.abs(later.residuals[later.has_residual]) < Z_95))
    if len(observed) > 2 and np.ptp(observed) and np.ptp(expected):
        figures["correlation"] = float(np.corrcoef(observed, expected)[0, 1])
    rivals = rivals_of(fitted, later, extent)
    own = later.log_likelihoods()
    return SetScore(
        records=len(later),
        log_likelihood=later.log_likelihood,
        rivals={name: each.sum() for name, each in rivals.items()},
        rival_errors={name: np.std(each - own) * len(own) ** 0.5 for name, each in rivals.items()},
        **figures,
    )


def _area_under_curve(expected: Floats, is_seen: np.ndarray) -> float:
    """The chance that more was expected of a record with a sighting than of one without."""
    seen = np.count_nonzero(is_seen)
    return float((rankdata(expected)[is_seen].mean() - (seen + 1) / 2) / (len(expected) - seen))
