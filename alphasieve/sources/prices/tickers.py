"""Tickers as files and vendors spell them."""

import re
from pathlib import PurePosixPath

_EXTENSIONS = r"(\.(csv|tsv|txt|dat|parquet|feather|arrow|xlsx?|dta|gz|bz2|xz|zip))+"


def is_table_name(name: str) -> bool:
    stem = PurePosixPath(name).stem.lower()
    return bool(re.search(f"{_EXTENSIONS}$", name.lower())) and stem not in ("readme", "license", "licence")


def clean_ticker(text: str) -> str:
    """In upper case, and without Stooq's `.US`."""
    return text.strip().upper().removesuffix(".US")


def ticker_key(ticker: str) -> str:
    """What all spellings of a ticker share: BRK.B, BRK-B, BRK/B and brk_b are one."""
    return re.sub(r"[./_ ]", "-", clean_ticker(ticker))


def ticker_of_file(name: str) -> str:
    """`AAPL.csv`, `aapl.us.txt`, `aapl_us_d.csv`, `AAPL (1).csv` and `daily_AAPL.csv` are all AAPL."""
    stem = re.sub(rf"( \(\d+\))?{_EXTENSIONS}$", "", PurePosixPath(name).name, flags=re.IGNORECASE)
    stem = re.sub(r"_us_[dm]$", "", stem)
    capitals = [word for word in re.split(r"[_ ]", stem) if word.isupper()]
    return clean_ticker(capitals[0] if len(capitals) == 1 and not stem.isupper() else stem)
