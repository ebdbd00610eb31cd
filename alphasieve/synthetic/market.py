"""The synthetic market as users meet it: frames, or a folder of files with a study that runs them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from alphasieve.data_schema.readers.market_variables import MARKET_VARIABLES
from alphasieve.errors import SettingsError
from alphasieve.synthetic.economy import Economy, MarketDesign, simulate_economy
from alphasieve.synthetic.layouts import LAYOUTS, Tables
from alphasieve.synthetic.writers import WRITERS

_STUDY_HEADING = "# A synthetic market. Its anomalies are listed in planted.csv.\n"
_MOST_CELLS = 250_000_000
_STOCK_CELLS_A_YEAR = 130
_SIGNAL_CELLS_A_YEAR = 6

Option = TypeVar("Option")


@dataclass(frozen=True, eq=False)
class Market:
    """Synthetic returns, accounts, factors and signals. The frames are in the tidy layout.

    Examples
    --------
    >>> import tempfile
    >>> market = simulate_market(firms=100, years=3, variables=8)
    >>> sorted(market.tables("legacy"))
    ['delistings', 'factors', 'fundamentals', 'links', 'returns']
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     market.write(folder, format="parquet")["returns"].name
    'returns.parquet'
    """

    _economy: Economy

    def __repr__(self) -> str:
        return f"Market(synthetic, {self._economy.stocks.height:,} stock-months, planted={self.planted})"

    @cached_property
    def returns(self) -> pl.DataFrame:
        return self.tables()["returns"]

    @property
    def fundamentals(self) -> pl.DataFrame:
        return self._economy.accounts

    @property
    def factors(self) -> pl.DataFrame:
        return self._economy.factors

    @property
    def signals(self) -> pl.DataFrame | None:
        """None unless the market was asked for signals."""
        return self._economy.signals

    @property
    def settings(self) -> dict[str, str]:
        """The settings under which this market is meant to be run, which `write` puts in its study."""
        design = self._economy.design
        return {
            **({"rebalance": "monthly"} if design.traded_monthly else {}),
            **({"accounts": "quarterly"} if design.quarterly else {}),
            **({"accounts_known": "filed"} if design.filing_dates else {}),
        }

    @property
    def planted(self) -> list[dict[str, Any]]:
        """Each planted `signal` and the monthly `alpha` of its long-short decile portfolio, when fresh."""
        return [{"signal": signal, "alpha": alpha} for signal, alpha in self._economy.planted.items()]

    def tables(self, layout: str = "tidy") -> Tables:
        """The frames of a layout, by role.

        Parameters
        ----------
        layout : ``tidy``, or one shaped like WRDS exports: ``legacy``, ``ciz`` or ``merged``.
        """
        return _pick(LAYOUTS, layout, "layout")(self._economy)

    def write(self, folder: str | Path, layout: str = "tidy", format: str = "csv") -> dict[str, Path]:
        """Write the tables, `study.toml` and `planted.csv`. Returns the path of each, by role.

        Parameters
        ----------
        folder : where to write. Files that are not a synthetic market's are never replaced.
        layout : as for `tables`.
        format : the files' extension, such as ``csv`` or ``parquet``.
        """
        write, tables = _pick(WRITERS, format, "format"), self.tables(layout)
        folder = Path(folder)
        paths = {role: folder / f"{role}.{format}" for role in tables}
        study, planted = folder / "study.toml", folder / "planted.csv"
        try:
            is_ours = study.is_file() and study.read_bytes().startswith(_STUDY_HEADING.encode())
            if not is_ours and (
                taken := [path for path in (*paths.values(), study, planted) if path.exists()]
            ):
                raise SettingsError(
                    f"{taken[0]} exists and is not part of a synthetic market. Choose another folder."
                )
            folder.mkdir(parents=True, exist_ok=True)
            lines = [
                f'{r} = ["{p.name}"]\n' if r == "factors" else f'{r} = "{p.name}"\n' for r, p in paths.items()
            ]
            lines += [f'{name} = "{value}"\n' for name, value in self.settings.items()]
            lines.append('walk_from = "auto"\n')
            study.write_text(_STUDY_HEADING + "".join(lines), encoding="utf-8", newline="\n")
            for role, frame in tables.items():
                write(frame, paths[role])
            pl.DataFrame(self.planted, schema={"signal": pl.String, "alpha": pl.Float64}).write_csv(planted)
        except OSError as error:
            raise SettingsError(f"Cannot write to {folder} ({error}). Choose another folder.") from None
        return paths | {"study": study, "planted": planted}


def _pick(options: dict[str, Option], name: str, what: str) -> Option:
    if name not in options:
        raise SettingsError(f"Unknown {what} {name!r}. Choose from {', '.join(options)}.")
    return options[name]


def simulate_market(
    firms: int = 1000,
    years: int = 30,
    variables: int = 40,
    seed: int = 0,
    *,
    first_year: int = 1972,
    strength: float = 1.0,
    heavy_tails: bool = False,
    changing_volatility: bool = False,
    signals: int = 0,
    quarterly: bool = False,
    filing_dates: bool = False,
) -> Market:
    """Simulate a market in which six factors price every stock, but for a few planted anomalies.

    Parameters
    ----------
    firms : about so many stocks pass the default filters at each formation.
    years, first_year : holding years, from July of `first_year`.
    variables : of the panel, four of them market ones. It takes 12 to plant all three accounting anomalies.
    seed : the same arguments give the same market.
    strength : scales the planted alphas; 0 plants none.
    heavy_tails : draw shocks from a t distribution with four degrees of freedom.
    changing_volatility : give all risk a persistent multiplier.
    signals : how many monthly signals. The first, `news`, has an alpha that halves each month.
    quarterly : give the accounts by quarter, under the names and conventions of Compustat's `fundq`.
    filing_dates : give each record of the accounts the day on which it was filed.

    Examples
    --------
    >>> simulate_market(firms=100, years=3, variables=8).planted[0]["signal"]
    'txp/txt'
    >>> simulate_market(firms=100, years=3, variables=8, signals=2).signals.columns
    ['permno', 'date', 'news', 'noise001']
    """
    limits = {
        "firms": (firms, 1, 50_000),
        "years": (years, 1, 150),
        "variables": (variables, len(MARKET_VARIABLES) + 1, 2000),
        "seed": (seed, 0, 2**63),
        "first_year": (first_year, 1900, 2040),
        "strength": (strength, 0, 10),
        "signals": (signals, 0, 5000),
    }
    for name, (value, low, high) in limits.items():
        if not low <= value <= high:
            raise SettingsError(f"{name} must be between {low} and {high}, not {value}.")
    cells = variables * (5 if quarterly else 1) + signals * _SIGNAL_CELLS_A_YEAR + _STOCK_CELLS_A_YEAR
    if firms * years * cells > _MOST_CELLS:
        raise SettingsError(
            "That market would not fit in memory. Ask for fewer firms, years, variables or signals."
        )
    design = MarketDesign(
        firms,
        years,
        variables,
        seed,
        first_year,
        strength,
        heavy_tails,
        changing_volatility,
        signals,
        quarterly,
        filing_dates,
    )
    return Market(simulate_economy(design))
