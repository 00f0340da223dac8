from socmap.cli.printing import worth_printing
from socmap.notices import caution, note, recorded, serious
from socmap.report.page import template

SMALL, LARGE = caution("a", "<b>Stones</b>", "Set a.", 0.05), caution("b", "Unit.", "Set b.", -0.9)
GRAVE = serious("c", "Campaigns.", "")
ROUTINE = [caution("repaired", f"Repair {number}.", "") for number in range(9)]
NOTICES = [*ROUTINE, note("d", "Rival.", "", 0.5), SMALL, GRAVE, LARGE]


def test_the_console_keeps_the_largest_effects_and_the_serious():
    assert worth_printing(NOTICES) == [LARGE, SMALL, GRAVE]


def test_the_report_leads_with_them_and_folds_warnings_of_one_kind():
    lead = template("assumptions.html").render(summary=recorded(NOTICES))
    assert lead.index("-90 %") < lead.index("+5 %") < lead.index("&lt;b&gt;Stones")
    assert "Rival" not in lead
    assert "8 more of this kind" in template("warnings.html").render(summary=recorded(NOTICES))
