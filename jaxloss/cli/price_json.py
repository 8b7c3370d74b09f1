"""Prices as `--json` gives them."""

from __future__ import annotations

import jaxloss as jl


def prices_document(prices: jl.Prices) -> dict[str, object]:
    return {
        "above": prices.above,
        "claims_above": prices.claims_above,
        "basis": prices.basis,
        "level": prices.level,
        "method": prices.account,
        "warnings": list(dict.fromkeys([*prices.claims.warnings, *filter(None, prices.refusals), *prices.warnings])),
        "layers": [_layer_document(prices, index) for index in range(len(prices.layers))],
    }


def _layer_document(prices: jl.Prices, index: int) -> dict[str, object]:
    layer = prices.layers[index]
    low, high = (end[index] for end in prices.recommended_interval)
    document = {
        "layer": layer.name,
        "attachment": layer.attachment,
        "limit": layer.limit,
        "recommended": {"price": prices.recommended[index], "low": low, "high": high},
        "refusal": prices.refusals[index] or None,
        "nonparametric": prices.nonparametric[index],
        "nonparametric_bounds": [end[index] for end in prices.nonparametric_bounds],
        "nonparametric_interval": [end[index] for end in prices.burning_cost_interval],
        "claims_reaching": prices.reaching[index],
        "listed_cost": prices.listed_cost[index],
        "prices": {model: values[index] for model, values in prices.prices.items()},
        "contradicted": [model for model, marks in prices.contradicted.items() if marks[index]],
    }
    if prices.intervals:
        document["intervals"] = {model: [end[index] for end in ends] for model, ends in prices.intervals.items()}
    for key in ("predictive", "infinite_share") if prices.predictive else ():
        document[key] = {model: values[index] for model, values in getattr(prices, key).items()}
    return document
