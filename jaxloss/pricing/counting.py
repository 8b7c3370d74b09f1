"""The count that a price per claim is to be multiplied by."""

import numpy as np

from jaxloss.basics import amount_text, counted, format_number
from jaxloss.claims import Claims
from jaxloss.pricing.severity import Severity


def surely_above(claims: Claims, above: float) -> np.ndarray:
    """Whether each row is known to count. A loss on the threshold does only if that is the smallest deductible."""
    if above <= claims.deductible.min():
        return np.ones(len(claims), dtype=bool)
    return (claims.lower >= above) & (claims.upper > above)


def losses_stood_for(claims: Claims, above: float, severity: Severity, whole: Severity) -> np.ndarray:
    """Each row's weight, times its chance of being above the threshold, over the chance that such a loss is recorded.

    `severity` is the law above the threshold, and `whole` that from the smallest deductible.
    """
    share = surely_above(claims, above).astype(float)
    across = (share == 0) & (claims.upper > above)
    low, high = whole.sf(claims.lower[across])[0], whole.sf(claims.upper[across])[0]
    share[across] = np.divide(whole.sf(above)[0] - high, low - high, out=np.zeros(len(low)), where=low > high)
    hidden = (share > 0) & ((claims.deductible > above) | (claims.upper_truncation < np.inf))
    entering = np.exp(severity.logsf(claims.deductible[hidden], inclusive=True))
    share[hidden] /= (entering - severity.sf(claims.upper_truncation[hidden]))[0]
    return claims.weight * share


def plain_count(claims: Claims, above: float) -> float:
    """The claims above the threshold if no law is needed to count them, and otherwise NaN."""
    sure = surely_above(claims, above)
    hidden = (claims.deductible > above) | (claims.upper_truncation < np.inf) | (~sure & (claims.upper > above))
    return np.nan if hidden.any() else float(claims.weight[sure].sum())


def threshold_text(claims: Claims, above: float) -> str:
    """Write " above 1,000", or " of 1,000 or more" where claims of exactly that amount count."""
    if not above:
        return ""
    if above == claims.deductible.min() and (claims.upper == above).any():
        return f" of {amount_text(above)} or more"
    return f" above {amount_text(above)}"


def basis_text(claims: Claims, above: float) -> str:
    """What a price is per."""
    return f"per claim{threshold_text(claims, above)}"


def count_note(claims: Claims, above: float, count: float) -> str:
    """Say which count to multiply a price by."""
    threshold = threshold_text(claims, above)
    note = (
        f"Multiply by the expected number of ground-up losses{threshold} for the cost of the cover, before any loading."
    )
    if np.isnan(count):
        return f"{note} The listing does not show how many there were."
    if np.isnan(plain_count(claims, above)):
        reason = "deductibles hide some" if (claims.deductible > above).any() else "not all are known to be that large"
        reason = "large ones went unrecorded" if (claims.upper_truncation < np.inf).any() else reason
        return (
            f"{note} The listing of {counted(claims.n, 'claim')} stands for about {format_number(count, 3)} such "
            f"losses, because {reason}: use that count, not the number listed."
        )
    note += f" The listing has {format_number(count)}"
    if tied := claims.weight[claims.exact & (claims.upper == above)].sum():
        counts = "counting" if above == claims.deductible.min() else "leaving out"
        note += f", {counts} {counted(tied, 'claim')} of exactly {amount_text(above)}"
    return f"{note}."
