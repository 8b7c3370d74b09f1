"""The price of excess-of-loss layers."""

from jaxloss.pricing.driver import nonparametric_prices, price
from jaxloss.pricing.layers import Layer, as_amount, as_layers
from jaxloss.pricing.matching import named_fits, same_claims, same_fit
from jaxloss.pricing.result import RULED_OUT, Prices
