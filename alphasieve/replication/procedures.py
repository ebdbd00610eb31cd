"""The lists that Table 1 and the stock simulation compare, at the paper's γ = α = 0.05."""

from alphasieve.numerics.arrays import Floats
from alphasieve.replication.paper import CAUTIOUS, ESTIMATED, RIVALS
from alphasieve.testing import Cut, benjamini_hochberg, fdx, guo_romano, lehmann_romano, sun_cai
from alphasieve.testing.lfdr.fit import Recipe
from alphasieve.testing.lfdr.model import Model
from alphasieve.testing.lfdr.sample import WeightedValues
from alphasieve.testing.settings import Estimator, NullKind

GAMMA = ALPHA = 0.05


def fit(z: Floats, method: Estimator, null: NullKind = "empirical") -> Model:
    """The model of `local_fdr`, without the diagnostics."""
    return Recipe(method, null)(WeightedValues.of(z, symmetric=False))


def procedure_2(z: Floats, lfdr: Floats, seed: int | None = None) -> Cut:
    """With a seed, it ends with Procedure 1's randomised step."""
    return fdx(lfdr, GAMMA, ALPHA, strength=abs(z), randomised=seed is not None, seed=seed or 0)


def rival_lists(lfdr: Floats, p: Floats) -> dict[str, Cut]:
    cuts = (
        sun_cai(lfdr, ALPHA),
        benjamini_hochberg(p, ALPHA),
        guo_romano(p, GAMMA, ALPHA),
        lehmann_romano(p, GAMMA, ALPHA),
    )
    return dict(zip(RIVALS, cuts, strict=True))


def estimated_lists(z: Floats, model: Model, seed: int | None = None) -> dict[str, Cut]:
    return {
        ESTIMATED: procedure_2(z, model.lfdr_at(z), seed),
        CAUTIOUS: procedure_2(z, model.cautious().lfdr_at(z), seed),
    }
