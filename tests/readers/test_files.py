import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.fitting.targets import read_targets
from jaxha.readers import text
from jaxha.readers.csv_reader import read_columns
from jaxha.readers.tables import read_shocks
from jaxha.storage.csv_writer import write_csv

HANC = ha.models.HANC
CLEAN = "tau,beta\n0.11,0.95\n-0.125,0.96\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        f"Szenarien für 2024\n{EUROPEAN}".encode("cp1252"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "My points,\n\n" + CLEAN.replace("\n", "\n,\n"),
        "2024\n" + CLEAN,
        "# exported\ntau,beta,Notes\n0.11,0.95,first try\n# second\n-0.125,0.96\n",
        " TAU , Beta ,\n 0.11 , 0.95 ,\n\u22120.125,\u00a00.96,\n",
        'tau,beta\n"0,11","0,95"\n"-0,125","0,96"\n',
        ",tau,beta\n0,11%,9.5E-1\n1,-12.5%,.96\n",
        ",tau,beta\nbaseline,0.11,0.95\nreform,-0.125,0.96\n",
        ",Unnamed: 0,tau,beta\n0,0,0.11,0.95\n1,1,-0.125,0.96\n",
        '"tau" "beta"\n"1" 0.11 0.95\n"2" -0.125 0.96\n',
        '"tau","beta"\n"1",0.11,0.95\n"2",-0.125,0.96\n',
        "tau\tbeta\n1\t0.11\t0.95\n2\t-0.125\t0.96\n",
        "# tau beta\n1.1e-01 9.5e-01\n-1.25e-01 9.6e-01\n# the end\n",
        "# two points\n# tau, beta\n 0.110   0.95\n-0.125   0.96\n",
        "# tau beta\n0.11,0.95\n-0.125,0.96\n",
        CLEAN + "\nSource: own calculations, 2024 edition\n",
    ],
)
def test_csv_as_people_save_it_gives_the_clean_result(saved, content):
    columns = read_columns(saved(content), "parameter", ["beta", "tau"])
    assert list(columns) == ["tau", "beta"]
    assert_allclose(list(columns.values()), [[0.11, -0.125], [0.95, 0.96]])


@pytest.mark.parametrize(
    ("content", "values"),
    [("tau\n1,234.5\n2,345.5\n", [1234.5, 2345.5]), ("#,tau\n1,3\n2,4\n", [3, 4]), ("tau\n,tau\n1,3\n", [3])],
)
def test_comma_is_told_from_a_delimiter(saved, content, values):
    assert_allclose(read_columns(saved(content), "parameter", ["tau"])["tau"], values)


