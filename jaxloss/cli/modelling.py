"""The models that `jaxloss price` fits, and the intervals that it puts on their prices."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jaxloss as jl
from jaxloss.cli.fit import bootstraps, check_draws, posteriors
from jaxloss.cli.options import BootstrapKind, check_needed, check_replicates
from jaxloss.cli.terminal import progress_bar
from jaxloss.errors import InputError

# From light tails to heavy ones.
_MODELS = ["exponential", "weibull", "lognormal", "loglogistic", "gpd", "pareto"]
# A Pareto's scale is its smallest claim, which leaves a factor nothing to multiply.
_RATED_MODELS = ["gamma", "weibull", "lognormal", "loglogistic", "lomax", "burr"]


@dataclass(frozen=True)
class Modelling:
    """The options as they were typed."""

    models: list[str] | None
    criterion: str
    bootstrap: int | None
    kind: BootstrapKind | None
    bias_corrected: bool
    posterior: bool
    draws: int | None
    save: Path | None
    seed: int

    def check(self, pooled: bool) -> None:
        refinements: dict[str, object] = {
            "--bootstrap-kind": self.kind,
            "--bias-corrected": self.bias_corrected or None,
        }
        check_needed(refinements, "--bootstrap", self.bootstrap is not None)
        check_draws(self.draws, self.posterior)
        if self.posterior and self.bootstrap is not None:
            raise InputError("Each price has one interval. Give --bootstrap or --posterior, not both.")
        check_replicates("--bootstrap", self.bootstrap)
        if pooled and not (self.posterior and len(self.models or ()) == 1):
            raise InputError("A formula with (1 | group) is fitted by sampling. Give --posterior and one --model.")
        if pooled and self.save is not None:
            raise InputError("A saved fit cannot hold the effects of (1 | group). Leave out --save, and give --risks.")

    def rank(self, claims: jl.Claims, saved: jl.Ranking | None = None, **factors: Any) -> jl.Ranking:
        """A saved ranking stands as it is, unless other models were asked for."""
        ranking = saved
        if ranking is None or self.models:
            models = self.models or (_RATED_MODELS if factors else _MODELS)
            with progress_bar("Fitting") as progress:
                ranking = jl.rank(claims, models, self.criterion, seed=self.seed, progress=progress, **factors)
        if self.save is not None:
            jl.save(ranking.best, self.save)
        return ranking

    def uncertainty(self, fits: list[jl.Fit]) -> tuple[list[jl.Bootstrap], list[jl.Posterior]]:
        boots = bootstraps(fits, self.bootstrap, self.kind, self.seed, self.bias_corrected)
        return boots, posteriors(fits, self.draws, self.seed) if self.posterior else []

    def pool(self, claims: jl.Claims, **factors: Any) -> jl.Posterior:
        assert self.models
        with progress_bar("Sampling") as progress:
            draws = self.draws or 1000
            return jl.posterior(claims, self.models[0], draws=draws, seed=self.seed, progress=progress, **factors)
