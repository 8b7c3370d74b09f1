"""Replicate claims for the same risks. Replicate i depends on the seed and on i alone."""

from typing import NamedTuple

import numpy as np

from jaxloss import likelihood
from jaxloss.basics import amount_text
from jaxloss.claims import Claims
from jaxloss.distributions import Distribution
from jaxloss.errors import InputError
from jaxloss.likelihood import UNLABELLED
from jaxloss.resampling import Recording
from jaxloss.runtime import take

_MOST_SIMULATED_CLAIMS = 5_000_000


class Replicate(NamedTuple):
    claims: Claims
    rows: np.ndarray | None  # of the risks, unless the claims have one each, in order
    labels: np.ndarray | None


class SimulatedRisks:
    """A new loss for every claim from its own risk's law, within its window, recorded under its limit and bands."""

    def __init__(self, claims: Claims, labels: np.ndarray | None = None) -> None:
        copies = np.ceil(claims.weight - 1e-9).clip(1)
        if copies.sum() > max(_MOST_SIMULATED_CLAIMS, len(claims)):
            raise InputError(
                f"The weights stand for {amount_text(claims.n)} claims, too many to simulate one by one. "
                'Use the bootstrap with kind="resample".'
            )
        self.rows = np.repeat(np.arange(len(claims)), copies.astype(int))
        self.claims = claims._take(self.rows)._replace(weight=(claims.weight / copies)[self.rows])
        self.labels, self.single = None if labels is None else labels[self.rows], bool((copies == 1).all())
        self.recording = Recording(self.claims)

    def draw(self, law: Distribution, seed: int, index: int) -> Replicate:
        """`law` has a row for each of the original claims."""
        rng, claims, law = np.random.default_rng([seed, index]), self.claims, take(law, self.rows)
        loss = law.sample(1, rng, self.recording.start, claims.upper_truncation)[0]  # type: ignore[arg-type]
        # A very heavy law can round a draw to infinity.
        lower, upper = self.recording.record(loss.clip(-1e300, 1e300), rng.random(len(loss)))
        labels = self.labels
        if labels is not None:
            shares = law._evaluate(likelihood.claim_responsibilities, loss, loss).cumsum(1)[:, :-1]
            labels = np.where(labels == UNLABELLED, labels, (shares <= rng.random((len(loss), 1))).sum(1))
        return Replicate(claims._replace(lower=lower, upper=upper), None if self.single else self.rows, labels)


def resampled(claims: Claims, labels: np.ndarray | None, seed: int, index: int) -> Replicate:
    """Claims drawn with replacement, each with its own terms and factors."""
    total = max(round(claims.n), 1)
    counts = np.random.default_rng([seed, index]).multinomial(total, claims.weight / claims.weight.sum())
    rows = np.flatnonzero(counts)
    drawn = claims._take(rows)._replace(weight=counts[rows] * (claims.n / total))
    return Replicate(drawn, rows, None if labels is None else labels[rows])
