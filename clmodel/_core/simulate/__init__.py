"""Random responses with given means and a given correlation between them."""

from clmodel._core.simulate.sampler import Sampler

__all__ = ["Sampler"]
