"""The catalogue of economies, and the parts that they share. Each is written with public names only."""

from jaxha.models import firm
from jaxha.models.aiyagari import Aiyagari, Huggett
from jaxha.models.asset_test import AssetTest
from jaxha.models.bankruptcy import Bankruptcy
from jaxha.models.buffer_stock import BufferStock
from jaxha.models.canonical_hank import CanonicalHANK
from jaxha.models.continuous import ContinuousEconomy, RiskyIncomeEconomy
from jaxha.models.ct_aiyagari import ContinuousAiyagari, Unemployment
from jaxha.models.ct_endowment import (
    ContinuousBewley,
    ContinuousBewleySpending,
    ContinuousHuggett,
    ContinuousMoney,
)
from jaxha.models.ct_ramsey import ContinuousRamsey
from jaxha.models.entrepreneurs import Entrepreneurs
from jaxha.models.hanc import HANC, KrusellSmith
from jaxha.models.hanc_gov import HANCGov
from jaxha.models.hank import HANK
from jaxha.models.housing import Housing
from jaxha.models.kmv import KMV, CoarseKMV, KMVTwin
from jaxha.models.krusell_smith_global import KrusellSmithGlobal
from jaxha.models.life_cycle_portfolio import LifeCyclePortfolio
from jaxha.models.menu_cost import MenuCost
from jaxha.models.olg import OLG
from jaxha.models.open_economy import SmallOpenEconomy
from jaxha.models.participation import Participation
from jaxha.models.ramsey import Ramsey
from jaxha.models.rank import RANK, TANK
from jaxha.models.savers import SaverEconomy
from jaxha.models.search_and_matching import SearchAndMatching
from jaxha.models.two_asset_hank import TwoAssetHANK
from jaxha.models.two_assets import TwoAssetFixed, TwoAssetKinked
from jaxha.models.world import World

__all__ = [
    "HANC",
    "HANK",
    "KMV",
    "OLG",
    "RANK",
    "TANK",
    "Aiyagari",
    "AssetTest",
    "Bankruptcy",
    "BufferStock",
    "CanonicalHANK",
    "CoarseKMV",
    "ContinuousAiyagari",
    "ContinuousBewley",
    "ContinuousBewleySpending",
    "ContinuousEconomy",
    "ContinuousHuggett",
    "ContinuousMoney",
    "ContinuousRamsey",
    "Entrepreneurs",
    "HANCGov",
    "Housing",
    "Huggett",
    "KMVTwin",
    "KrusellSmith",
    "KrusellSmithGlobal",
    "LifeCyclePortfolio",
    "MenuCost",
    "Participation",
    "Ramsey",
    "RiskyIncomeEconomy",
    "SaverEconomy",
    "SearchAndMatching",
    "SmallOpenEconomy",
    "TwoAssetFixed",
    "TwoAssetHANK",
    "TwoAssetKinked",
    "Unemployment",
    "World",
    "firm",
]
