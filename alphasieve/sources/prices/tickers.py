"""Tickers in the names of files."""

import re
from pathlib import PurePosixPath

from alphasieve.data_schema.readers.identifiers import clean_ticker

_EXTENSIONS = r"(\.(csv|tsv|txt|dat|parquet|feather|arrow|xlsx?|dta|gz|bz2|xz|zst|zip))+"


def is_table_name(name: str) -> bool:
    stem = PurePosixPath(name).stem.lower()
    return bool(re.search(f"{_EXTENSIONS}$", name.lower())) and stem not in ("readme", "license", "licence")


def ticker_of_file(name: str) -> str:
    """`AAPL.csv`, `aapl.us.txt`, `aapl_us_d.csv`, `AAPL (1).csv` and `daily_AAPL.csv` are all AAPL."""
    stem = re.sub(rf"( \(\d+\))?{_EXTENSIONS}$", "", PurePosixPath(name).name, flags=re.IGNORECASE)
    stem = re.sub(r"_us_[dm]$", "", stem)
    capitals = [word for word in re.split(r"[_ ]", stem) if word.isupper()]
    return clean_ticker(capitals[0] if len(capitals) == 1 and not stem.isupper() else stem)
