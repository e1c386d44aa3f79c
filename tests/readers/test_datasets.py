"""Stata data sets and Parquet files give what the same table gives as text."""

import datetime
import decimal
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import jaxha as ha
from jaxha.cli.app import run
from jaxha.readers.csv_reader import read_columns
from jaxha.readers.tables import read_observations, read_shocks, read_states

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
# Periods with gaps, in no order. Each value is its own period.
PERIODS = np.random.default_rng(0).permutation(np.delete(np.arange(200), [4, 17, 18]))
CHAIN = pd.DataFrame({"level": [0.5, 1.5], "low": [0.9, 0.2], "high": [0.1, 0.8]})


@pytest.fixture
def stata(tmp_path):
    def save(columns, display=None, **options):
        """`display` is the format of the first variable, which must hold doubles."""
        path = tmp_path / "data.dta"
        pd.DataFrame(columns).to_stata(path, **{"write_index": False, "version": 118} | options)
        if display:
            path.write_bytes(
                path.read_bytes().replace(b"%10.0g\0\0\0\0", display.encode().ljust(10, b"\0"), 1)
            )
        return path

    return save


@pytest.fixture
def parquet(tmp_path):
    def save(columns, **options):
        pd.DataFrame(columns).to_parquet(tmp_path / "data.parquet", **options)
        return tmp_path / "data.parquet"

    return save


@pytest.fixture(params=["stata", "parquet"])
def saved(request):
    return request.getfixturevalue(request.param)


def assert_in_place(path):
    """Among others, a column that is not seen to be time would be passed over in silence."""
    series = read_observations(path, ["Y"], among_others=True)
    assert_array_equal([series.periods, series.values["Y"]], [PERIODS, PERIODS])
    return series


def shocks(path):
    return read_shocks(path, ha.models.HANC(), 4)["Gamma"]


def test_every_kind_of_table(saved):
    assert_array_equal(shocks(saved({"t": [1, 0], "gamma": [0.2, 0.1]})), [0.1, 0.2, 0, 0])
    assert_array_equal(read_states(saved({"state": [1, 0, 1], "other": list("abc")})), [1, 0, 1])
    points = read_columns(saved({"tau": [0.1, 1 / 3], "notes": ["", "x"]}), "parameter", ["tau"])
    assert_array_equal(points["tau"], [0.1, 1 / 3])
    for chain in (CHAIN, CHAIN.astype(np.float32), CHAIN.assign(state=["low", "high"])):
        found = ha.read_chain(saved(chain))
        assert_array_equal(np.column_stack([found["z_levels"], found["z_transition"]]), CHAIN)


def test_row_numbers_kept_as_floats_are_no_levels(saved):
    with pytest.raises(ValueError, match="no levels"):
        ha.read_chain(saved({"state": [1.0, 2.0], "low": [0.9, 0.2], "high": [0.1, 0.8]}))


def test_long_and_wide_layouts(saved):
    long = {"year": [2020, 2019, 2020], "series": pd.Categorical(["Y", "Y", "C"]), "value": [2, 1, 3]}
    for columns in (long, {"name": ["Y", "C"], "yr2020": [2, 3], "yr2019": [1, NAN]}):
        series = read_observations(saved(columns), ["Y", "C"])
        assert_array_equal([series.periods, *series.values.values()], [[1, 0], [2, 1], [3, NAN]])


def test_every_row_is_data(saved):
    columns = {"notes": ["units: m", "# revised", "Source: own"], "Gamma": [0.1, 0.2, 0.3]}
    assert_array_equal(shocks(saved(columns)), [0.1, 0.2, 0.3, 0])


