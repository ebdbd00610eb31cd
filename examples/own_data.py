"""From your own data frames to a report: python examples/own_data.py"""

import alphasieve

# Synthetic stand-ins. Replace these three frames with yours.
market = alphasieve.simulate_market(firms=400, years=15, variables=16, strength=2)
returns = market.returns.to_pandas()  # an identifier, date, ret, and me or prc with shrout
accounts = market.fundamentals.to_pandas()  # the same identifier, datadate, and any numeric items
factors = market.factors.to_pandas()  # date, mkt, smb, hml, ...

# A variable of your own joins the grid like any other.
accounts["costs"] = accounts["sale"] - accounts["ni"]

run = alphasieve.run(
    returns=returns,
    fundamentals=accounts,
    factors=factors,
    model="ff5",
    holdout_from="1983-01",
    title="Synthetic data",
    out="runs/own_data",
)

print(run)
print(run.discoveries[["signal", "alpha", "t", "discovery", "confirmed", "holdout_t"]].head(10))
print(f"Open {run.path / 'report.html'}")
