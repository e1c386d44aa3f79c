"""Series as statistical offices lay them out give what the plain table gives."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxha as ha
from jaxha.readers.tables import read_observations, read_shocks, read_states

pytestmark = pytest.mark.filterwarnings("error")
# Among them are the codes that offices use for frequencies, units and statuses.
RESULTS = ["Y", "C", "A", "Q", "M", "N", "T"]
EXPECTED = {"Y": [1.5, 2.5, 3.5], "C": [np.nan, -0.25, 4]}
PLAIN = pd.DataFrame(EXPECTED, pd.period_range("2019Q4", periods=3, freq="Q", name="date"))

LAYOUTS = {
    "transposed": "Details,,Values\nseries,2019Q4,2020Q1,2020Q2\nY,1.5,2.5,3.5\nC,,-0.25,4\n",
    "transposed, newest first": ",2020-03-01,2020-02-01,2020-01-01,notes\nY,3.5,2.5,1.5,new\nC,4,-0.25,NA,\n",
    "transposed, undated": "Y,1.5,2.5,3.5\nC,NA,-0.25,4\n",
    "transposed by R": '"X2019","X2020","X2021"\n"Y",1.5,2.5,3.5\n"C",NA,-0.25,4\n',
    "World Bank, DataBank": """\
Country Name,Country Code,Series Name,Series Code,2019 [YR2019],2020 [YR2020],2021 [YR2021]
"Korea, Rep.",KOR,Y,NY.GDP,1.5,2.5,3.5
"Korea, Rep.",KOR,C,NE.CON,..,-0.25,4
,,,,,,
Data from database: World Development Indicators,,,,,,
Last Updated: 12/16/2024,,,,,,
""",
    "World Bank, bulk": """"Data Source","World Development Indicators",

"Last Updated Date","2024-12-16",

"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020","2021",
"Chile","CHL","Output","Y","1.5","2.5","3.5",
"Chile","CHL","Consumption","C","","-0.25","4",
""",
    "BEA": """Table 1.1.6. Real Gross Domestic Product
[Billions of chained (2017) dollars]
Line,,2019,2020,
Line,,Q4,Q1,Q2
1,        Y,1.5,2.5,3.5
,Addenda:,,,
2,    C,---,-0.25,4
Legend / Footnotes:
""",
    "long": "date,series,value\n2019Q4,C,\n2020Q2,C,4\n"
    "2019Q4,Y,1.5\n2020Q1,Y,2.5\n2020Q2,Y,3.5\n2020Q1,C,-0.25\n",
    "long, by a counter": "t,what,x\n0,Y,1.5\n1,Y,2.5\n2,Y,3.5\n1,C,-0.25\n2,C,4\n",
    "OECD": "REF_AREA,FREQ,ADJUSTMENT,MEASURE,Measure,"
    "TIME_PERIOD,Time period,OBS_VALUE,Observation value,OBS_STATUS,UNIT_MULT\n"
    + "".join(
        f"DEU,Q,{'YN'[k % 2]},{name},Volume,{date},,{x},,A,6\n"
        for name, values in EXPECTED.items()
        for k, (date, x) in enumerate(zip(["2019-Q4", "2020-Q1", "2020-Q2"], values, strict=True))
    ),
    "Eurostat": "DATAFLOW,LAST UPDATE,freq,na_item,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(
        f"ESTAT:NAMA(1.0),0{len(name) + k}/12/24 23:00:00,A,{name},DE,{2019 + k},{x},p\n"
        for name, values in EXPECTED.items()
        for k, x in enumerate(values)
    ),
    "BLS": "series_id,year,period,value\nY,2019,M12,1.5\nY,2020,M01,2.5\nY,2020,M02,3.5\n"
    "C,2020,M01,-0.25\nC,2020,M02,4\n",
    "ONS": """Title,Y,C