def test_lone_column_with_decimal_commas(saved):
    assert_allclose(read_columns(saved("tau\n0,11\n0,5\n"), "parameter", ["tau"])["tau"], [0.11, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tau;beta\n1,234;2\n", "line 2: '1,234' may have decimals or thousands"),
        ("tau;beta\n0,5;2\n1.5;3\n", "line 3: '1.5' does not use the file's decimal mark"),
        ("tau,beta\n0.1,0.9\n0,2,0,9\n", "line 3: there are 4 values, not 2"),
        ("tau,beta\n0.1,0.9\n0.2\n", "line 3: a value is missing"),
        ("tau,beta\n0.1,\n0.2,0.9\n", "line 2: a value is missing"),
        ("tau,beta\n0.1,n/a\n0.2,0.9\n", "line 2: 'n/a' is not a number"),
        ("tau,beta\n0.1,0.9\n=1+1,0.9\n", "line 3: '=1\\+1' is not a number"),
        ("tau,beta\n0.1,0.9\n0.1,1e999\n", "line 3: '1e999' is not a number"),
        ("tau,beta\n0.1,0.9\n#DIV/0!,0.9\n", "line 3: '#DIV/0!' is not a number"),
        (",tau\n1,0.1\nTotal,0.1\n", "line 3: .* is it a total"),
        ("tau,betta\n0.1,0.9\n", "line 1: unknown parameter 'betta'; did you mean 'beta'"),
        ("tau,TAU\n0.1,0.9\n", "line 1: tau has two columns"),
        ("0.1,0.9\n", "line 1: a header"),
        ("tau,beta\n", "no rows of numbers"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"\xd0\xcf\x11\xe0rest", "old .xls"),
        (b"<stata_dta><header>", "Stata data set"),
        (b"\x93NUMPY\x01\x00", "savetxt"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        ('tau\n0.1\n""\n0.2\n', "line 3: a value is missing"),
        ("tau,beta\n0.1,0.9\n#N/A N/A,0.9\n", "line 3: '#N/A N/A' is not a number"),
        ("tau,beta\n0.1,0.9\n#¡VALOR!,0.9\n", "line 3: '#¡VALOR!' is not a number"),
        ('tau,notes\n0.1,"first\n0.2,second\n', "line 2: a quote opens here"),
        ("tau,beta\n1,5,2\n2,5,2\n", "line 2: there are 3 values, not 2"),
        ("0.1,0.9\ntau,beta\n0.2,0.9\n", "line 1: a header"),
    ],
)
def test_ambiguous_csv_is_refused_with_its_line(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_columns(saved(content), "parameter", ["beta", "tau"])


def test_names_that_differ_only_by_case_stay_distinct(saved):
    columns = read_columns(saved("Pi,pi\n1,2\n"), "output", ["pi", "Pi"])
    assert (columns["Pi"], columns["pi"]) == (1, 2)
    with pytest.raises(ValueError, match="could be pi or Pi"):
        read_columns(saved("PI\n1\n"), "output", ["pi", "Pi"])


def test_size_limit(saved):
    with pytest.raises(ValueError, match="limit of 20 MB"):
        read_columns(saved(b"1" * (text.MAX_BYTES + 1)), "parameter", ["tau"])


def test_shock_paths_count_from_zero_and_are_padded(saved):
    assert_allclose(
        read_shocks(saved("Period,gamma\n0,0.01\n1,0.005\n"), HANC(), 3)["Gamma"], [0.01, 0.005, 0]
    )
    with pytest.raises(ValueError, match="line 2: t must count 0, 1, 2"):
        read_shocks(saved("t,Gamma\n1,0.01\n2,0.005\n"), HANC(), 3)
    with pytest.raises(ValueError, match="raise T"):
        read_shocks(saved("Gamma\n1\n2\n3\n"), HANC(), 2)


@pytest.mark.parametrize(
    "content",
    [
        "0.5,0.9,0.1\n1.5,0.2,0.8\n",
        "z;low;high\n0,5;0,9;0,1\n1,5;0,2;0,8\n",
        "0,5;0,9;0,1\n1,5;0,2;0,8",
        "z,low,high,notes\n0.5,0.9,0.1,no job\n1.5,0.2,0.8,1\n",
        "0.5,0.9,0.1,no job\n1.5,0.2,0.8\n",
        "Our estimates, 2024\n0.5,0.9,0.1\n\n1.5,0.2,0.8\n",
        "1990,2024\n0.5,0.9,0.1\n1.5,0.2,0.8\n",
        "# z low high\n5e-01 9e-01 1e-01\n1.5e+00 2e-01 8e-01\n",
        "0,1,2\n0.5,0.9,0.1\n1.5,0.2,0.8\n",
        ",0,1,2\n0,0.5,0.9,0.1\n1,1.5,0.2,0.8\n",
        "0,0.5,0.9,0.1\n1,1.5,0.2,0.8\n",
        ",0.5,1.5\n0.5,0.9,0.1\n1.5,0.2,0.8\n",
        ",0,1\n0.5,0.9,0.1\n1.5,0.2,0.8\n",
        '"","z","V1","V2"\n"1",0.5,0.9,0.1\n"2",1.5,0.2,0.8\n',
        '"z" "V1" "V2"\n"1" 0.5 0.9 0.1\n"2" 1.5 0.2 0.8\n',
        "state,z,low,high\nlow,.5,.9,.1\nhigh,1.5,.2,.8\n",
        ",z,high,low\nlow,0.5,0.1,0.9\nhigh,1.5,0.8,0.2\n",
    ],
)
def test_income_chain(saved, content):
    chain = ha.read_chain(saved(content))
    assert_allclose(chain["z_levels"], [0.5, 1.5])
    assert_allclose(chain["z_transition"], [[0.9, 0.1], [0.2, 0.8]])


@pytest.mark.parametrize("header", ["", "level,low,high\n", "z,1,2\n", "0,1,2\n", "Income, 2024\n"])
@pytest.mark.parametrize("levels", [(0, 1), (1, 2), (2, 1)])
def test_whole_numbers_may_be_levels(saved, header, levels):
    chain = ha.read_chain(saved(f"{header}{levels[0]},0.9,0.1\n{levels[1]},0.2,0.8\n"))
    assert_allclose(chain["z_levels"], levels)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"","V1","V2"\n"1",0.9,0.1\n"2",0.2,0.8\n', "line 2: there are no levels"),
        ('"V1" "V2"\n"1" 0.9 0.1\n"2" 0.2 0.8\n', "no levels"),
        ("V1\tV2\n1\t0.9\t0.1\n2\t0.2\t0.8\n", "no levels"),
        ('"1",0.9,0.1\n"2",0.2,0.8\n', "no levels"),
        (",0,1\n0,0.9,0.1\n1,0.2,0.8\n", "no levels"),
        (",low,high\n0.0,0.9,0.1\n1.0,0.2,0.8\nTotal,1.1,0.9\n", "line 2"),
        ("high,low,level\n0.1,0.9,0.5\n0.8,0.2,1.5\n", "the levels must come first"),
        (",low,high\n1,0.9,0.1\n3,0.2,0.8\n", "no levels"),
        ("state,low,high\n1,0.9,0.1\n2,0.2,0.8\n", "no levels"),
        ("0,1\n0.9,0.1\n0.2,0.8\n", "no levels"),
        ("0.9,0.1\n0.2,0.8\n", "no levels"),
        ("NA,0.9,0.1\n1.5,0.2,0.8\n", "line 1: 'NA' is not a number"),
        ("0.5,0.9,0.1\n1.5,0.2\n", "line 2: a value is missing"),
        ("0.5,0.9,0.05,0.05\n1.5,0.1,0.1,0.8\n", "each of the 2 states needs a row of 3 numbers"),
    ],
)
def test_row_names_and_broken_rows_make_no_chain(saved, content, message):
    with pytest.raises(ValueError, match=message):
        ha.read_chain(saved(content))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", "beta = [0.95, 0.96]\nGamma = 1.1\n"),
        (
            "a.toml",
            "# für uns\n[Parameters]\nBETA = [0.95, 0.96]\ngamma = 1.1\n[targets]\nr = 1".encode("cp1252"),
        ),
        ("a.json", '{" beta ": [0.95, 0.96], "Gamma": 1.1}'.encode("utf-16")),
    ],
)
def test_parameters(saved, name, content):
    assert ha.read_parameters(saved(content, name), HANC) == {"beta": [0.95, 0.96], "Gamma": 1.1}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", "sigma = 2\nbeta = 0,95", "line 2"),
        ("a.toml", 'beta = "0,95"', "beta must be a number"),
        ("a.toml", "sigma = 1\nSigma = 2", "sigma twice"),
        ("a.toml", "sigma = 1\n[parameters]\nalpha = 0.3", "outside the tables"),
        ("a.json", '{"sigma": 1, "sigma": 2}', "appears twice"),
        ("a.json", '{"sigma": NaN}', "sigma must be in"),
        ("a.json", "[1]", "one object"),
        ("a.toml", "", "has no parameters"),
        ("a.toml", "[targets]\nK/Y = 3  # yearly\nr = 0.01\n", 'line 2.* needs quotes, as in "K/Y" = 3$'),
        ("a.toml", "K / Y = 3", 'as in "K / Y" = 3'),
        ("a.toml", "beta = .95\n", "as in beta = 0.95"),
        ("a.toml", "discretization = tauchen\n", 'as in discretization = "tauchen"'),
        ("a.toml", "natural_limit = True\n", "write natural_limit = true"),
        ("a.toml", "beta: 0.95\n", "write name = value"),
    ],
)
def test_bad_parameter_files_are_named(saved, name, content, message):
    with pytest.raises(ValueError, match=message):
        ha.read_parameters(saved(content, name), HANC)


