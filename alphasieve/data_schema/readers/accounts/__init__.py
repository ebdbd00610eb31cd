"""Company accounts: which rows are records, when each was known, whose stock it is, and its items."""
