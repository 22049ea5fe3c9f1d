"""One set of records beside what the fitted model says of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.model.observations.kinds import Arrival, Kind
from lvfem.model.observations.records import RecordSet
from lvfem.studies.fitting.likelihood import Likelihood, Link

_LEAST_VARIANCE = 0.1
"""Added to a count's, or else a single sighting where hardly any was expected would rule."""


@dataclass(frozen=True, eq=False)
class Predicted:
    """Some records, with what a run saw at them."""

    records: RecordSet
    values: Mapping[str, float]
    """The fitted parameters."""
    seen: Floats
    until: float | None = None
    """The time after which records were left out."""

    def __len__(self) -> int:
        return len(self.records.records)

    def some(self, chosen: np.ndarray) -> Self:
        return replace(self, records=self.records.some(chosen), seen=self.seen[..., chosen])

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood([self.records], self.until)

    @property
    def kind(self) -> Kind:
        return self.likelihood.kinds[0]

    @cached_property
    def link(self) -> Link:
        prediction = self.likelihood.predict(self.values, [self.seen])
        if prediction is None:
            raise RunError(
                f"observations.{self.records.name}: at the estimates, its formulas give no number "
                "for some records, or a noise that is not above 0. Mend them, or those records."
            )
        return prediction[0]

    def log_likelihoods(self, link: Link | None = None) -> Floats:
        """Of each record, under the model or under another prediction."""
        return self.kind.log_likelihoods(*(link or self.link))

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.total([self.link])

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The means and the variances. A place not yet reached has no variance, nor a residual."""
        return self.kind.moments(*self.link)

    @property
    def has_residual(self) -> np.ndarray:
        return self.moments[1] > 0

    @cached_property
    def weights(self) -> Floats:
        """About one over each variance."""
        variances = self.moments[1] + _LEAST_VARIANCE * self.kind.is_count
        return np.divide(1, variances, out=np.zeros(len(self)), where=self.has_residual)

    @property
    def residuals(self) -> Floats:
        """In standard deviations."""
        if isinstance(self.kind, Arrival):
            return self.kind.residuals(*self.link)
        return (self.kind.observed - self.moments[0]) * np.sqrt(self.weights)
