import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from alphasieve.data_schema import DataSettings, canonical_factor, load_factors
from alphasieve.errors import InputError
from tests.data_schema.helpers import table, warned

# Made-up numbers in the layout of Ken French's files.
FRENCH = """Made from the 202401 CRSP database.  It
has a factor built from big, small, high and low portfolios, 6 in all, and
a second sentence, with a comma

Missing data are indicated by -99.99 or -999.

,Mom   \r
202301,   1.50\r
202302,  -2.25\r
202303, -99.99\r
202304,   4.00\r

Annual Factors:
January-December, compounded, in percent
,Mom
  2023,  30.00

Copyright 2024
"""


def read(*sources, **settings):
    return load_factors(sources, settings=DataSettings(**settings))


def saved(tmp_path, text, name="factors.csv"):
    (tmp_path / name).write_bytes(text.encode())
    return tmp_path / name


VINTAGES = {
    "as published": FRENCH,
    "another preamble": "One line only.\n" + FRENCH[FRENCH.index(",Mom") :],
    "no preamble": FRENCH[FRENCH.index(",Mom") :],
    "no blank lines": FRENCH.replace("\n\n", "\n"),
    "no annual table": FRENCH[: FRENCH.index("Annual")],
    "UMD": FRENCH.replace("Mom   ", "UMD"),
    "padded keys": re.sub(r"(?m)^(\d{6}),", r" \1  ,", FRENCH),
    "text": re.sub(r"(?m)^(\s*\d*),", r"\1   ", FRENCH),
    "-999": FRENCH.replace("-99.99\r", "-999\r"),
    "a second monthly table": FRENCH + "\n Equal weights\n,Mom\n202301, 9\n202302, 9\n",
}


def assert_is_momentum(factors):
    assert factors.names == ("mom",)
    assert str(factors.months[0]) == "2023-01"
    np.testing.assert_array_equal(factors.values[:, 0], [0.015, -0.0225, np.nan, 0.04])
    assert factors.warnings == []


@pytest.mark.parametrize("vintage", VINTAGES)
def test_only_the_monthly_table_is_read(tmp_path, vintage):
    assert_is_momentum(read(saved(tmp_path, VINTAGES[vintage])))


def test_french_files_zipped_and_in_excel(tmp_path):
    with zipfile.ZipFile(tmp_path / "mom.zip", "w") as archive:
        archive.writestr("F-F_Momentum_Factor.CSV", FRENCH)
    with xlsxwriter.Workbook(tmp_path / "mom.xlsx", {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(FRENCH.splitlines()):
            sheet.write_row(row, 0, line.split(","))
    for name in ("mom.zip", "mom.xlsx"):
        factors = read(tmp_path / name)
        assert_is_momentum(factors)
        assert "CRSP vintage 202401" in factors.files[0]["notes"]


def test_a_damaged_month_does_not_end_the_table(tmp_path):
    with pytest.raises(InputError, match=r"line 9.*'2O2302' is not a date"):
        read(saved(tmp_path, FRENCH[: FRENCH.index("Annual")].replace("202302", "2O2302")))


def test_the_daily_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="it is daily"):
        read(saved(tmp_path, re.sub(r"(?m)^2023(0\d),", r"202301\1,", FRENCH)))


def test_quarterly_factors_are_refused():
    with pytest.raises(InputError, match="quarterly"):
        read(table("date,mkt\n2000-03,1\n2000-06,-2\n2000-09,3\n2000-12,4"))


def test_q_factors():
    factors = read(table("year,month,R_F,R_MKT,R_ME,R_IA,R_ROE,R_EG\n2023,1,0.35,6.5,1,-2,3,4"))
    assert factors.names == ("rf", "q_mkt", "q_me", "q_ia", "q_roe", "q_eg")
    assert (str(factors.months[0]), factors.values[0, 1], factors.files[0]["layout"]) == (
        "2023-01",
        0.065,
        "global-q",
    )


def test_the_wrds_copy_is_in_decimals():
    factors = read(
        table("date,mktrf,smb,umd,rf,year,month,dateff\n20230101,0.065,0.01,-0.02,0.003,2023,1,20230131")
    )
    assert factors.names == ("mkt", "smb", "mom", "rf")
    assert factors.values[0, 0] == 0.065


def test_a_frame_with_months_in_its_index():
    frame = pd.DataFrame(
        {"Mom   ": [1.5, -2.25, 4.0]}, index=pd.PeriodIndex(["2023-01", "2023-02", "2023-04"], freq="M")
    )
    assert_is_momentum(read(frame))


def test_unclear_units_need_the_setting():
    frame = table("date,x\n2000-01,0.2\n2000-02,-0.2")
    with pytest.raises(InputError, match="--set factor_units=percent"):
        read(frame)
    assert [read(frame, factor_units=units).values[0, 0] for units in ("percent", "decimal")] == [0.002, 0.2]


def test_files_are_aligned_and_the_first_to_give_a_factor_wins():
    one, other = (
        table("date,Mkt-RF,SMB\n2000-02,1,2"),
        table("date,smb,hml\n1999-12,0.03,0.04\n2000-02,0.05,0.06"),
    )
    factors = read(one, other)
    np.testing.assert_array_equal(factors.values, [[np.nan, np.nan, 0.04], [np.nan] * 3, [0.01, 0.02, 0.06]])
    assert warned(factors, "both give smb")


@pytest.mark.parametrize("order", [1, -1])
def test_frenchs_two_size_factors_are_kept_apart(order):
    five = table("date,mktrf,smb,hml,rmw,cma\n2000-01,0.01,0.02,0.03,0.04,0.05")
    three = table("date,mktrf,smb,hml\n2000-01,0.01,0.025,0.03")
    factors = read(*[five, three][::order])
    found = dict(zip(factors.names, factors.values[0], strict=True))
    assert (found["smb"], found["smb3"], found["hml"], factors.warnings) == (0.02, 0.025, 0.03, [])


def test_mixed_units_in_one_file_are_refused():
    with pytest.raises(InputError, match=r"mkt.*percent.*mine.*decimals"):
        read(
            pd.DataFrame(
                {"mkt": [3, -4] * 12, "mine": [0.02, -0.01] * 12},
                pd.period_range("2000-01", periods=24, freq="M"),
            )
        )


def test_canonical_names():
    names = ["Mkt-RF", "MKT_RF", "UMD", "Mom   ", "R_ROE", "q_roe", "R_F", " Liq "]
    assert list(map(canonical_factor, names)) == ["mkt", "mkt", "mom", "mom", "q_roe", "q_roe", "rf", "liq"]


def test_every_published_file(shared):
    paths = sorted((shared / "data" / "factors").glob("*.csv*"))
    assert len(paths) >= 7
    for path in paths:
        text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
        if path.name.startswith("q5"):
            rows = [line.split(",") for line in text.split()[1:]]
            rows = [[f"{row[0]}{int(row[1]):02d}", *row[2:]] for row in rows]
        else:
            rows = [line.split(",") for line in re.search(r"(?m)(^\d{6},.*\n)+", text)[0].splitlines()]
        expected = np.array([[float(cell) for cell in row[1:]] for row in rows])
        factors = read(path)
        assert [str(month).replace("-", "") for month in factors.months] == [row[0] for row in rows]
        np.testing.assert_array_equal(factors.values, np.where(expected == -99.99, np.nan, expected / 100))
        assert factors.warnings == []
