import math
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxloss.basics.tables import Displayable, Table, format_number


@pytest.mark.parametrize(
    ("x", "text"),
    [
        (-0.0, "0"),
        (1000, "1,000"),
        (-807.54136, "-807.541"),
        (999.99999, "1,000"),
        (2.5e12, "2,500,000,000,000"),
        (0.000123456789, "0.000123457"),
        (3e20, "3e+20"),
        (-math.inf, "-inf"),
        (math.nan, "n/a"),
    ],
)
def test_format_number(x, text):
    assert format_number(x) == text


@given(st.floats(-1e300, 1e300), st.integers(1, 12))
def test_a_formatted_number_keeps_its_digits(x, digits):
    assert abs(float(format_number(x, digits).replace(",", "")) - x) <= 0.51 * 10.0 ** (1 - digits) * abs(x)


def test_numbers_align_right_and_wide_characters_take_two_cells():
    table = Table("", ["line", "mean"], [["火災", "12,400.5"], ["motor", "inf"]])
    assert str(table).splitlines() == ["line       mean", "-----  --------", "火災   12,400.5", "motor       inf"]


def test_an_empty_header_is_left_out():
    table = Table("Claims", ["", ""], [["count", "348"]])
    assert str(table) == "Claims\ncount  348"
    assert "<th" not in table.to_html()


def test_control_characters_are_spelled_out():
    text = "a\x1b[2J\n\x9b\u202e"
    table = Table(text, [text], [[text]], [text])
    for shown in (table.to_text(), table.to_html()):
        assert shown.count(r"a\x1b[2J\n\x9b\u202e") == 4


def test_markup_stays_text_in_html():
    text = '<b onclick="x">R&D</b>'
    page = ElementTree.fromstring(Table(text, [text], [[text]], [text]).to_html())
    assert list(page.itertext()) == [text] * 4


def test_a_ragged_row_is_refused():
    with pytest.raises(ValueError, match="1 cells for 2 columns"):
        Table("", ["a", "b"], [["1"]])


def test_a_displayable_shows_every_table():
    class Result(Displayable):
        def _tables(self):
            return [Table("One", ["a"], [["1"]]), Table("Two", ["b"], [], ["No rows."])]

    assert repr(Result()) == str(Result()) == "One\na\n-\n1\n\nTwo\nb\n-\nNo rows."
    assert Result()._repr_html_().count("<table>") == 2
