"""track_record.json: each anomaly as it was first listed, and its months since. A later run needs no more."""

from collections.abc import Sequence

from alphasieve.run_folder.summary import Json, JsonModel


class Listing(JsonModel):
    signal: str
    definition: str
    """Its formula written out in full; for a series of the user's own, its name."""
    construction: Json
    """The settings that turned the signal into a portfolio."""
    first_listed: str
    """The last month, YYYY-MM, of the sample that chose it."""
    direction: int
    alpha: float
    """In that direction, and so positive."""
    se: float
    volatility: float
    """Of its hedged monthly return then."""
    loadings: dict[str, float]
    hedged: Sequence[float | None] = ()
    """From the month after `first_listed`, in that direction and at those loadings."""
    listed_as: str | None = None
    """Its own name or its twin's, while the latest list has either."""
    twins: Sequence[str] = ()
    followed: bool = True
    """False if the latest run could not give its returns."""