def test_missing_values_keep_their_period_and_no_shock_has_one(saved):
    values = [NAN, 1, NAN, 2, NAN, 3, NAN]
    assert_array_equal(read_observations(saved({"Y": values}), ["Y"]).values["Y"], values)
    with pytest.raises(ValueError, match=r"(dta, observation 2|parquet, row 1 .*): a value is missing"):
        shocks(saved({"Gamma": [0.1, NAN]}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Gama": [0.1]}, r"data\.\w+: unknown shock 'Gama'; did you mean 'Gamma'"),
        ({"Gamma": ["high"]}, "'high' is not a number"),
        ({"Gamma": np.zeros(0)}, "has no rows"),
        ({"Gamma": np.zeros(5)}, "raise T"),
        ({"date": pd.to_datetime(["2019-01-01", None]), "Gamma": [1, 2]}, "this row has no date"),
    ],
)
def test_what_is_wrong_is_named(saved, columns, message):
    with pytest.raises(ValueError, match=message):
        shocks(saved(columns))


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize(
    ("unit", "frequency"), [("ty", "YS"), ("tq", "QS"), ("tm", "MS"), ("td", "B"), ("tc", "W")]
)
def test_statas_dates_as_pandas_writes_them(stata, version, unit, frequency):
    days = pd.date_range("1950-01-01", periods=200, freq=frequency)[PERIODS]
    assert_in_place(stata({"when": days, "Y": PERIODS}, convert_dates={"when": unit}, version=version))


@pytest.mark.parametrize(
    ("display", "start", "first"),
    [
        ("%tq", 239, "2019Q4"),
        ("%-tqCY!Qq", -1, "1959Q4"),
        ("%tm", 717, "2019M10"),
        ("%th", 119, "2019H2"),
        ("%tw", 3119, "2019W52"),
        ("%td", 21823, "2019-10-01"),
        ("%d", -1, "1959-12-31"),
        ("%ty", 1500, "1500"),
        ("%tg", 0, "0"),
        ("%tbnyse", 1900, "1900"),
    ],
)
def test_statas_time_formats(stata, display, start, first):
    series = assert_in_place(stata({"when": PERIODS + float(start), "Y": PERIODS}, display))
    assert series.clock.cells[PERIODS.argmin()] == first


