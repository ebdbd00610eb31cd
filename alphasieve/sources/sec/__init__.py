"""The SEC's company facts as accounts and share counts. The modules that workers load need NumPy alone."""
