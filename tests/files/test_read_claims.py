import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxloss.errors import InputError
from jaxloss.files import read_claims


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "claims.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_claims(path, **keywords)

    return read


def test_floats_survive_to_the_last_bit(read):
    amounts = np.random.default_rng(0).lognormal(8, 3, 500).tolist()
    assert read("x\n" + "\n".join(map(repr, amounts)) + "\n\n").lower.tolist() == amounts


def test_columns_and_numbers_mix(read):
    claims = read('\ufeffpaid, cap,note\r\n40,,"a,\nb"\r\n50,50,\r\n', paid="paid", limit="cap", coinsurance="0.5")
    assert (claims.lower.tolist(), claims.upper.tolist()) == ([80, 100], [80, np.inf])
    assert read("x\n50\n", paid="x", deductible="10", franchise="true").lower == 50
    assert read("x,10\n50,20\n", loss="x", deductible="10").deductible == 20
    assert read("coût\n5\n".encode("cp1252"), loss="coût").lower == 5


def test_later_messages_use_the_rows_of_the_file(read):
    claims = read("\nx,d\n1,5\n,\n7,0\n0,0\n", loss="x", deductible="d", below_deductible="drop")
    assert claims.describe_rows(claims.lower == 0) == "1 of 2 claims (first: row 6, 0)"
    assert "row 4" in claims.notes[0]
    assert "row 3" in claims.notes[1]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_data_frames(frame):
    claims = read_claims(frame({"a": [0, 5], "b": [5, None], "n": [3, 4]}), lower="a", upper="b", weight="n")
    assert (claims.upper.tolist(), claims.n) == ([5, np.inf], 7)


def test_a_number_is_never_taken_for_a_numbered_column_of_terms():
    assert read_claims(pd.DataFrame([5, 6]), deductible=0).n_truncated == 0


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("", {}, "is empty"),
        ("x\n", {}, "no rows"),
        ("120\n560\n", {}, "not a heading"),
        ("x\n1\n\n3\n", {}, "missing.*row 3"),
        ("x,y\n1,2\n,3\n", {"loss": "x"}, r"loss \(column 'x'\) is missing.*row 3"),
        ("x\n1\n1,200\n", {}, "row 3, 2 cells"),
        ("x,y\n1,2\n3\n", {"loss": "x", "limit": "y"}, "row 3, 1 cell"),
        ('x\n1\n"1,200"\n', {}, "not a number.*row 3"),
        ('x,y\n1,"a\n2,b\n', {"loss": "x"}, "row 2.*quotation"),
        ("x,x\n1,2\n", {"loss": "x"}, "ambiguous"),
        ("x;y\n1,5;2\n", {"loss": "x"}, "semicolons"),
        (b"PK\x03\x04\0\0", {}, "not plain text"),
        ("Amount,year\n1,2\n", {"loss": "amont"}, "Did you mean 'Amount'.*'Amount', 'year'"),
        ("x,y\n1,2\n", {}, "Say which column.*'x', 'y'"),
        ("x,y\n1,2\n", {"loss": "5"}, "not a column"),
        ("x,y\n1,2\n", {"loss": "x", "limit": "none"}, "not a column"),
        ("x,y\n1,2\n", {"loss": "x", "paid": "y"}, "one way"),
        ("x,y\n1,2\n", {"lower": "x"}, "one way"),
        ("x,y\n1,2\n", {"lower": 1, "upper": 2}, "must be a column"),
        ("x\n1\n", {"coinsurance": 0.8}, "coinsurance= cannot be used with loss="),
        ("x\n1\n", {"deductible": [1]}, "column name or one number"),
    ],
)
def test_nothing_is_misread(read, content, keywords, message):
    with pytest.raises(InputError, match=message):
        read(content, **keywords)


def test_unusable_sources(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, [1, 2]):
        with pytest.raises(InputError, match="path of a CSV file"):
            read_claims(source)


def test_reading_and_describing_import_neither_jax_nor_pandas():
    code = (
        "import sys, jaxloss.files, jaxloss.datasets, jaxloss.descriptive; print({'jax', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "keywords", "counts"),
    [
        ("secura", {"loss": "size", "deductible": 1.2e6}, (371, 0, 0)),
        ("norwegian_fire", {"loss": "size", "deductible": 500}, (9181, 0, 0)),
        ("soa_medical", {"deductible": "25000"}, (75789, 0, 0)),
        ("danish_2167", {"loss": "loss", "deductible": 1}, (2167, 0, 0)),
        ("danish_2492", {"deductible": 1, "below_deductible": "drop"}, (2167, 0, 325)),
        ("loss_alae", {"paid": "loss", "limit": "limit"}, (1500, 34, 0)),
        ("loss_alae", {"loss": "loss", "censored": "censored"}, (1500, 34, 0)),
        ("salinity", {"lower": "left", "upper": "right"}, (108, 89, 0)),
        ("gdental", {"lower": "lower", "upper": "upper", "weight": "count"}, (378, 378, 0)),
        ("lgpif_claims", {"loss": "claim", "deductible": "deduct", "below_deductible": "drop"}, (3448, 0, 2810)),
        ("fremtpl2_sev", {}, (26444, 0, 0)),
        ("old_faithful", {"loss": "waiting"}, (272, 0, 0)),
        ("airquality", {"loss": "wind"}, (153, 0, 0)),
    ],
)
def test_real_files_give_their_documented_counts(shared, name, keywords, counts):
    claims = read_claims(shared / "data" / f"{name}.csv", **keywords)
    assert (claims.n, claims.n_censored, claims.dropped) == counts
