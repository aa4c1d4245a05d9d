"""Classes that old pickles name and nrsa no longer has. They only hold what is loaded into them."""

from typing import Any, NamedTuple

from nrsa_cli.study.search.trial import Request
from nrsa_cli.study.search.trial import StoppingCriteria as Rules
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.scales import Rounded as _Rounded
from nrsa_cli.surrogates.scales import _Catalogue, _Category, _Range, _Size

__all__ = ["Cube", "Request", "Rules", "_Catalogue", "_Category", "_Range", "_Rounded", "_Size"]


class Best(NamedTuple):
    values: Any
    evaluation: Any
    score: Any
    error: float | None = None
    chance: float | None = None


class Trial:
    pass


class Standings:
    pass


class FrontStandings(Standings):
    pass


class FitStandings(Standings):
    pass


class NoisyStandings(Standings):
    pass


class _Told(NamedTuple):
    memo: Any
    score: Any


class PortableSearcher(NamedTuple):
    """An algorithm that owns its loop, stored as its asks and tells so far. None stands for an ask."""

    spec: Any
    start: Any
    past: tuple[_Told | None, ...] = ()
