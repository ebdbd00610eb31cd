"""Checks that numbers are what they claim to be. Each ends in `ReadingLog.mend`, `flag` or `refuse`."""
