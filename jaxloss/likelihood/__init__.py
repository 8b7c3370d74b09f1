"""The one censored, truncated log-likelihood.

A claim is an interval that holds its loss, a window in which it could have been recorded, and a count. It contributes
count * (log P(interval) - log P(window)), with the density for an exact loss. `pointwise` evaluates that claim by
claim. For solvers, `terms` merges the same contributions into distinct rows and `sums` differentiates them.
"""

from jaxloss.likelihood.pointwise import loglik

__all__ = ["loglik"]
