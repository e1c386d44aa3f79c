"""The sources by their command-line names, the quickest first."""

from collections.abc import Callable

from jaxha.published import computed, continuous, discrete, kmv
from jaxha.published.figure import Figures

SOURCES: dict[str, Callable[[], Figures]] = {
    "ahn-moll": continuous.ahn_moll,
    "perla": continuous.perla,
    "rank-and-tank": continuous.rank_and_tank,
    "earnings": continuous.earnings,
    "druedahl": discrete.druedahl,
    "aiyagari": discrete.aiyagari,
    "huggett": discrete.huggett,
    "krusell-smith": discrete.krusell_smith,
    "conesa-krueger": discrete.conesa_krueger,
    "participation": computed.participation,
    "two-asset-households": computed.two_asset_households,
    "two-asset-responses": computed.two_asset_responses,
    "two-asset-hank": discrete.two_asset_hank,
    "kmv": kmv.figures,
}
