"""The compiled sort: from one formation's operands to long-short returns. `sorts.py` drives it."""
