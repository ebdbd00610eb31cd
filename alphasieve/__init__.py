"""Screen millions of accounting signals for alpha, with control of the false discovery exceedance."""
