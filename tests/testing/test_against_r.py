"""The results of R's locfdr, mclust, PoissonBinomial and FDX."""

import numpy as np
import polars as pl
import pytest

from alphasieve import testing
from alphasieve.testing.lfdr.mixture import best_mixture
from alphasieve.testing.lfdr.sample import WeightedValues
from tests.testing import plain

pytestmark = pytest.mark.filterwarnings("ignore::alphasieve.errors.AlphasieveWarning")

SETS = ["hivdata", "lfdrsim", "prostate", "sim_mix20", "sim_purenull", "sim_t5", "sim_widenull"]
NULLS = {
    "theoretical": ("fdr_nulltype0", {"null": "theoretical"}),
    "mle": ("fdr_nulltype1", {}),
    "central_matching": ("fdr_nulltype2", {"central_matching": True}),
}


@pytest.fixture(params=SETS)
def reference(request, shared):
    """Reads one set's values, or its rows of a table of results."""

    def read(table=None):
        path = shared / "reference" / f"{table or request.param}.csv"
        frame = pl.read_csv(path, infer_schema_length=None, null_values="NA")
        frame = frame.filter(pl.col("set") == request.param) if table else frame
        assert len(frame)
        return frame

    return read


def test_locfdr_matches(reference):
    values = reference()
    for row in reference("locfdr_fp0").iter_rows(named=True):
        column, options = NULLS[row["null"]]
        fit = testing.local_fdr(values["z"], "locfdr", **options)
        np.testing.assert_allclose(fit.lfdr, values[column], atol=1e-5, rtol=0)
        assert (fit.mean, fit.sd, fit.p0) == pytest.approx((row["delta"], row["sigma"], row["p0"]), abs=1e-5)


def test_procedure_2_and_sun_cai_match(reference):
    values = reference()
    for row in reference("procedure").iter_rows(named=True):
        cut = testing.fdx(values[row["lfdr"]], row["gamma"], row["alpha"])
        assert (cut.k1, cut.k2, cut.k) == (row["K1"], row["K2"], row["K"])
        assert testing.sun_cai(values[row["lfdr"]], row["gamma"]).k == row["SunCai_at_gamma"]
        if row["tie_at_K"]:
            assert cut.count < cut.k and cut.tail <= row["alpha"]
        else:
            assert cut.count == cut.k
            assert cut.tail == pytest.approx(row["tail_at_K"] or 0, abs=1e-10)


def test_p_value_procedures_match(reference):
    z = reference()["z"]
    fit = testing.local_fdr(z, "locfdr")
    p = {"theoretical": testing.p_values(z), "mle": testing.p_values(z, mean=fit.mean, sd=fit.sd)}
    for row in reference("pvalue_rejections").iter_rows(named=True):
        values, gamma, alpha = p[row["null"]], row["gamma"], row["alpha"]
        for name, procedure in (("LR", testing.lehmann_romano), ("GR", testing.guo_romano)):
            assert procedure(values, gamma, alpha).count == row[f"{name}_adaptive"]
            assert procedure(values, gamma, alpha, adaptive=False).count == row[f"{name}_nonadaptive"]
        assert testing.benjamini_hochberg(values, gamma).count == row["BH_at_gamma"]
        assert testing.benjamini_hochberg(values, alpha).count == row["BH_at_alpha"]


def test_mixture_chooses_mclusts_model_with_no_worse_bic(reference):
    z = reference()["z"].to_numpy()
    mclust = reference("mclust_fit").filter(pl.col("run") == "fullinit").row(0, named=True)
    _, shared_variance, mixture = best_mixture(WeightedValues.of(z, symmetric=False))
    size = mixture.weights.size
    assert (size, shared_variance) == (mclust["G"], mclust["model"] != "V")
    # The BIC on the values themselves, not on the cells that EM saw.
    bic = 2 * np.log(mixture.density(z)).sum() - (2 * size if shared_variance else 3 * size - 1) * np.log(
        z.size
    )
    assert bic > mclust["bic"] - 0.05


def test_locfdr_matches_on_a_simulated_set():
    fit = testing.local_fdr(plain.student(), "locfdr")
    assert (fit.mean, fit.sd, fit.p0) == pytest.approx((-0.0258588, 1.0109713, 0.9347701), abs=1e-6)
    assert testing.fdx(fit.lfdr).k == 223


@pytest.mark.parametrize(
    ("size", "share", "seed", "expected"),
    [(10_000, 0.1, 105, (347, 230, 170)), (2_400_000, 0.3, 106, (520_940, 520_940, 406_122))],
)
def test_oracle_cases_match(size, share, seed, expected):
    z, _ = plain.two_groups(size, share, -2, seed)
    cut = testing.fdx(testing.oracle_lfdr(z, [1 - share, share], [0, -2]))
    assert (cut.k1, cut.k2, cut.k) == expected
    if size > 10_000:
        assert cut.tail == pytest.approx(0.0499119882996, abs=1e-9)
        p = testing.p_values(z)
        assert (testing.guo_romano(p).k, testing.lehmann_romano(p).k) == (216_444, 6_913)
