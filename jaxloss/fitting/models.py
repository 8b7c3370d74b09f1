"""Model names such as `lognormal:3`, and the distributions with unset parameters that they stand for."""

import difflib
import itertools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxloss.claims.wording import quoted
from jaxloss.distributions import Distribution, Mixture
from jaxloss.distributions.family import FAMILIES, Family
from jaxloss.errors import InputError

MAX_COMPONENTS = 30


@dataclass(frozen=True)
class Model:
    """A distribution with parameters unset. If `auto`, it is one component and the fit chooses how many."""

    template: Distribution
    auto: bool = False

    @property
    def name(self) -> str:
        name = name_of(self.template)
        return name.replace(":1", ":auto", 1) if self.auto else name


def name_of(template: Distribution) -> str:
    """The shorthand for a model, or its full form where it fixes parameters."""
    if jax.tree.leaves(template):
        return repr(template)
    if isinstance(template, Family):
        return template.name
    runs = [(name, len(list(run))) for name, run in itertools.groupby(part.name for part in template._parts()[0])]
    return "+".join(name if count == 1 and len(runs) > 1 else f"{name}:{count}" for name, count in runs)


def _family(text: str) -> type[Family]:
    by_letters = {name.replace("_", ""): family for name, family in FAMILIES.items()}
    letters = text.replace("_", "").replace("-", "")
    if letters in by_letters:
        return by_letters[letters]
    nearest = difflib.get_close_matches(text, FAMILIES, n=1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    raise InputError(
        f"There is no model called {quoted(text)}.{hint} The families are {', '.join(sorted(FAMILIES))}. "
        "Mixtures are written as lognormal:3, lognormal:auto or exponential+pareto."
    )


def _count(text: str, whole: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and 1 <= int(text) <= MAX_COMPONENTS):
        raise InputError(
            f"In {quoted(whole)}, the number of components must be a whole number from 1 to {MAX_COMPONENTS}, "
            "or auto for a mixture of one family."
        )
    return int(text)


def _parse(text: str) -> Model:
    terms = [term.partition(":") for term in text.split("+")]
    if len(terms) == 1:
        name, colon, count = terms[0]
        if not colon:
            return Model(_family(name)())
        if count == "auto":
            return Model(Mixture([_family(name)()]), auto=True)
    parts = [_family(name)() for name, colon, count in terms for _ in range(_count(count, text) if colon else 1)]
    return Model(Mixture(parts))


def as_model(model: Any) -> Model:
    """Read a model given as a name, a family's class or a distribution."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and model in FAMILIES.values():
        model = model()
    if isinstance(model, str):
        parsed = _parse("".join(model.lower().split()))
    elif isinstance(model, Distribution):
        parsed = Model(model)
    else:
        raise InputError(f'A model is a name such as "gamma" or a distribution such as Gamma(), not {model!r:.60}.')
    parts, log_weight = parsed.template._parts()
    if len(parts) > MAX_COMPONENTS:
        raise InputError(f"A model may have at most {MAX_COMPONENTS} components, not {len(parts)}. Use fewer.")
    if any(part._batch_shape for part in parts) or np.ndim(log_weight) > 1:
        raise InputError("A fixed parameter must be one number. Fit each value in turn, or use Fit.profile.")
    return parsed
