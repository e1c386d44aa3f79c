"""Every row of a file or a frame keeps its place in time."""

import calendar
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxha as ha
from jaxha.readers.tables import read_observations, read_shocks

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
# Thirty periods with gaps, in no order. Each value is its own period.
PERIODS = np.random.default_rng(0).permutation(np.delete(np.arange(30), [4, 17, 18]))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "data.csv"


def on_grid(data):
    series = read_observations(data, ["Y", "C"])
    grid = np.full((len(series.values), series.periods.max() + 1), NAN)
    grid[:, series.periods] = list(series.values.values())
    return grid.squeeze(0) if len(grid) == 1 else grid


def observed(file, text):
    file.write_text(text, encoding="utf-8")
    return on_grid(file)


def shocks(file, text, T=4):
    file.write_text(text, encoding="utf-8")
    return read_shocks(file, ha.models.HANC(), T)["Gamma"]


def dated(labels, name="date"):
    return f"{name},Y\n" + "".join(f'"{label}",{k}\n' for k, label in enumerate(labels))


def assert_in_place(data):
    series = read_observations(data, ["Y"])
    assert_array_equal(series.periods, PERIODS)
    assert_array_equal(series.values["Y"], PERIODS)


DAYS = (
    "%Y-%m-%d|%Y-%m-%d %H:%M:%S|%Y-%m-%dT%H:%M:%SZ|%Y/%m/%d|%Y%m%d|%d%b%Y|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%m/%d/%y"
)
DAYS += "|%d-%b-%y|%B %d, %Y|%A, %d %B %Y|%m/%d/%Y %I:%M %p|%d%b%Y %H:%M:%S"


@pytest.mark.parametrize("frequency", ["YS", "YE", "6MS", "QS", "QE", "MS", "ME", "BME", "W", "2W", "B", "D"])
def test_days_in_any_spelling_show_their_frequency(file, frequency):
    days = pd.date_range("1998-11-01", periods=30, freq=frequency)[PERIODS]
    for spelling in DAYS.split("|"):
        pd.DataFrame({"DATE": days.strftime(spelling), "Y": PERIODS}).to_csv(file, index=False)
        assert_in_place(file)
    assert_in_place(pd.Series(PERIODS, days, name="Y"))
    assert_in_place(pd.DataFrame({"date": days.tz_localize("Europe/Paris"), "Y": PERIODS}))
    assert_in_place({"date": days.to_numpy(), "Y": PERIODS})


@pytest.mark.parametrize(
    ("frequency", "spellings"),
    [
        ("Y", "%Y|%Y.0|FY%Y"),
        (
            "Q",
            "%YQ%q|%Yq%q|%Y Q%q|%Y-Q%q|%Y:Q%q|Q%q %Y|Q%q-%y|%qQ%y|%yQ%q|%Y:%q|%Y:0%q|%Y.%q|%Y%q|%Y0%q|%Y%m",
        ),
        ("M", "%Y-%m|%Ym%m|%YM%m|%b %Y|%B %Y|%b-%y|%Y %b|%m/%Y|%Y%m|%Y.%m|%Y:%m"),
    ],
)
def test_years_quarters_and_months_in_any_spelling(file, frequency, spellings):
    periods = pd.period_range("1998-11", periods=30, freq=frequency)[PERIODS]
    for spelling in spellings.split("|"):
        for name in ("date", None):
            pd.DataFrame({"Y": PERIODS}, periods.strftime(spelling).rename(name)).to_csv(file)
            assert_in_place(file)
    assert_in_place(pd.DataFrame({"Y": PERIODS}, periods))


