"""Synthetic accounts: persistent, tied by identities, with zeros, losses, ties and holes."""

from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats, Mask


@dataclass(frozen=True)
class Anomaly:
    """A signal whose top decile beats its bottom decile by `alpha` a month."""

    numerator: str
    denominator: str | None
    """None for the growth of the numerator."""
    alpha: float

    @property
    def signal(self) -> str:
        return f"{self.numerator}/{self.denominator}" if self.denominator else f"growth({self.numerator})"


# Each pair moves together and apart from everything else, so few other signals share a planted alpha.
ANOMALIES = (Anomaly("txp", "txt", 0.009), Anomaly("invt", None, -0.009), Anomaly("xacc", "xpp", 0.009))

# In the order in which items join a market as it is given more variables.
_NAMED = (
    "at txp txt invt sale ni xpp xacc seq lt act lct che cogs dltt rect ppent capx xsga dp oibdp dv xrd pstk "
    "intan xint ap dlc oancf re emp xad mib sstk prstkc aqc spi txditc ivao wcap"
)
_PERSISTENCE = 0.85


def decile_alphas(signal: AnyFloats, in_universe: Mask, alpha: float) -> Floats:
    """Half of `alpha` goes to the top decile of a signal, and half is taken from the bottom one."""
    ranked = np.flatnonzero(in_universe & np.isfinite(signal))
    ranked = ranked[np.argsort(signal[ranked], kind="stable")]
    leg, alphas = len(ranked) // 10, np.zeros(len(signal))
    alphas[ranked[:leg]], alphas[ranked[len(ranked) - leg :]] = -alpha / 2, alpha / 2
    return alphas


def item_names(count: int) -> list[str]:
    named = _NAMED.split()
    return [*named, *(f"item{number:03d}" for number in range(len(named) + 1, count + 1))][:count]


class Books:
    """The accounts of the firms that occupy a fixed number of places, drawn one year at a time."""

    def __init__(self, names: list[str], places: int, rng: np.random.Generator) -> None:
        self._names, self._places, self._rng = names, places, rng
        self._states: dict[str, Floats] = {}
        self._is_new = np.ones(places, bool)

    def next_year(self, caps: Floats, value: Floats, profit: Floats, is_new: Mask) -> Floats:
        """Items × places, in millions. `value` and `profit` are the traits behind the factor loadings."""
        self._is_new = is_new
        items = self._statements(caps * np.exp(0.5 * value + 0.3 * self._trait("assets")), profit)
        for number, name in enumerate(self._names):
            if name not in items:
                items[name] = self._other_item(name, number, items["at"])
        values = np.round([items[name] for name in self._names], 3) + 0.0
        holes = self._rng.random(values.shape) < 0.02 * (np.array(self._names) != "at")[:, None]
        return np.where(holes, np.nan, values)

    def _trait(self, name: str, persistence: float = _PERSISTENCE) -> Floats:
        """A standard normal that each firm carries from year to year."""
        shock = self._rng.standard_normal(self._places)
        carried = persistence * self._states.get(name, shock) + np.sqrt(1 - persistence**2) * shock
        self._states[name] = np.where(self._is_new, shock, carried)
        return self._states[name]

    def _share(self, name: str, centre: float, spread: float = 0.6) -> Floats:
        return 1 / (1 + (1 / centre - 1) * np.exp(-spread * self._trait(name)))

    def _sometimes(self, name: str, above: float) -> Mask:
        return self._trait(f"has {name}", 0.95) > above

    def _statements(self, at: Floats, profit: Floats) -> dict[str, Floats]:
        def part(name: str, whole: Floats, centre: float) -> Floats:
            return np.round(whole * self._share(name, centre), 3)

        at = np.round(at, 3)
        lt = part("lt", 1.15 * at, 0.48)  # a few firms owe more than they own
        act, lct = part("act", at, 0.45), part("lct", lt, 0.45)
        sale = np.round(at * np.exp(0.6 * self._trait("sale")), 3)
        oibdp = np.round(at * (0.11 + 0.07 * profit + 0.04 * self._trait("oibdp", 0.3)), 3)
        cogs, ppent = part("cogs", sale - oibdp, 0.75), part("ppent", at - act, 0.6)
        dltt = part("dltt", lt - lct, 0.65) * self._sometimes("dltt", -1.0)
        dp, xint = part("dp", ppent, 0.12), part("xint", dltt, 0.07)
        txt = 0.02 * at * np.exp(1.2 * self._trait("txt"))
        xacc = 0.04 * at * np.exp(1.2 * self._trait("xacc"))
        ni = 0.7 * (oibdp - dp - xint)
        return {
            **{"at": at, "lt": lt, "seq": at - lt, "act": act, "lct": lct, "wcap": act - lct, "dltt": dltt},
            **{
                "sale": sale,
                "cogs": cogs,
                "xsga": sale - cogs - oibdp,
                "oibdp": oibdp,
                "dp": dp,
                "xint": xint,
            },
            **{"ni": ni, "ppent": ppent, "txt": txt, "xacc": xacc},
            "che": part("che", 0.5 * act, 0.4),
            "rect": part("rect", 0.5 * act, 0.6),
            "ap": part("ap", 0.6 * lct, 0.6),
            "capx": part("capx", ppent, 0.2),
            "oancf": ni + dp + 0.03 * at * self._trait("oancf", 0.2),
            "re": (at - lt) * (0.4 + 0.5 * self._trait("re")),
            "dv": part("dv", np.maximum(ni, 0), 0.3) * self._sometimes("dv", -0.1),
            "invt": 0.08 * at * np.exp(1.4 * self._trait("invt", 0.95)),
            "txp": 0.5 * txt * np.exp(0.2 * self._trait("txp", 0.3)),
            "xpp": 0.5 * xacc * np.exp(0.2 * self._trait("xpp", 0.3)),
        }

    def _other_item(self, name: str, number: int, at: Floats) -> Floats:
        size = at * np.exp(self._trait(name) - 2.5 - number % 3)
        if name in ("pstk", "mib", "aqc") or (name.startswith("item") and number % 7 == 0):
            return size * self._sometimes(name, 0.8)  # mostly zero, so heavily tied
        if name in ("xrd", "xad") or (name.startswith("item") and number % 7 == 1):
            return np.where(self._sometimes(name, 0.4), size, np.nan)  # mostly not reported
        if name == "spi" or (name.startswith("item") and number % 7 == 2):
            return size * self._trait(f"sign of {name}", 0.2)
        return size
