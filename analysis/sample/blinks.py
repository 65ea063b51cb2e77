"""What blinks do to a molecule's light. Arrays may have leading axes, and may be complex."""

import numpy as np

from ..arrays import Numbers
from .conformations import Values
from .flicker import ColourPairs
from .parts import ACCEPTOR_BLINKS, DONOR_BLINKS

# The usual period of µs-ALEX. The other laser's photons know nothing of a far shorter blink.
_ALTERNATION_S = 50e-6


def dark_odds(values: Values, name: str, efficiencies: Numbers) -> Numbers:
    """As far as the light makes a dye go dark, it does so in proportion to its own photons."""
    share, light = values[name][..., None], values[f"{name}_by_light"][..., None]
    direct = (values["excited"] / (1 - values["excited"]))[..., None]
    load = (efficiencies + direct) / (0.5 + direct)
    load = 2 * (1 - efficiencies) if name == DONOR_BLINKS else load
    return share / (1 - share) * (1 + light * (load - 1))


def log_likelihood_of_order(values: Values, pairs: ColourPairs) -> Numbers:
    """Blinks with odds d, of a level M above the dark one, give colours a covariance of M²·d."""
    factors = 1 + _power_of_light(values) * (pairs.lights - 1)
    odds = dark_odds(values, ACCEPTOR_BLINKS, pairs.levels) * factors
    # The levels that were seen are themselves lowered by the blinks.
    odds = dark_odds(values, ACCEPTOR_BLINKS, pairs.levels * (1 + odds)) * factors
    amplitudes = (pairs.levels - values["dark_level"][..., None]) ** 2 * odds
    per_s = (1 + odds) / values[f"{ACCEPTOR_BLINKS}_s"][..., None]
    return pairs.log_likelihood(amplitudes[..., None] * np.exp(-per_s[..., None] * pairs.lags_s))


class Flicker:
    """The acceptor's dark share of a time bin, as a lesser and a greater one for each group.

    The two have the true mean, variance and skew, so they serve for blinks of any length.
    """

    def __init__(self, values: Values, efficiencies: Numbers, bin_s: float) -> None:
        odds = dark_odds(values, ACCEPTOR_BLINKS, efficiencies)
        dark_s = values[f"{ACCEPTOR_BLINKS}_s"][..., None]
        self._mean = mean = odds / (1 + odds)
        x = bin_s * (1 + odds) / dark_s + 0.003  # Nearer to 0, rounding would take the moments.
        second = 2 * (x + np.expm1(-x)) / x**2
        third = 6 * (2 * x + (x + 2) * np.expm1(-x)) / x**3
        lean = (0.5 - mean) * third / second
        reach = np.sqrt(lean**2 + mean * (1 - mean) * second)
        self._shares = lesser, greater = mean + lean - reach, mean + lean + reach
        self._rise = lesser * _power_of_light(values)
        self._unseen = values["flicker_unseen"][..., None] / (1 + (dark_s / _ALTERNATION_S) ** 2)
        # Chances are those of a photon, and a dark acceptor ignores its own laser too.
        excited = values["excited"][..., None]
        lights = [1 - excited * self._under_own_laser(each) for each in self._shares]
        self.odds = (mean - lesser) / (greater - mean) * lights[1] / lights[0]
        self.dark_s = (dark_s / (1 + odds) + bin_s / 5) * (1 + self.odds)
        """These two are of the darker bins, whose memory is then about the true one."""

    def emissions(self, bright: Numbers, dark: Numbers, groups: Numbers) -> list[Numbers]:
        """Of the lighter bins and the darker, and what twice the light adds to each."""
        # In proportion to the photons under the donor's laser, whose number does not change.
        bright, dark = (each / each[..., :2, :].sum(-2, keepdims=True) for each in (bright, dark))
        shares = np.stack([*self._shares, *(e + self._rise * (1 - e) for e in self._shares)])
        by_channel = [shares, shares, self._under_own_laser(shares)][: bright.shape[-2]]
        mixes = bright + np.stack(by_channel, axis=-1)[..., groups, :, None] * (dark - bright)
        mixes /= mixes.sum(axis=-2, keepdims=True)
        return [*mixes[:2], *(mixes[2:] - mixes[:2])]

    def _under_own_laser(self, shares: Numbers) -> Numbers:
        return shares + self._unseen * (self._mean - shares)


def _power_of_light(values: Values) -> Numbers:
    """With which the acceptor's darkness grows."""
    goes, returns = (values[f"{ACCEPTOR_BLINKS}_by_{cause}"] for cause in ("light", "return"))
    return (goes * (1 - returns))[..., None]
