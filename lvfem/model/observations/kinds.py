"""The kinds of record, each with the distribution of its values.

A kind works on the scale of its link, η, such as the logarithm of a count's mean. Its spread is the
noise's standard deviation, or the negative binomial's k.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit, log_ndtr, ndtri_exp

from lvfem.arrays import Floats

_NUDGE = 1e-4
_FAINTEST = 1e-12


class Slopes(NamedTuple):
    """By record: the derivative of its log-likelihood, and its Fisher information."""

    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Kind(ABC):
    """Some records' values, with the distribution that they are drawn from."""

    values: Floats
    trials: Floats
    """For a binomial, the number of trials. For an arrival, 1 if the place has been reached."""
    floor: float = _FAINTEST
    """The share of a usual record that is added to each mean, so that none is impossible."""

    spread_key: ClassVar[str | None] = None
    is_count: ClassVar[bool] = False
    expects: ClassVar[str] = "a number"

    @abstractmethod
    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        """With all their constants."""

    @abstractmethod
    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each record's `observed`."""

    @abstractmethod
    def by_eta(self, eta: Floats, spread: Floats) -> Slopes: ...

    @property
    def observed(self) -> Floats:
        """The values, on the scale on which residuals are taken."""
        return self.values

    @property
    def is_possible(self) -> np.ndarray:
        return np.ones(len(self.values), dtype=bool)

    def link(self, mean: Floats) -> Floats:
        return mean

    def is_ruled_out(self, mean: Floats) -> np.ndarray:
        """Which records could not have come about with this mean."""
        return np.zeros(len(self.values), dtype=bool)

    def by_spread(self, eta: Floats, spread: Floats) -> Slopes:
        """By the spread's logarithm."""
        above, below = (self.log_likelihoods(eta, spread * np.exp(h)) for h in (_NUDGE, -_NUDGE))
        score = (above - below) / (2 * _NUDGE)
        return Slopes(score, score**2)

    def spread_range(self) -> tuple[float, float, float]:
        """The lowest, the first guess and the highest of a spread that the case leaves open."""
        size = float(self.observed.std() or np.abs(self.observed).max() or 1)
        return 1e-6 * size, size, 100 * size


class Normal(Kind):
    spread_key = "noise"

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        return -(((self.observed - eta) / spread) ** 2) / 2 - np.log(spread * np.sqrt(2 * np.pi))

    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return eta, spread**2

    def by_eta(self, eta: Floats, spread: Floats) -> Slopes:
        return Slopes((self.observed - eta) / spread**2, 1 / spread**2)

    def by_spread(self, eta: Floats, spread: Floats) -> Slopes:
        return Slopes(((self.observed - eta) / spread) ** 2 - 1, np.full(len(eta), 2.0))


class LogNormal(Normal):
    """The formula gives the median."""

    expects = "a number above 0"

    @cached_property
    def observed(self) -> Floats:
        return np.log(self.values)

    @property
    def is_possible(self) -> np.ndarray:
        return self.values > 0

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 0) + self.floor * self.values)

    def is_ruled_out(self, mean: Floats) -> np.ndarray:
        return mean < _FAINTEST * self.values

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        return super().log_likelihoods(eta, spread) - self.observed


class Poisson(Kind):
    is_count = True
    expects = "a whole number, 0 or more"

    @property
    def is_possible(self) -> np.ndarray:
        return (self.values >= 0) & (self.values % 1 == 0)

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 0) + self.floor * (self.values.mean() or 1))

    def is_ruled_out(self, mean: Floats) -> np.ndarray:
        return (mean < 0) | ((mean < _FAINTEST) & (self.values > 0))

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        return self.values * eta - np.exp(eta) - self._log_factorials

    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return np.exp(eta), np.exp(eta)

    def by_eta(self, eta: Floats, spread: Floats) -> Slopes:
        mean, variance = self.moments(eta, spread)
        return Slopes((self.values - mean) * mean / variance, mean**2 / variance)

    @cached_property
    def _log_factorials(self) -> Floats:
        return gammaln(self.values + 1)