def test_statas_years_beside_quarters(stata):
    assert_in_place(stata({"year": 1990.0 + PERIODS // 4, "quarter": PERIODS % 4 + 1, "Y": PERIODS}, "%ty"))


def test_statas_extended_missing_values(stata):
    path = stata({"Y": np.array([1, 123456, 3], np.int32)}, value_labels={"Y": {2147483622: "refused"}})
    # 2147483622 is .a in a variable of the type long.
    path.write_bytes(path.read_bytes().replace(struct.pack("<i", 123456), struct.pack("<i", 2147483622)))
    assert_array_equal(read_observations(path, ["Y"]).values["Y"], [1, NAN, 3])


def test_value_labels_name_dates_and_never_stand_for_numbers(stata):
    quarters = pd.period_range("1990Q1", periods=200, freq="Q")[PERIODS].astype(str)
    assert_in_place(
        stata({"date": pd.Categorical(quarters), "Y": PERIODS, "region": pd.Categorical(quarters.str[:2])})
    )
    assert_array_equal(
        read_states(stata({"state": [1, 0]}, value_labels={"state": {0: "0", 7: "x"}})), [1, 0]
    )
    with pytest.raises(ValueError, match=r"observation 1: 'good' is a value label for the code 1; .*detach"):
        read_states(stata({"state": [1, 0]}, value_labels={"state": {0: "bad", 1: "good"}}))
    for label in ("not asked", "none", "1.5"):
        with pytest.raises(ValueError, match=f"observation 2: '{label}' is a value label for the code -99"):
            read_observations(stata({"Y": [0.5, -99]}, value_labels={"Y": {-99: label}}), ["Y"])


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990Q1", periods=200, freq="Q")[PERIODS],
        pd.period_range("1990-01", periods=200, freq="M", name="Monat")[PERIODS],
        pd.date_range("1990", periods=200, freq="QS", tz="Asia/Tokyo")[PERIODS],
        pd.Index(1800 + PERIODS, name="Jahr"),
        pd.Index(PERIODS, name="t"),
        pd.MultiIndex.from_arrays([1990 + PERIODS // 4, PERIODS % 4 + 1]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_an_index_in_parquet_tells_the_time(parquet, index):
    assert_in_place(parquet(pd.DataFrame({"Y": PERIODS}, index)))


def test_other_indexes_in_parquet(parquet):
    with pytest.raises(ValueError, match="the rows are numbered from 2"):
        shocks(parquet(pd.DataFrame({"Gamma": [0.1, 0.2, 0.3, 0.4]})[2:]))
    both = read_observations(parquet(pd.DataFrame({"Y": [1, 2]}, pd.Index([0.3, 0.1], name="C"))), ["Y", "C"])
    assert_array_equal([both.periods, both.values["Y"], both.values["C"]], [[0, 1], [1, 2], [0.3, 0.1]])
    by_year = read_observations(
        parquet(pd.DataFrame({"C": [1, 2]}, pd.Index([2021, 2019], name="Y"))), ["Y", "C"]
    )
    assert by_year.periods.tolist() == [2, 0] and list(by_year.values) == ["C"]
    points = pd.DataFrame({"tau": [0.1, 0.2], "beta": [0.9, 0.8]})
    assert read_columns(parquet(points.set_index("tau")), "parameter", points).keys() == {"tau", "beta"}
    assert_array_equal(ha.read_chain(parquet(CHAIN.set_index("level")))["z_levels"], [0.5, 1.5])
    with pytest.raises(ValueError, match="no levels"):
        ha.read_chain(parquet(CHAIN[["low", "high"]], index=True))


def test_parquet_that_pandas_did_not_write(tmp_path):
    columns = {
        "when": [datetime.date(2019, month, 1) for month in (10, 4, 1)],
        "Y": [decimal.Decimal("1.234"), None, decimal.Decimal(-2)],
        "C": [None, 2, 3],
    }
    pq.write_table(pa.table(columns), tmp_path / "data")
    series = read_observations(tmp_path / "data", ["Y", "C"])
    assert_array_equal([series.periods, *series.values.values()], [[3, 1, 0], [1.234, NAN, -2], [NAN, 2, 3]])


@pytest.mark.parametrize("version", [114, 118, None])
def test_a_file_that_is_cut_short_is_refused(stata, parquet, version):
    columns = {"Gamma": [0.1, 0.2, 0.3]}
    path = stata(columns, version=version) if version else parquet(columns)
    data = path.read_bytes()
    for size in range(len(data) - 1, 11, -8):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"data\.\w+ is a (Stata data set|Parquet file) that is damaged"):
            shocks(path)


def test_parquets_checksums_are_verified(parquet):
    path = parquet({"Gamma": [0.1, 0.2, 0.3]}, compression=None, write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 0.2), struct.pack("<d", 0.25)))
    with pytest.raises(ValueError, match=r"is damaged.*checksum"):
        shocks(path)


def test_a_small_parquet_file_of_too_many_values_is_refused_unread(parquet):
    with pytest.raises(ValueError, match="limit of 10,000,000 values"):
        shocks(parquet({"Gamma": np.zeros(10_000_001, np.int8)}))


def test_parquet_without_pyarrow_names_the_extra(parquet, monkeypatch, capsys):
    path = parquet(CHAIN)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert run(["solve", "hanc", "--chain", str(path)]) == 2
    assert 'needs pyarrow: pip install "jaxha[parquet]"' in " ".join(capsys.readouterr().err.split())


def test_formats_are_told_by_content(saved, tmp_path):
    with pytest.raises(ValueError, match=r"is a (Stata data set|Parquet file), not text"):
        ha.read_parameters(saved({"beta": [0.9]}), ha.models.HANC)
    (tmp_path / "text.parquet").write_text("PAR1,PAR2\n1,2\n")
    assert read_columns(tmp_path / "text.parquet", "parameter", ["PAR1", "PAR2"])["PAR2"] == 2


def test_text_is_read_without_pandas(tmp_path):
    CHAIN.to_csv(tmp_path / "chain.csv")
    script = (
        "import sys, jaxha; jaxha.read_chain(sys.argv[1]); print({'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "chain.csv"]).strip() == b"set()"
