import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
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


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_zeros_that_stand_in_for_formulas_are_refused(tmp_path, mode):
    path = tmp_path / "book.xlsx"

    def written(cells, *formulas):
        with xlsxwriter.Workbook(path) as book:
            book.set_calc_mode(mode)
            sheet = book.add_worksheet()
            for k, row in enumerate(cells):
                sheet.write_row(k, 0, row)
            for where, formula, *value in formulas:
                (sheet.write_array_formula if ":" in where else sheet.write_formula)(
                    where, formula, None, *value
                )
        return path

    shock, model = [["Gamma"], [0.01]], ha.models.HANC()
    with pytest.raises(ValueError, match=r"line 3: '=A2\*0.9 \(not calculated\)' has no saved value"):
        read_shocks(written(shock, ("A3", "=A2*0.9"), ("A4", "=A3*0.9")), model, 4)
    with pytest.raises(ValueError, match=r"line 2: .*not calculated"):
        read_observations(written([["other", "Y"]], ("A2:B2", "{=C2:D2}")), ["Y"], among_others=True)
    with pytest.raises(ValueError, match=r"line 1: .*not calculated"):
        ha.read_chain(written([[0.5, 0.9, "=1-B1"], [1.5, 0.2, "=1-B2"]]))
    # A typed zero, a value that the program supplies, and a formula outside the table are all fine.
    sound = written([["=TODAY()"], *shock, [0]], ("A5", "=A3*0.9", 0.009))
    assert_allclose(read_shocks(sound, model, 3)["Gamma"], [0.01, 0, 0.009])
    calculated = rewritten(
        written(shock, ("A3", "=A2*0")), {"fullCalcOnLoad": "x", 'calcOnSave="0"': "", ' x="1"': ""}
    )
    assert_allclose(read_shocks(calculated, model, 2)["Gamma"], [0.01, 0])


def rewritten(path, changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for old, new in changes.items():
                text = text.replace(old, new)
            archive.writestr(name, text)
    return path


def test_strict_open_xml(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    for row in [["date", "Y"], [datetime.date(2019, 4, 1), 2.5], [datetime.date(2019, 1, 1), -1]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    strict = {
        **{
            f"schemas.openxmlformats.org/{part}/2006/": f"purl.oclc.org/ooxml/{part}/"
            for part in ("spreadsheetml", "officeDocument", "drawingml")
        },
        "<workbook ": '<workbook conformance="strict" ',
        "<workbookPr/": "<workbookPr /",
        "<workbookPr ": '<workbookPr dateCompatibility="0" ',
    }
    series = read_observations(rewritten(tmp_path / "book.xlsx", strict), ["Y"])
    assert_array_equal([series.periods, series.values["Y"]], [[1, 0], [2.5, -1]])
