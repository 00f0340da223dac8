"""The works behind a run's methods, for a paper's reference list."""

import re
from collections.abc import Mapping
from typing import Any

_BY_WORDS_OF_THE_METHODS = {
    r"function of Adams": "Adams, W. A. (1973). The effect of organic matter on the bulk and true "
    "densities of some uncultivated podzolic soils. Journal of Soil Science 24, 10–17.",
    r"mass-preserving spline": "Bishop, T. F. A., McBratney, A. B. and Laslett, G. M. (1999). "
    "Modelling soil attribute depth functions with equal-area quadratic smoothing splines. "
    "Geoderma 91, 27–45.",
    r"\bblend\b": "Breiman, L. (1996). Stacked regressions. Machine Learning 24, 49–64.",
    r"random forest": "Breiman, L. (2001). Random forests. Machine Learning 45, 5–32.",
    r"linear boosting": "Bühlmann, P. and Yu, B. (2003). Boosting with the L2 loss: regression "
    "and classification. Journal of the American Statistical Association 98, 324–339.",
    r"Dincă": "Dincă, L. C., Dincă, M., Vasile, D., Spârchez, G. and Holonec, L. (2015). "
    "Calculating organic carbon stock from forest soils. Notulae Botanicae Horti Agrobotanici "
    "Cluj-Napoca 43, 568–575.",
    r"extra trees": "Geurts, P., Ernst, D. and Wehenkel, L. (2006). Extremely randomized trees. "
    "Machine Learning 63, 3–42.",
    r"were propagated": "Goidts, E., van Wesemael, B. and Crucifix, M. (2009). Magnitude and "
    "sources of uncertainties in soil organic carbon (SOC) stock assessments at various scales. "
    "European Journal of Soil Science 60, 723–739.",
    r"regression kriging": "Hengl, T., Heuvelink, G. B. M. and Stein, A. (2004). A generic "
    "framework for spatial prediction of soil variables based on regression-kriging. Geoderma "
    "120, 75–93.",
    r"Hiederer|log-depth": "Hiederer, R. (2009). Distribution of organic carbon in soil profile "
    "data. EUR 23980 EN. Office for Official Publications of the European Communities.",
    r"Linnenbrink": "Linnenbrink, J., Milà, C., Ludwig, M. and Meyer, H. (2024). kNNDM CV: k-fold "
    "nearest-neighbour distance matching cross-validation for map accuracy estimation. "
    "Geoscientific Model Development 17, 5897–5912.",
    r"Manrique": "Manrique, L. A. and Jones, C. A. (1991). Bulk density of soils in relation to "
    "soil physical and chemical properties. Soil Science Society of America Journal 55, 476–481.",
    r"krig(ing|ed)": "Matheron, G. (1963). Principles of geostatistics. Economic Geology 58, "
    "1246–1266.",
    r"Meersmans": "Meersmans, J., van Wesemael, B., De Ridder, F. and Van Molle, M. (2009). "
    "Modelling the three-dimensional spatial distribution of soil organic carbon (SOC) at the "
    "regional scale (Flanders, Belgium). Geoderma 152, 43–52.",
    r"Meyer and Pebesma": "Meyer, H. and Pebesma, E. (2021). Predicting into unknown space? "
    "Estimating the area of applicability of spatial prediction models. Methods in Ecology and "
    "Evolution 12, 1620–1633.",
    r"correlation between cells": "Wadoux, A. M. J.-C. and Heuvelink, G. B. M. (2023). Uncertainty "
    "of spatial averages and totals of natural resource maps. Methods in Ecology and Evolution "
    "14, 1320–1332.",
    r"Wiese|depth functions? ": "Wiese, L. (2019). Mapping soil organic carbon stocks by combining "
    "NIR spectroscopy and stochastic vertical distribution models: a case study in the Mvoti River "
    "Catchment, KZN, South Africa. Doctoral thesis, Stellenbosch University.",
}


def references_for(methods: Mapping[str, Any]) -> list[str]:
    """Of the methods that these paragraphs name, in the order of the alphabet.

    >>> [one[:18] for one in references_for({"Surface": "It was mapped by a random forest."})]
    ['Breiman, L. (2001)']
    """
    text = " ".join(methods.values())
    works = _BY_WORDS_OF_THE_METHODS.items()
    return [work for words, work in works if re.search(words, text, re.IGNORECASE)]
