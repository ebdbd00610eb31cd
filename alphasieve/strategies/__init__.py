"""From a panel to monthly long-short returns: the signal grid, the sort kernel and the portfolios."""