def test_targets(saved):
    path = saved('[parameters]\nsigma = 3\n[targets]\n"k / y" = 3\nGini = 0.8\n', "a.toml")
    assert read_targets(path, HANC()) == {"K/Y": 3, "gini": 0.8}
    with pytest.raises(ValueError, match=r"a\.toml: the target K/Y must be a number"):
        read_targets(saved('"K/Y" = "three"', "a.toml"), HANC())


def test_command_line_reads_files_and_set_overrides_them(saved, capsys):
    parameters = saved("tau = 0.2\nG = 0.1\n", "a.toml")
    assert run(["solve", "hanc-gov", "--params", str(parameters), "--set", "tau=0.13", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pB"] == pytest.approx(0.97581525)
    assert run(["solve", "hanc", "--chain", str(saved("1,0.9,0.2\n2,0.5,0.5\n"))]) == 2
    assert "row 1 sums to 1.1" in capsys.readouterr().err


def test_labels_cannot_become_formulas(tmp_path):
    frame = pd.DataFrame({"=cmd()": [-1.5], "note": ["@SUM(1)"]}, index=pd.Index(["+x"], name="-y"))
    write_csv(frame.to_xarray(), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines() == ["'-y,'=cmd(),note", "'+x,-1.5,'@SUM(1)"]
