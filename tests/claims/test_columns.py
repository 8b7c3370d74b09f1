import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxloss.claims import Claims, as_claims
from jaxloss.errors import InputError


@pytest.mark.parametrize(
    "loss",
    [
        (100, 120),
        range(100, 121, 20),
        [Decimal(100), np.int8(120)],
        ["100", " 1.2e2"],
        *(np.array([100, 120], dtype=dtype) for dtype in ("int8", "uint64", "float16", ">f4", "longdouble", object)),
        pd.Series([100, 120], index=[7, 3], dtype="Int64"),
        pd.Series([100, 120], dtype="category"),
        pl.Series([100, 120]),
    ],
)
def test_any_container_gives_float64(loss):
    claims = Claims(loss, np.int8(100), limit=np.int8(100))
    assert claims.lower.dtype == np.float64
    assert (claims.lower.tolist(), claims.max_loss.tolist()) == ([100, 120], [200, 200])


@pytest.mark.parametrize(
    "gap",
    [
        [5, None],
        [5, pd.NA],
        np.ma.array([5, 6], mask=[0, 1]),
        np.ma.array([5.0, 6.0], mask=[0, 1]),
        pd.Series([5, None], dtype="Int64"),
        pd.Series([5, None], dtype="Float32"),
        pl.Series([5, None]),
    ],
)
def test_a_missing_loss_is_an_error_and_a_missing_limit_is_none(gap):
    with pytest.raises(InputError, match=r"loss is missing in 1 of 2 claims \(first: row 2\)"):
        Claims(gap)
    assert Claims([1, 2], limit=gap).max_loss.tolist() == [5, np.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": []}, "empty"),
        ({"loss": None}, "loss is missing"),
        ({"loss": [1, np.inf]}, "infinite.*row 2"),
        ({"loss": [1, "1,200"]}, "not a number.*row 2, '1,200'"),
        ({"loss": [1, "1_2"]}, "not a number"),
        ({"loss": [1, "\x1b[2J"]}, r"\\x1b"),
        ({"loss": [2.5, True]}, "not a number.*row 2"),
        ({"loss": [1, 10**400]}, "not a number.*row 2"),
        ({"loss": np.array([True, False])}, "not a number"),
        ({"loss": [1 + 2j]}, "not a number"),
        ({"loss": [datetime.date(2020, 1, 1)]}, "not a number"),
        ({"loss": pd.to_datetime(["2020-01-01"])}, "not a number"),
        ({"loss": [[1, 2], [3, 4]]}, r"shape \(2, 2\)"),
        ({"loss": [[1, 2], [3]]}, "not a number"),
        ({"loss": {1, 2}}, "set"),
        ({"loss": [1, 2], "deductible": "excess"}, "deductible is not a number: 'excess'"),
        ({"loss": [1, 2], "deductible": [0]}, "loss has 2 values, deductible has 1 value"),
        ({"loss": [1, 2], "censored": [0, 2]}, "neither true nor false.*row 2"),
        ({"loss": [1, 2], "censored": pd.Series([True, None], dtype="boolean")}, "censored is missing"),
        ({"loss": [1, 2], "weight": [1, -1]}, "weight is negative"),
        ({"loss": [1, 2], "weight": 0}, "every weight is 0"),
        ({"loss": pd.Series([1, 2]), "weight": pd.Series([1, 2])[::-1]}, "different order"),
    ],
)
def test_bad_columns_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Claims(**arguments)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_table_is_sent_to_read_claims(frame):
    with pytest.raises(InputError, match="read_claims"):
        as_claims(frame({"loss": [1, 2]}))


@pytest.mark.parametrize(
    "year", [[2019, 2021, 2022], np.array(["2019-12-31", "2021-01-01", "2022-06"], "datetime64[D]")]
)
def test_years_follow_their_claims_and_the_span_counts_those_dropped(year):
    claims = Claims([1, 7, 9], deductible=5, below_deductible="drop", year=year)
    assert (claims.year.tolist(), claims.years) == ([2021, 2022], (2019, 2020, 2021, 2022))
    assert claims._take(claims.lower > 8).year.tolist() == [2022]


@pytest.mark.parametrize("year", [2020.5, None, 20200101])
def test_what_is_no_year_is_refused(year):
    with pytest.raises(InputError, match=r"year is .*row 2"):
        Claims([1, 2], year=[2020, year])
