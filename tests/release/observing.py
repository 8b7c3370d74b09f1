"""What a user can see of jaxloss, as plain JSON. `record.py` wrote it down for each release, and the tests look again.

The records hold what these functions returned then, so only add to what they look at.
"""

import dataclasses
import enum
import functools
import inspect
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from typer.main import get_command
from typer.testing import CliRunner

import jaxloss as jl
from jaxloss.cli import app

HERE = Path(__file__).parent
AMOUNTS = [0.5, 3.0, 40.0, 700.0, 2500.0, 12_000.0]
_CLAIMS = "lower upper deductible upper_truncation weight max_loss min_loss row exact banded dropped notes n"
_FIT = "model params stderr covariance loglik n_params aic bic converged warnings notes steps seed trace"
RISKS = {"use": ["home", "shop"], "year": [2020, 2027], "age": [30, 95], "tiv": [120, 200]}


def recorded(name):
    return json.loads((HERE / name).read_text(encoding="utf-8"))


# Saved files


def plain(value):
    """Strict JSON, in which "inf", "-inf" and "nan" are strings."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("split")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def contents(saved):
    """What a saved ranking, fit or distribution holds."""
    if isinstance(saved, jl.Ranking):
        fits = [contents(fit) for fit in saved.fits]
        return {"criterion": saved.criterion, "failures": saved.failures, "fits": fits}
    if isinstance(saved, jl.Distribution):
        return {"type": type(saved).__name__, "repr": repr(saved)}
    claims = {name: getattr(saved.claims, name) for name in _CLAIMS.split()} | history(saved.claims)
    rated = isinstance(saved, jl.RatedFit)
    return plain(
        {name: getattr(saved, name) for name in _FIT.split()}
        | ({"coefficients": saved.coefficients} if rated else {"distribution": contents(saved.distribution)})
        | {
            "optima": [[contents(own.distribution), own.loglik, own.starts] for own in saved.optima],
            "claims": claims | {"described": saved.claims.describe_rows(saved.claims.exact)},
        }
    )


def history(claims):
    lines = claims.reconciliation and claims.reconciliation.lines
    adjustments = dataclasses.asdict(claims.adjustments)
    adjustments["index"] = list((adjustments["index"] or {}).items())
    return {"year": claims.year, "years": claims.years, "adjustments": adjustments, "reconciliation": lines}


def figures(saved):
    """What can be computed from it. Known labels show in the responsibilities."""
    if isinstance(saved, jl.Ranking):
        return [figures(fit) for fit in saved.fits]
    if isinstance(saved, jl.Distribution):
        return plain({"sf": saved.sf(np.array(AMOUNTS)[:, None])})
    if isinstance(saved, jl.RatedFit):
        tables = {"relativities": saved.relativities(), "residuals": saved.residuals()}
        return figures(saved.at(RISKS)) | plain(tables)
    found = figures(saved.distribution) | {"loglik": jl.loglik(saved.distribution, saved.claims)}
    if isinstance(saved.distribution, jl.Mixture):
        found["responsibilities"] = saved.responsibilities()
    return plain(found)


# Each refits, and so depends on what the file says of held parameters and of labels.
PROFILES = {
    "terms": ("mu", [6.8, 7.2]),
    "held": ("mu", [6.8, 7.2]),
    "labels": ("mu[0]", [7.9, 8.1]),
}


# Names and arguments


def parameters(function):
    """Each parameter as "name: KIND" or "name: KIND = default"."""

    def spelled(own):
        default = own.default.value if isinstance(own.default, enum.Enum) else own.default
        shown = "" if default is own.empty else f" = {re.sub(r' at 0x[0-9a-f]+', '', repr(default))}"
        return f"{own.name}: {own.kind.name}{shown}"

    return [spelled(own) for own in inspect.signature(function).parameters.values()]


def members(thing):
    """The public members of a class or an instance: a method's parameters, or else None."""
    kind = thing if inspect.isclass(thing) else type(thing)
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    names = {*dir(thing), *(declared if thing is kind else ())}
    names -= {name for base in kind.__mro__ if base.__module__ == "builtins" for name in dir(base)} - declared

    def of(name):
        member = inspect.getattr_static(kind, name, None)
        if not (inspect.isroutine(member) or callable(member)) or isinstance(member, functools.cached_property | type):
            return None
        if not callable(getattr(kind, name)):
            return None
        return [own for own in parameters(getattr(kind, name)) if not own.startswith("self:")]

    return {name: of(name) for name in sorted(names) if not name.startswith("_")}


def interface(thing):
    """The parameters of a function, or the constructor, ancestors and members of a class."""
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if callable(thing) else {}
    ancestors = [own.__name__ for own in thing.__mro__[1:] if own.__module__ == "builtins" or own is jl.Distribution]
    found = {"ancestors": ancestors, "members": members(thing)}
    # Results are made by jaxloss, so only what users construct has its constructor held.
    if issubclass(thing, jl.Distribution | jl.Claims | jl.Ranking) and thing is not jl.Distribution:
        found["parameters"] = parameters(thing)
    return found


def result_interface(result):
    """The members of a returned object, the order in which it unpacks, and the columns of its table."""
    return {
        "members": members(result),
        "fields": list(getattr(result, "_fields", ())),
        "columns": [str(name) for name in result.to_frame().columns] if hasattr(result, "to_frame") else [],
    }


