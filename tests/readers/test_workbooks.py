import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxha as ha
from jaxha.readers.csv_reader import read_columns
from jaxha.readers.tables import read_observations, read_shocks


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_series_are_found_behind_a_sheet_of_notes(workbook):
    path = workbook(
        README=[["Data list"], ["Y", "Real output", "Updated in 2024"], ["Rows", 3]],
        Quarterly=[
            ["observation_date", "Y"],
            [datetime.datetime(2019, 10, 1), 1.234],
            [datetime.date(2019, 4, 1), "#N/A"],
            [datetime.datetime(2019, 1, 1), -2],
        ],
    )
    series = read_observations(path, ["Y"])
    assert_array_equal(series.periods, [3, 1, 0])
    assert_array_equal(series.values["Y"], [1.234, np.nan, -2])


def test_every_kind_of_table_as_pandas_writes_it(tmp_path):
    path = tmp_path / "book.xlsx"
    pd.DataFrame({"Gamma": [0.01, 0.005]}).to_excel(path, startrow=2, startcol=1)
    assert_allclose(read_shocks(path, ha.models.HANC(), 3)["Gamma"], [0.01, 0.005, 0])
    assert_allclose(read_columns(path, "parameter", ["Gamma"])["Gamma"], [0.01, 0.005])
    pd.DataFrame([[0.5, 0.9, 0.1], [1.5, 0.2, 0.8]]).to_excel(path)
    assert_allclose(ha.read_chain(path)["z_levels"], [0.5, 1.5])
    pd.DataFrame([[0.9, 0.1], [0.2, 0.8]]).to_excel(path)
    with pytest.raises(ValueError, match="no levels"):
        ha.read_chain(path)


def test_empty_row_keeps_its_period(workbook):
    path = workbook(data=[["Gamma"], [0.01], [], [0.02]])
    assert_array_equal(read_observations(path, ["Gamma"]).values["Gamma"], [0.01, np.nan, 0.02])
    with pytest.raises(ValueError, match="line 3: a value is missing"):
        read_shocks(path, ha.models.HANC(), 5)


def test_what_is_unclear_is_refused(workbook):
    with pytest.raises(ValueError, match="sheets 'old' and 'new'"):
        read_observations(workbook(old=[["Y"], [1]], new=[["Y"], [2]]), ["Y"])
    with pytest.raises(ValueError, match=r"line 3: '=A2/2 \(not calculated\)'"):
        read_observations(workbook(data=[["Y"], [1], ["=A2/2"]]), ["Y"])
    path = workbook(data=[["Y"], [1]])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="is damaged"):
        read_observations(path, ["Y"])
