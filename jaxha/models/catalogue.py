"""The economies by their command-line names."""

from jaxha import Model, models

CATALOGUE: dict[str, type[Model]] = {
    "hanc": models.HANC,
    "hanc-gov": models.HANCGov,
    "aiyagari": models.Aiyagari,
    "huggett": models.Huggett,
    "krusell-smith": models.KrusellSmith,
    "krusell-smith-global": models.KrusellSmithGlobal,
    "hank": models.HANK,
    "two-asset-hank": models.TwoAssetHANK,
    "participation": models.Participation,
    "olg": models.OLG,
    "ramsey": models.Ramsey,
    "rank": models.RANK,
    "tank": models.TANK,
    "ct-aiyagari": models.ContinuousAiyagari,
    "ct-huggett": models.ContinuousHuggett,
    "ct-bewley": models.ContinuousBewley,
    "ct-bewley-spending": models.ContinuousBewleySpending,
    "ct-money": models.ContinuousMoney,
    "ct-unemployment": models.Unemployment,
    "ct-ramsey": models.ContinuousRamsey,
    "ct-kinked-cost": models.TwoAssetKinked,
    "ct-fixed-cost": models.TwoAssetFixed,
    "kmv": models.KMV,
    "kmv-coarse": models.CoarseKMV,
    "kmv-twin": models.KMVTwin,
}