def _injuries():
    return jl.datasets.load("massachusetts_bi")


def _fit(model="lognormal"):
    return jl.fit(_injuries()["amount"], model)


def _rated():
    bills = _injuries()
    return jl.fit(bills["amount"], "lognormal", formula="provider", data=bills)


def _dated():
    return jl.read_claims(jl.datasets.path("simulated_loss_run"), loss="Paid", claim_id="Claim", date="Loss date")


def _gappy():
    return pd.DataFrame({"a": [1, 2, 3, 4, 5, 6, None, 8], "b": [2.2, 3.9, 6.4, None, 9.5, 12.3, 13.8, 16.4]})


RESULTS = {
    "Claims": lambda: jl.Claims([100, 200]),
    "describe": lambda: jl.describe([100, 200, 600]),
    "devices.available": lambda: jl.devices.available(),
    "gamma_mixed": lambda: jl.gamma_mixed("exponential", shape=3, rate=1000),
    "Distribution.excess": lambda: jl.LogNormal(7, 1).excess(500),
    "fit": _fit,
    "Fit.optima": lambda: _fit().optima[0],
    "rank": lambda: jl.rank(_injuries()["amount"], ["lognormal"]),
    "price": lambda: jl.price(_fit(), "5 xs 5"),
    "Prices.layers": lambda: jl.price(_fit(), "5 xs 5").layers[0],
    "bootstrap": lambda: jl.bootstrap(_fit(), 39),
    "goodness_of_fit": lambda: jl.goodness_of_fit(_fit(), 19),
    "component_test": lambda: jl.component_test(_injuries()["amount"], replicates=19, restarts=2),
    "posterior": lambda: jl.posterior(_fit(), method="laplace"),
    "Posterior.modes": lambda: jl.posterior(_fit(), draws=100).modes[0],
    "screen": lambda: jl.screen(_fit("lognormal:2"), _injuries()["provider"]),
    "impute": lambda: jl.impute(_gappy()),
    "Imputation.posterior": lambda: jl.impute(_gappy()).posterior(draws=100),
    "tails.survival": lambda: jl.tails.survival(_injuries()["amount"]),
    "tails.hill": lambda: jl.tails.hill(_injuries()["amount"], 30),
    "Claims.reconciliation": lambda: _dated().reconciliation,
    "Claims.adjustments": lambda: _dated().adjustments,
    "price of claims": lambda: jl.price(jl.Claims(_injuries()["amount"]), "5 xs 5"),
    "bootstrap of a ranking": lambda: jl.bootstrap(jl.rank(_injuries()["amount"], ["lognormal", "gamma"]), 39),
    "fit_counts": lambda: jl.fit_counts([13, 15, 20]),
    "annual": lambda: jl.annual(jl.Exponential(1), jl.Poisson(3)),
    "annual_prices": lambda: jl.annual_prices(jl.fit(_dated(), "lognormal"), "500k xs 500k"),
    "fit with factors": _rated,
    "bootstrap with factors": lambda: jl.bootstrap(_rated(), 39),
    "posterior with factors": lambda: jl.posterior(_rated(), draws=100),
}


# The command line


def commands():
    """The arguments and flags of each command; "" is `jaxloss` itself."""

    def described(own):
        default = own.default.value if isinstance(own.default, enum.Enum) else own.default
        if isinstance(default, list | tuple) and len(default) == 1:  # of a flag that repeats
            (default,) = default
        # Newer Typer has no Click types, only the annotation.
        kind = own.type_descriptor.annotation if hasattr(own, "type_descriptor") else own.type
        choices = [item.value for item in kind] if isinstance(kind, enum.EnumType) else getattr(kind, "choices", ())
        return {
            "required": own.required,
            "default": default if isinstance(default, str | int | float) else None,
            "takes_value": not getattr(own, "is_flag", False),
            "repeats": own.multiple,
            "choices": [str(choice) for choice in choices],
        }

    def of(command):
        options = [own for own in command.params if own.param_type_name == "option"]
        return {
            "arguments": [described(own) for own in command.params if own not in options],
            "flags": {flag: described(own) for own in options for flag in [*own.opts, *own.secondary_opts]},
        }

    root = get_command(app)
    return {"": of(root)} | {name: of(command) for name, command in root.commands.items()}


def run(arguments, folder):
    """Run a command in this process. It may name {claims}, {run}, {gappy}, {risks}, {saved} and {out}."""
    places = {
        "claims": jl.datasets.path("massachusetts_bi"),
        "run": jl.datasets.path("simulated_loss_run"),
        "gappy": folder / "gappy.csv",
        "risks": folder / "risks.csv",
        "saved": HERE / "format_1",
        "out": folder / "out.csv",
    }
    _gappy().to_csv(places["gappy"], index=False)
    pd.DataFrame(RISKS).to_csv(places["risks"], index=False)
    result = CliRunner().invoke(app, [part.format(**places) for part in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def key_paths(value, path=""):
    """Every key of a JSON document, as "models[].params.mu"."""
    if isinstance(value, dict):
        return {own for key, item in value.items() for own in (f"{path}{key}", *_below(item, f"{path}{key}"))}
    return {own for item in value for own in _below(item, f"{path}[]")}


def _below(value, path):
    if isinstance(value, dict):
        return key_paths(value, f"{path}.")
    return key_paths(value, path) if isinstance(value, list) else ()