@pytest.mark.parametrize(
    "labels",
    [
        {"time": 1998.5 + PERIODS / 4},
        {"time": (1998 + PERIODS / 12).round(3)},
        {"year": (1998 + (PERIODS + 0.5) / 12).round(2)},
        {"time": PERIODS / 4},
        {"t": PERIODS + 1},
        {"qdate": PERIODS + 236},
        {"date": (pd.date_range("2019", periods=30, freq="QS")[PERIODS] - pd.Timestamp("1899-12-30")).days},
        {"date": (pd.date_range("2019", periods=30, freq="MS")[PERIODS] - pd.Timestamp("1960-01-01")).days},
        {"week": pd.period_range("2020-11", periods=30, freq="W")[PERIODS]},
        {"week": pd.date_range("2020-11", periods=30, freq="W")[PERIODS].strftime("%G-W%V")},
        {"week": [f"{2019 + (k + 40) // 52}w{(k + 40) % 52 + 1}" for k in PERIODS]},
        {"Zeitraum": [f"{1998 + k // 12}m{k % 12 + 1}" for k in PERIODS]},
        {"year": 1998 + PERIODS // 4, "quarter": PERIODS % 4 + 1},
        {"Quarter": [f"Q{k % 4 + 1}" for k in PERIODS], "Year": 1998 + PERIODS // 4},
        {"year": 1998 + PERIODS // 12, "month": PERIODS % 12 + 1, "quarter": PERIODS % 12 // 3 + 1},
        {"year": 1998 + PERIODS // 12, "month": [calendar.month_name[k % 12 + 1] for k in PERIODS]},
        {"year": 1998 + PERIODS // 12, "period": [f"M{k % 12 + 1:02}" for k in PERIODS]},
        {"year": 1998 + PERIODS // 4, "period": PERIODS % 4 + 1},
        {"year": PERIODS // 4, "quarter": PERIODS % 4},
        {"year": (90 + PERIODS) % 100},
        {"year": 1998 + PERIODS // 4, "t": PERIODS},
        {"year": 2020, "month": 1 + (PERIODS + 10) // 31, "day": 1 + (PERIODS + 10) % 31},
    ],
    ids=lambda labels: "+".join(labels),
)
def test_other_columns_that_tell_the_time(file, labels):
    frame = pd.DataFrame(labels | {"Y": PERIODS})
    assert_in_place(frame)
    frame.to_csv(file)
    assert_in_place(file)


def test_indexes_that_tell_the_time():
    assert_in_place(pd.DataFrame({"Y": PERIODS}, 1990 + PERIODS))
    for names in (["year", "quarter"], None):
        index = pd.MultiIndex.from_arrays([1998 + PERIODS // 4, PERIODS % 4 + 1], names=names)
        assert_in_place(pd.DataFrame({"Y": PERIODS}, index))
    days = pd.date_range("2019", periods=30, freq="QS")[PERIODS]
    assert_in_place(xr.Dataset({"Y": ("time", PERIODS)}, {"time": days}))
    assert_array_equal(on_grid(pd.DataFrame({"Y": [1, NAN, 3, 4]}).dropna()), [1, NAN, 3, 4])
    assert_array_equal(on_grid(pd.DataFrame({"Y": np.arange(3000)})), np.arange(3000))


def test_series_of_a_dict_are_matched_by_their_dates():
    quarters = pd.period_range("2019Q1", periods=3, freq="Q")
    data = {"Y": pd.Series([1, 2], quarters[:2]), "C": pd.Series([3, 4], quarters[1:])}
    assert_array_equal(on_grid(data), [[1, 2, NAN], [NAN, 3, 4]])
    with pytest.raises(ValueError, match="different indexes"):
        on_grid({"Y": pd.Series([1, 2], [0, 1]), "C": pd.Series([3, 4], [1, 2])})


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["1980Q1", "1981Q1", "1982Q1"], [0, 1, 2]),
        (["2019Q1", "2019Q4"], [0, NAN, NAN, 1]),
        (["01/01/2019", "01/04/2019", "01/07/2019"], [0, 1, 2]),
        (["01/01/2019", "01/04/2019", "01/10/2019"], [0, 1, NAN, 2]),
        (["Dec-29", "Jan-30", "Feb-30"], [0, 1, 2]),
        (["2020-04-02", "2020-04-08", "2020-04-16", "2020-04-30"], [0, 1, 2, NAN, 3]),
        (["2019-02-12", "2019-05-28", "2019-08-03"], [0, 1, 2]),
        (["Nov", "Dec", "Jan"], [0, 1, 2]),
        (["Q2", "Q1", "Q4"], [2, 1, 0]),
    ],
)
def test_few_dates(file, labels, expected):
    assert_array_equal(observed(file, dated(labels)), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated([2017, 2018, 2021, 2021], "year"), "line 5: '2021' repeats"),
        (dated(["2019-01-01", "2019-04-01", "2019-04-30", "2019-07-01"]), "line 4: .* repeats"),
        (dated(["01/02/2019", "02/01/2019"]), "day/month/year or as month/day/year"),
        (dated(["2019-01-01", "2019-13-01", "2019-07-01"]), "line 3: '2019-13-01' is not a date"),
        (dated([201911, 201912, 201913]), "line 4: '201913' is not a date"),
        (dated(["2019Q1", "2019Q2", "Total"]), "line 4: .* is it a total"),
        (dated(["2019Q1", "", "2019Q3"]), "line 3: this row has no date"),
        (dated(["2019Q1", "2019m5"]), "line 3: '2019m5' is a month"),
        (dated(["2019-01", "2019-04", "2019-08", "2019-10", "2020-01", "2020-04"]), "line 4: .* spacing"),
        (dated(["2019-03-31", "2019-07-01", "2019-09-30"]), "line 3: .* spacing"),
        (dated(["Q1", "Q2", "Q4", "Q1"]), "line 4: .* add a column of years"),
        ("year,quarter,Y\n2019,4,0\n2020,1,1\n2020,5,1\n", "line 4: '2020 5' is not a date"),
        ("date,Y,C\n2019,1,2\n2020,3\n", "line 3: a value is missing: there are 2 cells"),
        ("Y\n1\n-\n2\n", "line 3: '-' is not a number"),
        ("Y\n\n1\n\n2\n\n3\n", "every other line is empty"),
    ],
)
def test_what_has_no_one_place_in_time_is_refused(file, text, message):
    with pytest.raises(ValueError, match=message):
        observed(file, text)


def test_row_numbers_that_sorting_has_left_behind_do_not_undo_it():
    frame = pd.DataFrame({"year": [2021, 2020, 2019], "Y": [3, 2, 1]}).sort_values("year")
    assert_array_equal(on_grid(frame), [1, 2, 3])
    with pytest.warns(UserWarning, match="row numbers are out of order"):
        assert_array_equal(on_grid(frame["Y"]), [1, 2, 3])


def test_shocks_in_a_frame():
    frame = pd.DataFrame({"Gamma": [0.3, 0.2, 0.1]}, [2021, 2020, 2019])
    assert_allclose(read_shocks(frame, ha.models.HANC(), 4)["Gamma"], [0.1, 0.2, 0.3, 0])
    for wrong in (frame.drop(2020), frame.replace(0.2, NAN)):
        with pytest.raises(ValueError, match="is missing"):
            read_shocks(wrong, ha.models.HANC(), 4)


def test_frames_are_refused_by_row():
    with pytest.raises(ValueError, match=r"row 2 .* '2019' repeats"):
        on_grid(pd.DataFrame({"Y": [1, 2, 3]}, [2019, 2020, 2019]))
    with pytest.raises(ValueError, match=r"row 1 .* has no date"):
        on_grid(pd.DataFrame({"date": pd.to_datetime(["2019-01-01", None]), "Y": [1, 2]}))
    with pytest.raises(ValueError, match="needs the name"):
        on_grid(pd.Series([1.0, 2.0]))


@pytest.mark.parametrize(
    ("labels", "doubt"),
    [([2000, 2005, 2010], "5 years apart"), (["wave 1", "wave 2", "wave 3"], "no known form")],
)
def test_rows_taken_as_consecutive_on_trust_say_so(file, labels, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert_array_equal(observed(file, dated(labels)), [0, 1, 2])


@pytest.mark.parametrize("marker", ["NA", ".", ".a", "NaN", "nan", "#N/A", "#N/A N/A", "<NA>", '""', ""])
def test_missing_values_keep_their_period_and_no_shock_has_one(file, marker):
    assert_array_equal(observed(file, f"Y\n{marker}\n1\n{marker}\n2\n\n\n"), [NAN, 1, NAN, 2])
    assert_array_equal(observed(file, f"Y,C\n{marker},1\n2,{marker}\n"), [[NAN, 2], [1, NAN]])
    assert_array_equal(observed(file, f"DATE,Y\n2019-01-01,{marker}\n2019-04-01,1\n"), [NAN, 1])
    with pytest.raises(ValueError, match=r"line 2: .*a value is missing"):
        shocks(file, f"Gamma\n{marker}\n0.01\n")
    with pytest.raises(ValueError, match=r"line 3: .*a value is missing"):
        shocks(file, f"Gamma,delta\n0.01,0\n{marker},{marker}\n0.01,0\n")


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        pd.array([1, pd.NA, 3], dtype="Float64"),
        pd.Series([1, pd.NA, 3], dtype=object),
        pd.Series(["1", ".", "3"]),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    ],
)
def test_missing_values_in_memory(values):
    assert_array_equal(on_grid({"Y": values}), [1, NAN, 3])


def test_blank_rows_are_layout_where_dates_tell_the_time(file):
    assert_array_equal(observed(file, "year,Y\n\n2019,1\n,\n2020,2\n"), [1, 2])
    assert_array_equal(observed(file, "Y,C\n\n1,4\n\n2,5\n\n3,6\n\n"), [[1, 2, 3], [4, 5, 6]])
    with pytest.warns(UserWarning, match="line 3: this empty line is read as a missing period"):
        assert_array_equal(observed(file, "Y,C\n1,4\n\n2,5\n"), [[1, NAN, 2], [4, NAN, 5]])


def test_numpy_savetxt(file):
    table = np.column_stack([1998 + PERIODS / 4, PERIODS])
    for options in ({}, {"delimiter": ","}, {"delimiter": "\t", "comments": ""}, {"fmt": "%10.2f"}):
        np.savetxt(file, table, header=options.get("delimiter", " ").join(["year", "Y"]), **options)
        assert_in_place(file)
    np.savetxt(file, [1, NAN, 3], header="Y")
    assert_array_equal(on_grid(file), [1, NAN, 3])


@pytest.mark.parametrize(
    "text",
    [
        "t,Gamma\n2,0.3\n0,0.1\n1,0.2\n",
        "date,Gamma\n2020Q1,0.3\n2019Q4,0.2\n2019Q3,0.1\n",
        "year,period,Gamma\n2019,4,0.1\n2020,1,0.2\n2020,2,0.3\n",
        '"Gamma"\n"1" 0.1\n"2" 0.2\n"3" 0.3\n',
        '"Gamma"\n"1",0.1\n"2",0.2\n"3",0.3\n',
        ",Gamma\n0,0.1\n1,0.2\n2,0.3\n",
        "# t Gamma\n0.0e+00 1e-01\n1.0e+00 2e-01\n2.0e+00 3e-01\n",
        "Gamma,delta\n0.1,0\n0.2,0\n0.3,0\n,\n,\n\n",
    ],
)
def test_shocks_are_put_in_order(file, text):
    assert_allclose(shocks(file, text), [0.1, 0.2, 0.3, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,Gamma\n2019Q1,1\n2019Q2,1\n2019Q4,1\n", "line 4: a period is missing between '2019Q2' and"),
        ("t,Gamma\n0,1\n1,1\n3,1\n", "line 4: t must count 0, 1, 2, ..., and be 2"),
        ("t,Gamma\n2000,1\n2001,1\n2001,1\n", "line 4: '2001' repeats"),
        (",Gamma\n0,1\n1,1\n3,1\n", "line 4: a period is missing"),
        ("year,Gamma\n2019,1\n2021,1\n2023,1\n", "line 3: rows are 2 years apart"),
        ("time,Gamma\n4,1\n5,1\n", "line 2: time must count 0, 1, 2"),
        (",Gamma\n2,1\n3,1\n", "line 2: the rows are numbered from 2"),
        ("t,date,Gamma\n0,2019Q2,1\n1,2019Q1,1\n", "line 3: t must count"),
        ('Gamma\n1\n""\n', "line 3: a value is missing"),
    ],
)
def test_shocks_skip_no_period(file, text, message):
    with pytest.raises(ValueError, match=message):
        shocks(file, text)


@pytest.mark.parametrize("row", ["0.01,0.0025\n", ",\n"])
def test_long_shock_file_is_refused_unread(file, row):
    start = time.process_time()
    with pytest.raises(ValueError, match="T is 300; raise T"):
        shocks(file, "Gamma,delta\n" + row * (19_000_000 // len(row)) + "0,0\n", T=300)
    assert time.process_time() - start < 5


def test_a_frame_is_read_as_its_file_is(file):
    file.write_text(",Gamma,\n0,0.1,\n1,0.2,\n3,0.3,\n")
    with pytest.raises(ValueError, match=r"row 2 .* a period is missing between '1' and '3'"):
        read_shocks(pd.read_csv(file), ha.models.HANC(), 4)
    assert_array_equal(on_grid(pd.read_csv(file).rename(columns={"Gamma": "Y"})), [0.1, 0.2, NAN, 0.3])


def test_numbers_in_memory_keep_every_digit():
    values = np.append(np.random.default_rng(0).normal(size=50) * 10.0 ** np.arange(-25, 25), [1.234, 1000])
    for given in (values, values.astype(np.float32)):
        assert_array_equal(on_grid({"Y": given}), given.astype(float))


def test_only_the_columns_that_are_read_must_be_alike():
    data = {"Y": [1, 2], "longer": [1, 2, 3], "y": [True, False], "title": "US", "notes": ["first"]}
    assert_array_equal(read_observations(data, ["Y"], among_others=True).values["Y"], [1, 2])
    for other in ({"C": [1]}, {"C": 1}, {"year": [2019, 2020, 2021]}):
        with pytest.raises(ValueError, match="the same length"):
            on_grid({"Y": [1, 2]} | other)
