"""Write down a release: `python -m tests.release.record`.

Records are never rewritten, so this refuses to run for a version that has them. Each release ran its own copy of this
file. A new format gets saved files for what it adds to the one before.
"""

import importlib
import json
import re
import shlex
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxloss as jl
from jaxloss.saving.fits import VERSION
from tests.release import observing
from tests.release.observing import HERE

CHECKOUT = Path(jl.__file__).parents[1]
MODULES = [
    "jaxloss",
    *(f"jaxloss.{name}" for name in ("cli", "datasets", "devices", "distributions", "plots", "tails")),
]
LOGNORMAL = "{claims} --loss amount --model lognormal"
LOSS_RUN = "{run} --loss Paid --claim-id Claim --date 'Loss date' --model lognormal"
RUNS = {
    "devices": "devices",
    "demo": "demo",
    "fit": f"fit {LOGNORMAL}",
    "fit with uncertainty": f"fit {LOGNORMAL} --bootstrap 39 --posterior --draws 100 --goodness-of-fit --replicates 19",
    "price": f"price {LOGNORMAL} --layer '5 xs 5'",
    "price a saved ranking": "price {saved}/ranking.json --layer '5k xs 5k'",
    "price with a bootstrap": f"price {LOGNORMAL} --layer '5 xs 5' --bootstrap 39",
    "price with a posterior": f"price {LOGNORMAL} --layer '5 xs 5' --posterior --draws 100",
    "price a year": f"price {LOSS_RUN} --layer '500k xs 500k' --annual --reinstatements 1@100%",
    "price by segment": f"price {LOSS_RUN} --layer '50k xs 50k' --by Line",
    "fit with factors": f"fit {LOSS_RUN} --formula 'Line + trend(`Loss date`)'",
    "price risks": "price {saved}/../format_2/factors.json --risks {risks} --layer '5k xs 5k'",
    "screen": "screen {claims} --loss amount --group provider --model lognormal:2",
    "impute": "impute {gappy} --out {out}",
}
LISTINGS = {
    "early.csv": "id,paid,date\na,150,2019-03-01\na,250,2019-03-01\nb,,2019-05-02\nc,900,2020-01-09\nd,60,2020-07-30\n",
    "late.csv": "date,id,paid\n2022-02-11,e,700\n2022-02-11,e,-100\n2022-09-01,f,2500\n2023-12-31,g,1300\n",
}


def results(scratch):
    for name, text in LISTINGS.items():
        (scratch / name).write_text(text, encoding="utf-8")
    files = [scratch / name for name in LISTINGS]
    read = {"loss": "paid", "claim_id": "id", "date": "date", "drop": "blank", "as_of": 2024}
    index = {2019: 100, 2020: 103, 2021: 105, 2022: 112, 2023: 120, 2024: 124}
    yield "inflation", jl.fit(jl.read_claims(files, **read, inflation=0.05, threshold=100), "exponential")
    yield "index", jl.fit(jl.read_claims(files, **read, index=index), "exponential")

    rng = np.random.default_rng(0)
    data = {"use": rng.choice(["home", "shop"], 80), "year": rng.integers(2015, 2025, 80)}
    data |= {"age": rng.integers(18, 80, 80), "tiv": rng.lognormal(5, 0.3, 80).round()}
    loss = (rng.lognormal(7, 1, 80) * np.where(data["use"] == "shop", 2, 1)).round()
    two = np.where(rng.random(80) < 0.6, rng.lognormal(6, 0.3, 80), rng.lognormal(8, 0.4, 80)).round()
    nil = np.where(rng.random(80) < 0.3, 0, loss)
    terms = jl.Claims(loss, 250, 8000, below_deductible="drop")
    formula = 'C(use, base="shop") * trend(year) + bs(age, 4) + offset(log(tiv)) + I(age > 50)'
    yield "zero", jl.fit(nil, "zero+lognormal")
    yield "distribution_zero", jl.Mixture([jl.Zero(), jl.Gamma(2, 500)], [0.25, 0.75])
    yield "factors", jl.fit(terms, "lognormal", formula=formula, data=data)
    yield "experts", jl.fit(two, "lognormal:2", formula={"mu": "use", "weight": "use"}, data=data)
    yield "nil_share", jl.fit(nil, "zero+gamma", formula={"loss": "use", "zero": "age"}, data=data)
    yield "rated_ranking", jl.rank(terms, ["exponential", "weibull"], formula="use", data=data)


def write(name, document):
    (HERE / name).write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def saved_files(folder, scratch):
    (folder / "read_back").mkdir(parents=True)
    for name, result in results(scratch):
        path = folder / f"{name}.json"
        jl.save(result, path)
        # From the result itself, so that what saving loses would show.
        found = {"contents": observing.contents(result), "figures": observing.figures(result)}
        write(folder / "read_back" / path.name, found)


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
    if (HERE / f"{jl.__version__}.json").exists():
        raise SystemExit(f"The records of {jl.__version__} are written once, by that release.")
    warnings.simplefilter("ignore", jl.FitWarning)
    with tempfile.TemporaryDirectory() as scratch:
        if not (folder := HERE / f"format_{VERSION}").exists():
            saved_files(folder, Path(scratch))
        write(f"{jl.__version__}.json", surface(Path(scratch)))


if __name__ == "__main__":
    main()