class NegativeBinomial(Poisson):
    """The variance is mean + mean² / k."""

    spread_key = "dispersion"

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        odds = eta - np.log(spread)
        ways = gammaln(self.values + spread) - gammaln(spread) - self._log_factorials
        return ways + self.values * log_expit(odds) + spread * log_expit(-odds)

    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean + mean**2 / spread

    def spread_range(self) -> tuple[float, float, float]:
        return 1e-3, 1.0, 1e4


class Binomial(Kind):
    """The formula gives the chance in one trial."""

    is_count = True
    expects = "a whole number from 0 to the number of trials"

    @property
    def is_possible(self) -> np.ndarray:
        are_whole = (self.values % 1 == 0) & (self.trials % 1 == 0)
        return are_whole & (self.values >= 0) & (self.values <= self.trials)

    def link(self, mean: Floats) -> Floats:
        chance = mean.clip(0, 1)
        usual = (self.values.sum() + 1) / (self.trials.sum() + 2)
        return np.log((chance + self.floor * usual) / (1 - chance + self.floor * (1 - usual)))

    def is_ruled_out(self, mean: Floats) -> np.ndarray:
        never = (mean < _FAINTEST) & (self.values > 0)
        always = (mean > 1 - _FAINTEST) & (self.values < self.trials)
        return never | always | (mean < 0) | (mean > 1)

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        return self._log_ways + self.values * eta + self.trials * log_expit(-eta)

    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        mean = self.trials * expit(eta)
        return mean, mean * expit(-eta)

    def by_eta(self, eta: Floats, spread: Floats) -> Slopes:
        mean, variance = self.moments(eta, spread)
        return Slopes(self.values - mean, variance)

    @cached_property
    def _log_ways(self) -> Floats:
        misses = self.trials - self.values
        return gammaln(self.trials + 1) - gammaln(self.values + 1) - gammaln(misses + 1)


@dataclass(frozen=True, eq=False)
class Arrival(Normal):
    """Dates of arrival, with normal errors. A place not yet reached has the date of the look."""

    latest: Floats | float = np.inf
    """A later date would have been left out, which the likelihood allows for."""
    looks: Floats | float = np.inf
    """A later date would have been recorded as a place not yet reached."""

    def residuals(self, eta: Floats, spread: Floats) -> Floats:
        """The normal deviates of the same ranks, among the dates that could have been seen."""
        last = np.maximum(np.minimum(self.latest, self.looks), self.values + spread / 100)
        ranks = log_ndtr((self.values - eta) / spread) - log_ndtr((last - eta) / spread)
        plain = (self.values - eta) / spread
        return np.where(
            self.trials > 0, np.where(last < np.inf, ndtri_exp(ranks).clip(max=40), plain), 0
        )

    def log_likelihoods(self, eta: Floats, spread: Floats) -> Floats:
        later = log_ndtr((eta - self.values) / spread)
        dated = super().log_likelihoods(eta, spread) - log_ndtr((self.latest - eta) / spread)
        return np.where(self.trials > 0, dated, later)

    def moments(self, eta: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return eta, spread**2 * (self.trials > 0)

    def by_eta(self, eta: Floats, spread: Floats) -> Slopes:
        step = 100 * _NUDGE * spread
        below, at, above = (self.log_likelihoods(eta + h, spread) for h in (-step, 0, step))
        return Slopes((above - below) / (2 * step), np.maximum(2 * at - above - below, 0) / step**2)

    def by_spread(self, eta: Floats, spread: Floats) -> Slopes:
        score, squares = Kind.by_spread(self, eta, spread)
        return Slopes(score, np.where(self.trials > 0, 2.0, squares))


KINDS: dict[str, type[Kind]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "arrival": Arrival,
}
