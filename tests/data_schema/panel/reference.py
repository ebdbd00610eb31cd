"""The rules of the panel as plain loops over legacy CRSP, Compustat and link rows."""

from datetime import date, timedelta

import numpy as np

NAN = float("nan")


def reference_formation(stock_rows, account_rows, link_rows, year, items):
    """For each stock of the universe: its values, lagged values, returns and caps."""
    rows = {(row["permno"], row["date"].year * 12 + row["date"].month): row for row in stock_rows}
    june = year * 12 + 6
    listed = [
        row for (_, month), row in rows.items() if month == june and cap(row) > 0 and row["shrcd"] in (10, 11)
    ]
    nyse = [cap(row) for row in listed if row["exchcd"] == 1]
    floor = np.percentile(nyse, 20) if nyse else 0
    result = {}
    for row in listed:
        if row["exchcd"] not in (1, 2, 3) or abs(row["prc"]) < 3 or cap(row) < floor:
            continue
        permno = row["permno"]
        firm = linked_firm(account_rows, link_rows, permno, year - 1)
        result[str(permno)] = {
            "values": variables(row, latest(account_rows, firm, year - 1), items),
            "lagged": variables(rows.get((permno, june - 12)), latest(account_rows, firm, year - 2), items),
            "returns": [total_return(rows.get((permno, june + step + 1))) for step in range(12)],
            "caps": [cap(rows.get((permno, june + step))) for step in range(12)],
        }
    return result


def cap(row):
    return (abs(row["prc"]) * row["shrout"] / 1000 or NAN) if row and row["prc"] else NAN


def total_return(row):
    if row is None:
        return NAN
    ret, dlret, code = row["ret"], row["dlret"], row["dlstcd"] or 0
    if dlret is None and (code == 500 or 520 <= code <= 584):
        dlret = -0.3
    if ret is not None and dlret is not None:
        return (1 + ret) * (1 + dlret) - 1
    return next((r for r in (ret, dlret) if r is not None), NAN)


def latest(account_rows, firm, year):
    records = [
        r for r in account_rows if r["gvkey"] == firm and (r["datadate"] - timedelta(days=7)).year == year
    ]
    return max(records, key=lambda record: record["datadate"], default=None)


def linked_firm(account_rows, link_rows, permno, year):
    candidates = []
    for link in link_rows:
        if link["lpermno"] == permno and link["linktype"] in ("LC", "LU") and link["linkprim"] in "PC":
            record = latest(account_rows, link["gvkey"], year)
            if record and link["linkdt"] <= record["datadate"] <= (link["linkenddt"] or date.max):
                candidates.append((link["linkprim"] != "P", -link["linkdt"].toordinal(), link["gvkey"]))
    return min(candidates)[2] if candidates else None


def variables(row, record, items):
    found = {name: record[name] if record else None for name in items}
    found |= {"me": cap(row), "prc": abs(row["prc"] or NAN) if row else NAN, "shrout": row and row["shrout"]}
    return [NAN if found[name] is None else found[name] for name in sorted(found)]
