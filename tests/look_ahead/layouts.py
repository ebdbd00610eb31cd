"""Long tables, written in each layout and container, and months written as each kind of date."""

import numpy as np
import pandas as pd

ONE_FIELD = ("dates by stocks", "stocks by dates")


def month_starts(months):
    """Months count from January 2000."""
    return pd.DatetimeIndex((np.datetime64("2000-01") + np.asarray(months, int)).astype("datetime64[ns]"))


def month_ends(months):
    return month_starts(np.asarray(months) + 1) - pd.Timedelta(days=1)


def day_in(months, day):
    return month_starts(months) + pd.to_timedelta(np.asarray(day) - 1, "D")


def in_utc(times, zone):
    """Local times, as a database that keeps UTC hands them back."""
    return times.tz_localize(zone).tz_convert("UTC")


def save(frame, path, **options):
    """`path` ends in .csv or .parquet. An index is written only if it has a name."""
    index = frame.index.names != [None]
    if path.suffix == ".csv":
        frame.to_csv(path, index=index, **options)
    else:
        # Parquet has one type to a column, so a column with any word in it is text.
        words = [name for name, kind in frame.dtypes.items() if kind == np.dtype(object)]
        frame.astype(dict.fromkeys(words, "string")).to_parquet(path, index=index)
    return path


def write(table, layout, folder, name, container):
    """The paths of a table whose first two columns are the stock and the date.

    A layout that holds one field has a file for each, named after it.
    """
    stock, date, *fields = table.columns
    if layout == "long":
        return [save(table, folder / f"{name}.{container}")]
    if layout == "names in rows":
        rows = table.melt([stock, date], var_name="item", value_name="value").dropna()
        return [save(rows, folder / f"{name}.{container}")]
    matrices = {
        field: table.pivot(index=date, columns=stock, values=field).infer_objects() for field in fields
    }
    if layout == "two header rows":
        return [save(pd.concat(matrices, axis=1, names=["field"]), folder / f"{name}.{container}")]
    if layout == "stocks by dates":
        matrices = {field: matrix.T.rename(columns=str).infer_objects() for field, matrix in matrices.items()}
    return [save(matrix, folder / f"{field}.{container}") for field, matrix in matrices.items()]
