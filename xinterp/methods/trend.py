"""Least-squares polynomial trend surfaces."""

from dataclasses import dataclass

from xinterp.errors import check_count
from xinterp.methods.base import Method, Traits
from xinterp.models.model import Model
from xinterp.models.polynomial import Polynomial


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendSurface(Method):
    """The polynomial in x and y of a `degree` from 0 to 8 that fits the samples best.

    It does not pass through the samples. Degree 0 is their mean.
    """

    _name = "trend_surface"
    _always_shown = ("degree",)
    degree: int = 1

    def __post_init__(self) -> None:
        self._set(degree=check_count("degree", self.degree, least=0, most=8))

    def _traits(self) -> Traits:
        return Traits(overshoots=self.degree > 0)

    def _model(self) -> Model:
        return Polynomial(self.degree)