CDID,ABMI,ABJR
PreUnit,£,£
Unit,m,m
Base,2019,2019
Release date,22-12-2023,22-12-2023
Important notes,,
2019,1.5,
2020,2.5,-0.25
2021,3.5,4
""",
    "ONS, by codes": "Title,Output,Spending\nCDID,Y,C\nUnit,m,m\n"
    "2019 Q4,1.5,\n2020 Q1,2.5,-0.25\n2020 Q2,3.5,4\n",
    "codes and units": "date,Y,C\n,ABMI,ABJR\n,£m,2019=100\n2019Q4,1.5,\n2020Q1,2.5,-0.25\n2020Q2,3.5,4\n",
    "notes first": "notes,Y,C\nbase case,1.5,\n,2.5,-0.25\nupdate,3.5,4\n",
    "units, undated": "Y,C\npercent,index 2019=100\n1.5,NA\n2.5,-0.25\n3.5,4\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return save


def assert_plain(data, names=RESULTS, **options):
    series = read_observations(data, names, **options)
    assert sorted(series.periods) == [0, 1, 2] and series.values.keys() == EXPECTED.keys()
    for name, values in EXPECTED.items():
        assert_array_equal(series.values[name][np.argsort(series.periods)], values)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_plain_table(layout, saved, tmp_path):
    assert_plain(saved(LAYOUTS[layout]))
    assert_plain(saved(LAYOUTS[layout]), ["Y", "C"], among_others=True)
    rows, book = list(csv.reader(io.StringIO(LAYOUTS[layout]))), openpyxl.Workbook()
    assert_plain(saved("\n".join(";".join(row).replace(".5", ",5").replace(".25", ",25") for row in rows)))
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_plain(tmp_path / "book.xlsx")


def test_eurostats_joined_labels_and_flags(saved):
    header = "freq,na_item,geo\\TIME_PERIOD\t2019-Q4 \t2020-Q1 \t2020-Q2 \n"
    assert_plain(saved(header + "Q,Y,DE\t1.5 \t2.5 \t3.5 p\nQ,C,DE\t: \t-0.25 be\t4 \n"))


def test_frames_in_those_layouts():
    long = PLAIN.reset_index().melt("date", var_name="series")
    for data in (PLAIN.T, long, long.set_index(["series", "date"]), long.to_dict("list")):
        assert_plain(data)


def test_series_are_picked_from_many_by_their_codes(saved):
    others = "".join(f"{k},Other,X{k},2019,2020,2021\n" for k in range(1500))
    text = "Line,Name,Code,2019,2020,2021\n" + others + "9,Output,Y,1.5,2.5,3.5\n9,Other,C,,-0.25,4\n"
    assert_plain(saved(text), ["Y", "C"], among_others=True)
    with pytest.raises(ValueError, match="line 2: unknown output 'X0'"):
        read_observations(saved(text), RESULTS)


@pytest.mark.parametrize(
    "text",
    [
        "t,0,1\nGamma,0.01,0.02\n",
        "t,shock,value\n1,Gamma,0.02\n0,Gamma,0.01\n",
        "Gamma\n(deviation)\n0.01\n0.02\n",
    ],
)
def test_shocks_in_those_layouts(saved, text):
    assert_array_equal(read_shocks(saved(text), ha.models.HANC(), 2)["Gamma"], [0.01, 0.02])
    with pytest.raises(ValueError, match="more than 1 periods"):
        read_shocks(saved(text), ha.models.HANC(), 1)


def test_states_across_the_columns(saved):
    assert_array_equal(read_states(saved("t,0,1,2\nstate,1,0,1\n")), [1, 0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("geo,name,2019,2020\nDE,Y,1,2\nFR,Y,3,4\n", "line 3: this row repeats Y of line 2; .* one 'geo'"),
        (
            "geo,name,date,value\nDE,Y,2019,1\nFR,Y,2019,3\n",
            "line 3: this row repeats Y of line 2; .* one 'geo'",
        ),
        ("name,2019,2020\nY,1,2\nC,3,oops\n", "line 3: 'oops' is not a number"),
        ("date,name,value\n2019,Y,1\n2020,Y,2\n2019,C,oops\n", "line 4: 'oops' is not a number"),
        ("name,2019,2020\nY,1,5,2,5\n", "line 2: there are 5 values, not 3"),
        ("date,name,value\n2019,Y,1,5\n", "line 2: there are 4 values, not 3"),
        ("name,2019,2020,2021\nY,1,2\n", "line 2: a value is missing"),
        ("name,2019,,2021,2022\nY,1,2,3,4\n", "line 2: '2' has no date"),
        ("name,2019,2020,2021,Total\nY,1,2,3,6\n", "'Total' is not a date"),
        ("2019,2020,2021,name\n1.5,2.5,3.5,Y\n", "line 2: the name 'Y' must stand before its values"),
        ("name,2019,2020\nY,1,2\nname,2021,2022\nC,3,4\n", "line 3: a second header"),
        ("name,code,2019,2020\nY,C,1,2\nC,Y,3,4\n", "'name' and 'code' both name series"),
        ("date,series,value\n2019,gdp,1\n2020,gdp,2\n", "line 2: no row names any output: .*'gdp'"),
        ("freq,item,time,value,obs_status\nA,B1GQ,2019,1,A\nA,B1GQ,2020,2,E\n", "no row names any output"),
        ("date,gdp,notes\n2019,1,first\n2020,2,\n", "line 1: unknown output 'gdp'"),
        ("Title,Y\nUnit,m\n2019,1\n2020,2\n2019 Q1,1\n2019 Q2,2\n", "line 5: .* rows of one frequency"),
        ("Y\nO.01\n0.02\n", "line 2: 'O.01' is not a number"),
        ("Y\n1 pp\n0.02\n", "line 2: '1 pp' is not a number"),
        ("date,Y\n2O19Q1,tbd\n2019Q2,1\n2019Q3,2\n", "line 2: '2O19Q1' is not a date"),
        ("date,Y\n,5\n2019Q2,1\n2019Q3,2\n", "line 2: this row has no date"),
    ],
)
def test_what_is_unclear_is_refused_by_its_line(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_observations(saved(text), RESULTS)


def test_a_years_value_among_quarters_stands_in_its_last(saved):
    series = read_observations(saved("time,name,value\n2019-Q3,Y,1\n2019-Q4,Y,2\n2019,C,3\n"), RESULTS)
    assert_array_equal([series.periods, *series.values.values()], [[0, 1], [1, 2], [np.nan, 3]])
