"""From return series and a window of months to the three lists. Start at `select` in `lists.py`."""
