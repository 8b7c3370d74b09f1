"""How the fixtures here were made, from commit 368d507: `python -m tests.release.record`.

They are never rewritten, so this refuses to run where they exist. A later release adds files of its own.
"""

import importlib
import json
import re
import shlex
import tempfile
import textwrap
import warnings
from pathlib import Path

import numpy as np

import jaxloss as jl
from tests.release import observing
from tests.release.observing import HERE

CHECKOUT = Path(jl.__file__).parents[1]
MODULES = [
    "jaxloss",
    *(f"jaxloss.{name}" for name in ("cli", "datasets", "devices", "distributions", "plots", "tails")),
]
LOGNORMAL = "{claims} --loss amount --model lognormal"
RUNS = {
    "devices": "devices",
    "demo": "demo",
    "fit": f"fit {LOGNORMAL}",
    "fit with uncertainty": f"fit {LOGNORMAL} --bootstrap 39 --posterior --draws 100 --goodness-of-fit --replicates 19",
    "price": f"price {LOGNORMAL} --layer '5 xs 5'",
    "price a saved ranking": "price {saved}/ranking.json --layer '5k xs 5k'",
    "price with a bootstrap": f"price {LOGNORMAL} --layer '5 xs 5' --bootstrap 39",
    "price with a posterior": f"price {LOGNORMAL} --layer '5 xs 5' --posterior --draws 100",
    "screen": "screen {claims} --loss amount --group provider --model lognormal:2",
    "impute": "impute {gappy} --out {out}",
}
LISTING = (
    "Loss run\n\nid,amount,excess\na,150,100\nb,250,100\nc,,0\nd,400,200\ne,700,200\nf,0,0\ng,2500,0\nTotal,4000,\n"
)


def results():
    rng = np.random.default_rng(0)
    loss, deductible = rng.lognormal(7, 1, 40).round(), rng.choice([0, 250, 500], 40)
    terms = jl.Claims(
        loss, deductible, rng.choice([2000, np.inf], 40), weight=rng.integers(1, 4, 40), below_deductible="drop"
    )
    two = np.r_[rng.lognormal(6, 0.3, 24), rng.lognormal(8, 0.4, 16)].round()
    heavy = np.r_[rng.lognormal(6.5, 0.5, 30).clip(max=1900), 2000 * (1 + rng.pareto(2, 10))].round()
    start = {"weight": [0.5, 0.5], "mu": [6.5, 7.5], "sigma": [1, 1]}
    paid = jl.Claims.from_payments([80, 400, 130, 20, 260], 100, limit=400, coinsurance=0.8)
    small = jl.Claims(loss, deductible, upper_truncation=50_000, below_deductible="censor")
    yield "terms", jl.fit(terms, "lognormal")
    yield "payments", jl.fit(paid, "exponential")
    yield "left_censored", jl.fit(small, "lognormal")
    yield (
        "bands",
        jl.fit(jl.Claims.from_intervals([0, 1000, 5000], [1000, 5000, None], weight=[41, 30, 9]), "lognormal"),
    )
    yield "held", jl.fit(terms, jl.LogNormal(sigma=1.5))
    yield "mixture", jl.fit(two, "lognormal:2", seed=3)
    yield "unlike_mixture", jl.fit(two, jl.Mixture([jl.Weibull(), jl.LogNormal()]))
    yield "erlang", jl.fit(two, "erlang:2")
    yield "splice", jl.fit(heavy, "lognormal/pareto@2000")
    yield "labels", jl.fit(two, "lognormal:2", labels=[1, 1, 0, *[None] * 35, 0, 0])
    yield "textbook", jl.fit(two, "lognormal:2", start, method="textbook")
    yield "doubtful", jl.fit([90, 100, 110, 120, 130], "lomax")
    yield "collapsed", jl.fit([*[500] * 12, *two[:12]], "lognormal:2", {**start, "mu": [6.2146, 6], "sigma": [0.01, 1]})
    yield "ranking", jl.rank([0, 100, 200, 600, 4000, 9000], ["exponential", "weibull", "normal"], "aic")
    yield "distribution", jl.Gamma(shape=2, scale=500)
    yield "distribution_batch", jl.LogNormal(8, [1, 1.5, 2])
    yield "distribution_unset", jl.Mixture([jl.LogNormal(sigma=1), jl.Gamma()])
    yield "distribution_excess", jl.LogNormal(7, 1).excess(500)
    yield (
        "distribution_splice",
        jl.Splice(jl.ErlangMixture([1, 4], 300, [0.4, 0.6]), jl.GPD(0.3, 900), 2000, [0.9, 0.1]),
    )
    yield "distribution_families", jl.Mixture(every_family(), np.full(20, 0.05))


