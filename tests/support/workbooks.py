"""Working out the few kinds of formula in socmap's workbooks, as a spreadsheet would."""

import math
import re
import statistics
from functools import cache

import openpyxl
from scipy import stats

_FUNCTIONS = {
    **{"SUM": sum, "COUNT": len, "AVERAGE": statistics.mean, "VAR": statistics.variance},
    **{"MIN": min, "MAX": max, "ABS": abs, "SQRT": math.sqrt, "INT": math.floor},
    "MEDIAN": lambda *values: statistics.median(values),
    "SUMPRODUCT": lambda one, other: sum(a * b for a, b in zip(one, other, strict=True)),
    "IF": lambda test, yes, no: yes if test else no,
    "TINV": lambda both_tails, df: stats.t.isf(both_tails / 2, int(df)),
}
_REFERENCE = re.compile(r"(?:(\w+)!)?([A-Z]\d+(?::[A-Z]\d+)?)")


def calculated(path):
    """By sheet, the rows below the heading, with a value in place of each formula."""
    book = openpyxl.load_workbook(path)

    @cache
    def value(sheet, address):
        cell = book[sheet][address]
        if isinstance(cell, tuple):
            return [value(sheet, row[0].coordinate) for row in cell]
        if cell.data_type != "f":
            return cell.value
        code = _REFERENCE.sub(lambda m: f"value('{m[1] or sheet}', '{m[2]}')", cell.value[1:])
        return eval(code.replace("^", "**"), {**_FUNCTIONS, "value": value})

    return {
        sheet.title: [[value(sheet.title, c.coordinate) for c in row] for row in sheet.iter_rows(2)]
        for sheet in book
    }
