"""Priors: their supports, their tails, and the NumPyro that they need."""

import sys
import tomllib

import pytest

import jaxha as ha
from tests.support import ROOT, python


def test_a_numpyro_that_fails_to_import_is_not_called_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ImportError, match=r"pip install .jaxha\[estimation\]"):
        ha.priors.normal(mean=0, sd=1)
    (tmp_path / "numpyro.py").write_text("from jax import dropped_name")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numpyro")
    with pytest.raises(ImportError, match=r"installed, but fails to import beside JAX .*dropped_name"):
        ha.priors.normal(mean=0, sd=1)


def test_the_lowest_versions_cover_the_extras_that_users_install():
    pins = dict(
        line.partition(";")[0].split("==") for line in python(ROOT / ".ci/lowest.py").stdout.splitlines()
    )
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert extras["estimation"] == [f"numpyro>={pins['numpyro']}"]
    assert extras["cluster"] == [f"dask[distributed]>={pins['dask']}"]
    assert extras["cuda12"] == [f"jax[cuda12]>={pins['jax']}"]
