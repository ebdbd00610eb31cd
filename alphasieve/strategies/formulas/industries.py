"""Fama and French's industries. In a formula they are variables, which a column of the same name replaces."""

import tomllib
from functools import cache
from importlib.resources import files

import numpy as np

from alphasieve.numerics.arrays import Floats

FAMA_FRENCH = {"ff12": 12.0, "ff49": np.nan}
"""The industry of a SIC code that is in no range: "Other" takes all of them among 12, and none among 49."""
_FIRST_SIC, _LAST_SIC = 100, 9999


def sic_ranges(name: str) -> list[tuple[int, int, int]]:
    """Each range's industry, counted from 1, and its first and last code."""
    text = files(__package__).joinpath("industries.toml").read_text(encoding="utf-8")
    industries = enumerate(tomllib.loads(text)[name].values(), 1)
    return [(number, int(span[:4]), int(span[-4:])) for number, spans in industries for span in spans.split()]


@cache
def _by_sic(name: str) -> Floats:
    industries = np.full(_LAST_SIC + 1, FAMA_FRENCH[name])
    industries[:_FIRST_SIC] = np.nan
    for number, first, last in sic_ranges(name):
        industries[first : last + 1] = number
    return industries


def fama_french_industry(name: str, sic: Floats) -> Floats:
    return _by_sic(name)[np.where((sic >= 0) & (sic <= _LAST_SIC), sic, 0).astype(int)]
