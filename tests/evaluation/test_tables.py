import numpy as np

from projnet.evaluation import paper
from projnet.evaluation.conditions import Condition, cross
from projnet.evaluation.results import SCORES, Cell, Results
from projnet.evaluation.tables import Table, tables
from projnet.evaluation.typesetting import latex, markdown


def results_of(scores):
    def cell(values):
        keys = (*SCORES, "seconds", "cpu_seconds", "iterations")
        return Cell({index: dict.fromkeys(keys, value) for index, value in enumerate(np.atleast_1d(values))})

    cells = {condition: {method: cell(values) for method, values in row.items()} for condition, row in scores.items()}
    return Results(["a", "b", "c"], {None: (0, np.zeros((4, 4)))}, cells)


def test_the_papers_ten_conditions_get_its_four_models():
    conditions = cross([45, 144], [float("inf"), None, 70, 45, 40, 35])
    assert conditions == list(paper.SNR)
    assert [each.model_name for each in conditions] == 2 * ["x16"] + 3 * ["x16_40db"] + 2 * ["x5"] + 3 * ["x5_40db"]


def test_the_papers_own_figures_keep_its_order():
    (summary,) = paper.ordering(results_of(paper.SNR))
    assert "10 of 10" in summary


def test_every_pair_out_of_order_is_stated():
    row = {"fbp": 10, "tv": 25, "fbpconv": 24, "rpgd": 24.5}
    summary, *pairs = paper.ordering(results_of({Condition(45, 70): row, Condition(144, 45): row, Condition(60): row}))
    assert "1 of 2 conditions; the paper lacks the other 1" in summary
    assert pairs == [
        "45 views, 70 dB: TV leads FBPconv in SNR by 1.00 dB; in the paper it trails by 1.98 dB.",
        "45 views, 70 dB: TV leads RPGD in SNR by 0.50 dB; in the paper it trails by 2.74 dB.",
    ]


def test_differences_are_paired_by_slice_and_an_oracle_is_never_bold():
    scores = {"tv": [10.0, 20.0, 30.0], "tv_oracle": [40.0, 40.0, 40.0], "rpgd": [13.0, 21.0, 29.0]}
    snr, leads, *_ = tables(results_of({Condition(60): scores}))
    assert snr.rows == [["60", "no noise", "20.00", "40.00", "21.00"]]
    assert snr.bold == {(0, 4)}
    assert leads.rows[1][2:] == ["TV", "+1.00", "2.00", "-1.00", "+3.00", "2 of 3"]


def test_text_stays_text_in_markdown_and_latex():
    table = Table("a_b", ["x|y"], [["<i>\n{50%}\\"]], bold={(0, 0)})
    text = markdown([table], {"Notes": ["[a](b) *c*"]})
    assert all(part in text for part in (r"## a\_b", r"x\|y", r"**\<i\> {50%}\\**", r"- \[a\](b) \*c\*"))
    assert r"\textbf{\textless{}i\textgreater{} \{50\%\}\textbackslash{}} \\" in latex([table])
