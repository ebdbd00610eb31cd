"""The walk forward: screen again at intervals, from the past alone, and hold each list until the next."""
