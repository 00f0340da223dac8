"""What surveys call their columns, in English, Spanish, Portuguese, French and German.

A name is split into words without accents, and patterns match words run together, so that
`C_org`, `C org.` and `COrg` are one name.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from socmap.config.samples import DensityBasis
from socmap.io.tables.table import without_unit
from socmap.io.units import name_words

SURE, LIKELY = 3, 1
"""The least ranks of a name that holds a telling term, and of one that holds an ambiguous one."""

# Words that qualify a measurement without changing what it is.
_FILLERS = re.compile(
    r"\d+|[%‰°]|pct|perc|percent|porc|g|kg|gkg|dag|dg|cg|mg|cm|mm|m|dm|gcm|kgm|cc|t|ha|inch(es)?|ft"
    r"|conc|concentration|content|contenido|teor|teneur|taux|gehalt|value|valor|mean|avg|lab"
    r"|soil|suelo|solo|sol|boden|of|del|do|du|en|em|in|la|dd|deg|decimal|degrees|grados|graus"
)
_DERIVED = (
    r"sd|std|stdev|se|err|error|erro|fehler|rmse|cv|var|unc|uncertainty|flag|qc|method|metodo"
    r"|methode|meth|unit|units|unidad|ratio|id|code|class|delta|log|ln"
)
_STOCK = r"stocks?|estoques?|reservas?|vorrat|vorraete?|ocs|ocskgm|ocstha|socs"
_DEPTH = r"(depth|dept|dep|profundidade?|profondeur|profund|prof|tiefe|limite?|lim|grenze|cota)"
_LAYER = r"(hz|hzn|hrz|hor|hori|horizon|horizonte|horizont|layer|lay|sample|camada|capa|couche)"
_UPPER = (
    r"(top|topo|tope|techo|upper|up|from|start|min|minima|sup|superior|superieure?|ini|inicio"
    r"|inicial|desde|haute?|debut|sommet|toit|von|oben|ober|obere)"
)
_LOWER = (
    r"(bottom|bot|btm|lower|low|to|end|base|max|maxima|inf|inferior|inferieure?|fin|fim|final"
    r"|hasta|ate|fondo?|fundo|bas|basse|bis|unten|unter|untere)"
)
_DATUM = r"(utm[a-z]?|wgs|gda|nad|etrs|sirgas|gps|gk|l|lambert|rd|geo)?"
_COORDINATE = r"(coord|coords|coordinate|coordenada|coordonnee|koord|koordinate|point|pos|utm|gps)"
_NUMBER = r"(id|no|nr|n|num|numero|nummer|number|name|nom|nome|nombre|cod|code|codigo|key|de)"
_PROFILE = (
    r"(site|profile|prof|pedon|pit|point|core|station|location|source|sitio|perfil|calicata|punto"
    r"|ponto|local|trincheira|observacao|profil|fosse|sondage|standort|punkt|bohrung)"
)
_ORGANIC = r"(org|organic|organico|organica|organique|organische[rs]?)"
_CARBON = r"(c|carb|carbon|carbono|carbone|kohlenstoff)"
_APPARENT = r"(ap|app|apar|aparente|apparente?|seca|seche|global|bulk|dry)"


@dataclass(frozen=True)
class Terms:
    telling: str
    ambiguous: str = "(?!)"
    never: str = "(?!)"
    """A word that rules the role out."""


def _depth_terms(end: str, letters: str, short: str) -> Terms:
    return Terms(
        rf"{_LAYER}?{_DEPTH}?{end}{_DEPTH}?{_LAYER}?(cm|mm|m)?|{letters}",
        rf"{_LAYER}?{_DEPTH}?({short})",
        rf"{_DERIVED}|date|year|temp|elev|alt|slope|soc|oc|bd|rock|root|water"
        r"|area|size|radius|width|height|accuracy|precision|gps|ph|diam\w*|distance",
    )


TERMS = {
    "x": Terms(
        rf"(long?|lng|longitude?|laengengrad|langengrad|easting|rechtswert|ostwert){_DATUM}"
        rf"|{_COORDINATE}?x{_COORDINATE}?{_DATUM}|{_COORDINATE}e",
        rf"(east|este|leste|est|ost|rechts|rw|e|laenge|lange){_DATUM}",
        _DERIVED,
    ),
    "y": Terms(
        rf"(lat|latitude?|breitengrad|northing|hochwert|nordwert){_DATUM}"
        rf"|{_COORDINATE}?y{_COORDINATE}?{_DATUM}|{_COORDINATE}n",
        rf"(north|norte|nord|hoch|hw|n|breite){_DATUM}",
        _DERIVED,
    ),
    "top": _depth_terms(_UPPER, rf"uhdicm|{_LAYER}{_DEPTH}tr?|otief", "de|ot|og|tov?|z"),
    "bottom": _depth_terms(_LOWER, rf"lhdicm|{_LAYER}{_DEPTH}br?|utief", "a|ut|ug|tu|z"),
    "thickness": Terms(
        rf"{_LAYER}?(thick|thickness|thk|espesor|espessura|epaisseur|ma?e?chtigkeit|dicke)(cm)?"
    ),
    "soc": Terms(
        rf"(soil|total|t|s)?({_ORGANIC}{_CARBON}|{_CARBON}{_ORGANIC})(total|t|gehalt)?"
        r"|(soc|oc|toc|orc|orcdrc|cot|cos|ctotorg|cox)(pct|gkg|conc|wb|dc)?",
        rf"{_CARBON}(gehalt)?|co",
        rf"{_DERIVED}|{_STOCK}|inorg\w*|anorg\w*|tic|sic|ic|n|cn|nitro\w*|density|dens|mic|microbial|pox|doc"
        r"|pom|maom|labile|active|total|tot|ges|gesamt",
    ),
    "organic_matter": Terms(
        rf"(soil)?{_ORGANIC}(matter|mat|substanz)|(materia|matieres?|mat){_ORGANIC}"
        r"|som|om|mos|humus(gehalt)?",
        r"mo|loi|gluhverlust",
        rf"{_DERIVED}|{_STOCK}|form|type",
    ),
    "total_carbon": Terms(
        rf"(total|tot|gesamt){_CARBON}|{_CARBON}(total|tot|ges|gesamt)|tc|ct|tcconc",
        never=rf"{_DERIVED}|{_STOCK}|inorg\w*|n",
    ),
    "stock": Terms(
        rf"({_CARBON}|{_CARBON}{_ORGANIC}|soc|oc|toc)?({_STOCK})(de)?({_CARBON}|soc|cos)?",
        never=rf"{_DERIVED}|n|tn|nitrogen|tic|sic|cum|cumulative",
    ),
    "bulk_density": Terms(
        rf"bd|bld|db|bdod|bldfie|rhob|dbod|dbovendry|dbthirdbar|bdfi(od|ad|fm)?|bdws(od|ad|fm)?|(dry|soil)?bulkd"
        rf"(ens|ensity)?|d(ens|ensidade?|ensite)?{_APPARENT}|massevolumique{_APPARENT}?|mva|trd(fb)?"
        r"|(trocken)?(roh|lagerungs|raum|boden)dichte|dsi|densidaded[oe]solo",
        r"density|dens|densidade?|densite|dichte|da|ds|ld|rho|dg",
        rf"{_DERIVED}|particles?|particulas?|real|reelle|carbon|soc|oc|c|root|tree|stem|wet",
    ),
    "stones": Terms(
        r"stones?|stoniness|gravels?|coarsefrag\w*|rockfrag\w*|(cf|crf)(vol|vo)?|gravas?|pi?edras"
        r"|pedregosidade?|cascalhos?|fragmentos(gruesos|grossos|grosseiros)|elementos(gruesos|grossos)"
        r"|elements?grossiers?|cailloux|pierres|graviers?|pierrosite|skelett\w*|steine?|steingehalt"
        r"|grobboden\w*|esqueleto|cobbles?|boulders?|pebbles?|channers?|flagstones?|calhaus?|kies"
        r"|(total|tot)?frags?(vol)?(tot|total)?|wpg2?|cfgr|cfvo|skeleton|rockcontent|coarsematerial",
        r"eg|coarse|fragments?",
        rf"{_DERIVED}|sand|silt|size|density|roots?|bd|db|score|type|shape|kind|surface|cover"
        r"|corrected|litho\w*|wood\w*|depth",
    ),
    "soil_depth": Terms(
        r"soildepth|depthto(bed)?rock|(bed)?rockdepth|erd|(effective)?rootingdepth|bdricm"
        r"|profundidade?ef[ec]+tiva|profondeur(du)?sol|gru?e?ndigkeit",
        never=_DERIVED,
    ),
    "land_use": Terms(
        r"landuse(type|class)?|lu|lulc|uso(de)?(suelo|terra|tierra|actual|atual)?|terrausoatual"
        r"|occupation|usage|(land|boden)?nutzung(sart)?",
        r"landcover|cobertura",
    ),
    "soil": Terms(
        r"soil(type|class|form|group|unit|series|order)?|tipodes(ue|o)lo|classedesolo|typedesol"
        r"|bodentyp",
        r"wrb|rsg|taxon\w*|tax[a-z]{3,5}|sibcs",
        r"colou?r|texture|moisture|water|ph|depth|temp\w*|mass|weight|sample|respiration",
    ),
    "horizon": Terms(
        r"horizon(te?)?(name|bezeichnung|symbol)?|hzname|hzdesg|hzdusd|hzndesgn|designation",
        r"hz|hzn|hor|horiz",
        r"id|no|nr|num|key|boundary",
    ),
    "site": Terms(
        rf"{_NUMBER}?{_PROFILE}{_NUMBER}?",
        rf"{_NUMBER}?(plot|parcela|parcelle|placette|flaeche|flache|sample|muestra|amostra"
        rf"|echantillon|probe){_NUMBER}?|\w*id|name|codigo|code|identifiant|n[or]|num|numero",
        r"x|y|lat|lon|date|err\w*|accuracy|precision|uncertainty|[hp]dop|area|size|method|type",
    ),
    "other": Terms(
        r"n|tn|nt|nto|ntot|nitro\w+|azote|stickstoff|cn|ph\w*|p|k|ca|na|al|fe|zn|cu|cec|cic|ctc|kak"
        r"|(mg|ca|mn|ti|si|fe|al)o|fe[dpt]|p[io]"
        r"|ec|tic|caco|clay|silt|sand|\w{3}ppt|arcilla|argila|argile|ton|limo|limon|silte|schluff"
        r"|arena|areia|sable|water|moisture|[hu]+midade?|elev\w*|alt\w*|hohe|slope|twi|ndvi|dist\w*"
    ),
    "depth": Terms(rf"\w*{_DEPTH}\w*|{_LAYER}|interval\w*|increment|schicht"),
}
HEADER_WORDS = (
    *("site", "x", "y", "top", "bottom", "depth", "soc", "bulk_density", "stones", "land_use"),
    *("id", "lon", "lat", "longitude", "latitude", "easting", "northing", "from", "to", "oc", "bd"),
)
_DEPTH_SPAN = re.compile(
    r"(?<![\d.])(\d{1,3}) ?(?:cm)?[ _]?(?:-|–|_|\.|to|a|à|bis)[ _]?(\d{1,3})(?![\d])(?: ?cm)?", re.I
)
# Cobalt and molybdenum, as chemists write them.
_ELEMENTS = re.compile(r"(Co|Mo)(\W.*|_.*)?")
CarbonKind = Literal["organic", "matter", "total", "inorganic"]
_C = r"(?:c|carbon[eo]?|kohlenstoff)"
_TOTAL = r"(?:t|tot|total[e]?|ges|gesamt)"
_ORG = r"(?:org|organi(?:c[oa]?|que|scher))"
# The first that matches counts, so total organic carbon is organic.
_KINDS: dict[CarbonKind, str] = {
    "organic": rf"[ts]?oc|orc|orcdrc|{_C} ?{_ORG}|{_ORG} ?{_C}|cot|cos(?! ?asp)",
    "inorganic": r"[ts]?ic|ca ?co ?3\w*|carbonat\w*|karbonat\w*|cce|kalk\w*|calcaire|calcario|lime"
    r"|c? ?(?:in|an)org\w*",
    "matter": r"s?om|mos?|loi|humus|mat ?org|org\w* ?mat\w*|mat\w* org\w*|loss on ignition",
    "total": rf"{_TOTAL} ?{_C}|{_C} ?{_TOTAL}",
}
_KIND_PATTERNS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _KINDS.items()}
# Total carbon comes last, because it counts carbonates too.
CARBON_KINDS = {"soc": 1.0, "organic_matter": 0.6, "total_carbon": 0.3}
VALUE_NAME = (
    r"(measured|measurement|analysis|analyte|lab|final|obs|observed)?"
    r"(value|val|result|valor|valeur|resultado|resultat|(mess)?wert|ergebnis|reading|amount)"
    r"(avg|mean|num|numeric)?"
)
"""A column of results whose name does not say of what."""
_BASES: dict[DensityBasis, str] = {
    "fine_earth_in_whole_volume": r"\b(whole|total|core) vol|\bfine (earth|soil) stock|\bhybrid"
    r"|feinbodenvorrat",
    "fine_earth": r"\bfine\b|\bbdfi|\bbldfie|\b2 mm|\bfb\b|\btrdfb|feinboden|\bt(i?erra|erre) fin"
    r"|\bsamp\b|\b(excl\w*|without) (stones|gravel|rock|coarse)|\b(stone|gravel|rock) free",
    "whole_soil": r"\b(whole|total|tot|ws|gesamt\w*)\b|\bbdws"
    r"|\b(incl\w*|with) (stones|gravel|rock)",
}
# A clod that has shrunk in the oven, or is weighed wet, is denser than the soil in the ground.
_LESSER = {
    r"\b(oven|air) ?dr|\b(od|ad)\b|\b(db|bdfi|bdws)(od|ad|ovendry)": 0.7,
    r"\b(est|estimated?|pred\w*|ptf|model\w*|calc\w*|filled|imputed)\b": 0.6,
    r"\b(wet|fresh|recon\w*|sieved|scoop|rewet\w*|aliquota)\b": 0.5,
}
_INITIALS = re.compile(r"\b(?:[^\W\d_]\. ?)+[^\W\d_]\b\.?")


def _words(name: str) -> list[str]:
    """As `name_words`, but initials such as M.O. are one word."""
    return name_words(_INITIALS.sub(lambda found: re.sub("[. ]", "", found[0]) + " ", name[:200]))


@cache
def rank(name: str, role: str) -> int:
    """4 or 2 for a name that is a telling or an ambiguous term, and 1 less if it only holds one.

    >>> [rank(name, "soc") for name in ("Corg (%)", "oc_sieved", "CO", "SOC_stock", "Co")]
    [4, 3, 2, 0, 0]
    """
    terms, words = TERMS[role], _words(without_unit(name))
    if is_ruled_out(name, role):
        return 0
    if role == "soc" and re.search("CO ?[23]", name):
        return 0
    if _ELEMENTS.fullmatch(name) and not re.search(r"%|g/kg", name):
        return 0
    core = [word for word in words if not _FILLERS.fullmatch(word)]
    runs = {
        "".join(some[start:end])
        for some in (words[:12], core[:12])
        for end in range(len(some) + 1)
        for start in range(end)
    }
    for pattern, whole in ((terms.telling, SURE + 1), (terms.ambiguous, LIKELY + 1)):
        if re.fullmatch(pattern, "".join(words)) or re.fullmatch(pattern, "".join(core)):
            return whole
        if found := [run for run in runs if re.fullmatch(pattern, run)]:
            # "Carbono" is no more in doubt for a suffix, as "C" is.
            is_word = whole < SURE and role != "site" and max(map(len, found)) > 5
            return whole if is_word else whole - 1
    return 0


def is_ruled_out(name: str, role: str) -> bool:
    terms, words = TERMS[role], _words(without_unit(name))
    return any(re.fullmatch(terms.never, word) for word in words) and not _is_term(terms, words)


def _is_term(terms: Terms, words: list[str]) -> bool:
    """So that "total organic carbon" is not ruled out by its first word."""
    core = "".join(word for word in words if not _FILLERS.fullmatch(word))
    return bool(re.fullmatch(terms.telling, core))


def carbon_kind(name: str) -> CarbonKind | None:
    """What a column's name says that it holds.

    >>> [carbon_kind(name) for name in ("Total_C", "total organic carbon", "SOM", "CaCO3", "C")]
    ['total', 'organic', 'matter', 'inorganic', None]
    """
    words = " ".join(_words(name))
    kind = next((kind for kind, known in _KIND_PATTERNS.items() if known.search(words)), None)
    # As in C_LOI, which is carbon worked out from organic matter.
    return "organic" if kind == "matter" and re.search(rf"\b{_CARBON}\b(?<!\d c)", words) else kind


def kind_of_carbon(column: str) -> str:
    """`soc`, `organic_matter` or `total_carbon`."""
    # The reader has the last word, since it warns of a column that is not what it is declared as.
    known = {"organic": "soc", "matter": "organic_matter", "total": "total_carbon"}
    likeliest = max(CARBON_KINDS, key=lambda kind: rank(column, kind))
    return known.get(carbon_kind(column) or "", likeliest)


def carbon_rank(column: str) -> int:
    is_carbonate = carbon_kind(column) == "inorganic"
    return 0 if is_carbonate else max(rank(column, kind) for kind in CARBON_KINDS)


def depths_in(name: str) -> tuple[int, int] | None:
    """The layer in cm that the name of a column, sheet or file gives.

    >>> [depths_in(name) for name in ("SOC_0_30cm", "lab 20-40", "lab_2019-05-12", "plots")]
    [(0, 30), (20, 40), None, None]
    """
    name = re.sub(r"\d{4}[-_.]\d\d?[-_.]\d\d?|\d\d?[-_.]\d\d?[-_.]\d{4}", " ", name)
    for found in _DEPTH_SPAN.finditer(name):
        top, bottom = int(found[1]), int(found[2])
        is_usual = top == 0 or top % 5 == bottom % 5 == 0 or found[0].lower().endswith("cm")
        is_grain_size = name[found.end() :].strip(" _").lower().startswith(("mm", "µm", "um"))
        if top < bottom <= 300 and is_usual and not is_grain_size:
            return top, bottom
    return None


def without_depths(name: str) -> str:
    """
    >>> without_depths("SOC_0_30cm (g/kg)"), without_depths("BD (0-10 cm)")
    ('SOC (g/kg)', 'BD')
    """
    parts = _DEPTH_SPAN.sub("\0", name, count=1).replace("(\0)", "\0").split("\0")
    return " ".join(part.strip(" _.,-") for part in parts).strip()


def layer_named(name: str, others: Sequence[str]) -> tuple[int, int] | None:
    """As `depths_in`. A lone number is a depth from 0 if one of the `others` differs only in it.

    >>> layer_named("SOCstock5", ["SOCstock30"]), layer_named("SOC_1", ["SOC_2"])
    ((0, 5), None)
    """
    if layer := depths_in(name):
        return layer
    matches = (re.fullmatch(r"(\D+)(\d{1,3})(\D*)", one) for one in (name, *others))
    own, *rest = matches
    if not own:
        return None
    depths = {int(one[2]) for one in (own, *rest) if one and (one[1], one[3]) == (own[1], own[3])}
    are_depths = len(depths) > 1 and all(depth and depth % 5 == 0 for depth in depths)
    return (0, int(own[2])) if are_depths else None


def density_basis(name: str) -> DensityBasis | None:
    """What a density's name says that it is of.

    >>> [density_basis(name) for name in ("bd_tot", "BD <2 mm", "bdfi33", "BD")]
    ['whole_soil', 'fine_earth', 'fine_earth', None]
    """
    words = " ".join(_words(name))
    return next((basis for basis, known in _BASES.items() if re.search(known, words)), None)


def density_merit(name: str) -> float:
    """1 for a density in the state and by the method that stocks need, and less for others."""
    words = " ".join(_words(name))
    return min((merit for known, merit in _LESSER.items() if re.search(known, words)), default=1.0)
