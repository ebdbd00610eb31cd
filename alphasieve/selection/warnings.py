"""The warning that selecting adds to those of the statistics."""

from alphasieve.errors import AlphasieveWarning


class NotScreenedWarning(AlphasieveWarning):
    """Alphas were measured, but no local fdr could be fitted to them."""