def every_family():
    one = [jl.Exponential, jl.InverseExponential]
    two = [jl.Gamma, jl.Weibull, jl.Pareto, jl.Lomax, jl.LogLogistic, jl.Paralogistic, jl.InverseGamma]
    two += [jl.InverseWeibull, jl.InversePareto, jl.InverseParalogistic]
    return [
        *(family(900) for family in one),
        *(family(1.7, 900) for family in two),
        *(family(1.7, 2.3, 900) for family in (jl.Burr, jl.InverseBurr, jl.GeneralizedGamma)),
        *(jl.Normal(5000, 1000), jl.LogNormal(7, 1.2), jl.InverseGaussian(900, 1500)),
        *(jl.GPD(0.3, 900, 100), jl.GB2(1.7, 2.3, 0.8, 900)),
    ]


def write(name, document):
    (HERE / name).write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def saved_files(scratch):
    folder = HERE / "format_1"
    (folder / "read_back").mkdir(parents=True)
    for name, result in results():
        jl.save(result, folder / f"{name}.json")
    (scratch / "listing.csv").write_text(LISTING, encoding="utf-8")
    options = ["--loss", "amount", "--deductible", "excess", "--drop", "blank,zero", "--model", "exponential"]
    observing.run(["fit", str(scratch / "listing.csv"), *options, "--save", "{saved}/command_line.json"], scratch)
    for path in sorted(folder.glob("*.json")):
        saved = jl.load(path)
        found = {"contents": observing.contents(saved)}
        if path.stem != "distribution_unset":
            found["figures"] = observing.figures(saved)
        if path.stem in observing.PROFILES:
            found["profile"] = observing.plain(saved.profile(*observing.PROFILES[path.stem]))
        write(f"format_1/read_back/{path.name}", found)


def manual():
    """Each page's Python blocks as one script."""
    (HERE / "manual_0.1.0").mkdir()
    for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]:
        blocks = re.findall(r"^( *)```python[^\n]*\n(.*?)^\1```", page.read_text(encoding="utf-8"), re.M | re.S)
        if code := "\n".join(textwrap.dedent(block) for _, block in blocks):
            (HERE / "manual_0.1.0" / f"{page.stem}.txt").write_text(code, encoding="utf-8")


def imports():
    """What the manual and the notebooks import from inside the package."""
    pages = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"), *CHECKOUT.glob("notebooks/*.ipynb")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    return {module: names.split(", ") for module, names in re.findall(r"from (jaxloss[\w.]*) import ([\w, ]+)", text)}


def surface(scratch):
    modules = {name: importlib.import_module(name) for name in MODULES}
    runs = {name: [*shlex.split(line), "--json"] for name, line in RUNS.items()}
    return {
        "modules": {name: sorted(module.__all__) for name, module in modules.items()},
        "interfaces": {
            f"{name}.{own}": observing.interface(getattr(module, own))
            for name, module in modules.items()
            for own in module.__all__
            if name != "jaxloss.distributions"  # all of which jaxloss itself exports
        },
        "imports": imports(),
        "results": {name: observing.result_interface(make()) for name, make in observing.RESULTS.items()},
        "datasets": jl.datasets.names(),
        "commands": observing.commands(),
        "json": {
            name: {"arguments": line, "keys": sorted(observing.key_paths(json.loads(observing.run(line, scratch))))}
            for name, line in runs.items()
        },
    }


def main():
    if (HERE / "format_1").exists() or jl.__version__ != "0.1.0":
        raise SystemExit("The fixtures of 0.1.0 are written once, by that release.")
    warnings.simplefilter("ignore", jl.FitWarning)
    with tempfile.TemporaryDirectory() as scratch:
        saved_files(Path(scratch))
        manual()
        write("0.1.0.json", surface(Path(scratch)))


if __name__ == "__main__":
    main()
