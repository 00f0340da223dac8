"""What people call their maps, in English, Spanish, Portuguese, French and German.

Patterns search a name as `words` splits it.
"""

import re

from socmap.io.units import name_words

ELEVATION = (
    r"\b(dem|dtm|dsm|dgm|dhm|mnt|mns|mde|mdt|ahn|elev|srtm|alti[mt]|height|lidar|relie[fv]|relevo"
    r"|(gelande)?h(o|oe)hen?(modell)?\b)"
)
_FROM_ELEVATION = (
    r"slope|\bslp|aspect|curv|\bcrv|hillshad|shad(e|ing)|wetness|\b(sa?ga ?)?[ts]wi|\btpi|\btri\b"
    r"|\bvrm|rugged|rough|flow|accum|catchment area|channel|base ?level|valley|ridge|\bm?r?vbf"
    r"|mrrtf|\bls\b|open(ness)?\b|converg|relative|normali[sz]|standardi[sz]|\bdist|\bhand\b"
    r"|above (?!sea|msl)|vertical|\bvd[cp]|sky ?view|insolation|depression|\bdiff|\bdev\b|\bsd\b"
    r"|pendiente|declivi|\bpente|neigung|exposi|orienta|krummung|courbure|humedad|umidade"
)
# What is plainly neither heights nor carbon.
OTHER_QUANTITY = (
    rf"{_FROM_ELEVATION}|canopy|\bchm\b|tree|vegeta|building|rain|precip|\bprs|lluvia|chuva|pluie"
    r"|niederschlag|\btemp|\btm[dn]|\blst|\bbio \d|\bndvi|\bndre|\bevi|\bev \d|\bnpp|\bec ?a?\b"
    r"|conduct|gamma|\brad|clay|sand|silt|bdod|cfvo|\bcec\b|\bph\b|landsat|sentinel|\bb(and)? \d"
)
CLASS_MAPS = {
    "land_use": r"\bland ?(use|cover|nutzung|bedeckung)|\b(lu|lc|lulc|clc|nlcd|corine)\b"
    r"|\blnu|\b(world ?cover|usos?|cobertura|occupation|ocsol|nutzung)\b|mapbiomas",
    "soil": r"\bsoils?(map|type|class|form|unit)?s?\b|\b(musym|mukey|soilmu|wrb|g?ssurgo|buk)\b"
    r"|\b(suelos?|solos?|sols?)\b|\bboden(karte|typ\w*)?\b|\b(pedo|edafo)log",
}
SOIL_DEPTH = (
    r"\bsoil ?depth|\berd\b|\brooting|\bbedrock|grundigkeit|\bprof\w+ (\w+ )?(s(ue|o)lo|sol)\b"
)
CARBON = (
    r"\b(cv 0|g?soc(map|s|stock)?|t?oc|ocs\w*|ocd|orc\w*|c ?org|org ?c|c ?stocks?|stocks?"
    r"|cos|cot|s?om|carbon[eo]?|humus\w*|estoque|organic matter|mat\w+ organi\w+)\b|kohlenstoff"
)
PREDICTED = r"\b(pred|krig|interpol|estim|result|final|rf\b|idw\b)"
CLASSES = r"\bgeol|\bli?th?olog|\blith|\bclas+e?|\bklass|\btyp|\btipo|\bunit|\bcrop"
EXCLUDED = (
    r"\b(wetland|exclu|water(bod|s?\b)|lake|urban|humedal|lago|lac\b|zones? humide|gewasser|agua)"
)
NOT_SOIL = (
    r"\b(water(bod\w+|s|courses?)?|lakes?|rivers?|reservoirs?|sea|ocean|lagoons?|estuar\w+|aguas?"
    r"|lagos?|rios?|eaux?|lacs?|gewasser|wasser\w*|ice|snow|glaciers?|hielo|gelo|gletscher|built"
    r"|urban\w*|developed|impervious|sealed|artificial surfaces?|settlements?|siedlung\w*|bati)\b"
)
# As in "water meadow", "river red gum forest" and "developed, open space".
HAS_SOIL = r"wetland|marsh|swamp|bog|irrigat|green|open space|park|garden|vegetat|shrub|\bnon?\b"
SOIL_UNIT_FIELDS = (
    r"^(musym|mukey|smu|domsoi|faosoil|snum|wrb\w*( \w+)?|soil (unit|type|series|group))$"
)
BOUNDARY = (
    r"\b(boundar|catchment|watershed|basin|outline|aoi|study|border|mask|limit|cuenca|bacia|bassin"
    r"|contour|perimet|emprise|grenze|(einzugs|untersuchungs)gebiet|mascara|masque)"
)
BANDS = {
    "blue": r"\b(blue|azul|bleu|blau)\b",
    "green": r"\b(green|verde|vert|grun)\b",
    "red": r"\b(redl?|rojo|vermelho|rouge|rot)\b(?! edge)",
    "nir": r"\b(nirl?|pir)\b",
    "swir": r"\b(swir\b|sw 1\b)(?! 2)",
}
_SENSOR_BANDS = (
    (r"\bsentinel|\bs 2\b", "Sentinel-2", (2, 3, 4, 8, 11)),
    (r"\b(landsat|lc|l) 0?[89]\b|\boli\b", "Landsat 8 and 9", (2, 3, 4, 5, 6)),
    (r"\blandsat|\b(lt|le) 0?[457]\b", "Landsat 4 to 7 (on 8 and 9, b4 is red)", (1, 2, 3, 4, 5)),
)
LAND_USES = {
    "cropland": r"\bcrop|arable|cultiv|cotton|cereal|tilled|lavoura|\bculture|acker",
    "forest": r"forest|wood|tree|plantation|timber|bosque|floresta|foret|wald",
    "grassland": r"grass|pastur|graz|meadow|range|past(o|izal|agem)|prairie|grunland|wiese",
}


def words(name: str) -> str:
    """
    >>> words("CookEastBoundary_2018"), words("Höhe_DGM5")
    ('cook east boundary 2018', 'hohe dgm 5')
    """
    return " ".join(name_words(name))


def says(name: str, pattern: str) -> bool:
    return bool(re.search(pattern, words(name)))


def band_named(name: str) -> tuple[str, str] | None:
    """Which of socmap's satellite bands a name stands for, and why.

    >>> band_named("sentinel2_swir"), band_named("LC08_B4")
    (('swir', 'by its name'), ('red', 'band 4 of Landsat 8 and 9'))
    """
    for band, pattern in BANDS.items():
        if says(name, pattern):
            return band, "by its name"
    if number := re.search(r"\b(?:b|band) (\d+)\b", words(name)):
        for pattern, sensor, numbers in _SENSOR_BANDS:
            if says(name, pattern):
                found = dict(zip(numbers, BANDS, strict=True)).get(int(number[1]))
                return (found, f"band {number[1]} of {sensor}") if found else None
    return None
