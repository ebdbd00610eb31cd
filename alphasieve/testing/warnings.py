"""The named warnings of the statistics. Each message says what was seen and what to do."""

from alphasieve.errors import AlphasieveWarning

__all__ = [
    "AbsorbedSignalWarning",
    "AutocorrelationWarning",
    "HeavyTailsWarning",
    "LooksWarning",
    "MissingValuesWarning",
    "MostlyNonNullWarning",
    "NonNormalCentreWarning",
    "PoorFitWarning",
    "SmallSampleWarning",
    "TiedValuesWarning",
    "UnsignedInputWarning",
]


class MissingValuesWarning(AlphasieveWarning):
    """Some values are NaN, and were left out of the family."""


class TiedValuesWarning(AlphasieveWarning):
    """Many statistics share one value, or all are coarsely rounded."""


class SmallSampleWarning(AlphasieveWarning):
    """There are so few statistics that the empirical null is imprecise."""


class UnsignedInputWarning(AlphasieveWarning):
    """The statistics look like absolute values or p-values."""


class PoorFitWarning(AlphasieveWarning):
    """The fitted density does not follow the histogram."""


class NonNormalCentreWarning(AlphasieveWarning):
    """The centre of the histogram is not the bell that an empirical null assumes."""


class HeavyTailsWarning(AlphasieveWarning):
    """A Student t with no signal explains the histogram, tails included."""


class AbsorbedSignalWarning(AlphasieveWarning):
    """The empirical null looks to have been widened and shifted by true effects."""


class AutocorrelationWarning(AlphasieveWarning):
    """The residuals are autocorrelated: some series were judged by their own noise, or the blocks miss it."""


class LooksWarning(AlphasieveWarning):
    """This screening is not one of those that `looks` covers."""


class MostlyNonNullWarning(AlphasieveWarning):
    """Most statistics are far from zero, or are judged non-null."""
