import numpy as np
import pytest

from projnet.errors import InputError
from projnet.io.text import decode
from projnet.problems.ct.scans.angles import Angles, parse_angles

ANGLES = [0, 22.5, 45, 67.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0\n22.5\n45\n67.5\n",
        "0,22.5,45,67.5",
        "0, 22.5, 45, 67.5,",
        "0 22,5 45 67,5",
        "0;22,5;45;67,5\r\n",
        "Winkel (°)\r\n0\r\n22,5\r\n45\r\n67,5\r\n\r\n",
        "0,0\r22,5\r45,0\r67,5",
        "# by hand\n0°\n22.5°\n45 deg\n67.5°  # last",
        "Scan of 3 May, 4 views\n\nview,angle\n1,0\n2,22.5\n3,45\n4,67.5",
        "Views: 4\n0\n22.5\n45\n67.5",
        ",0\n0,0\n1,22.5\n2,45\n3,67.5",
        "sep=;\ntheta;time\n0;1\n22,5;2\n45;3\n67,5;4\n;\n",
        '"0","22,5","45","67,5"',
        "angle\t0\t2.25e1\t+45\t6,75E+01",
        "[ 0.  22.5\n 45.  67.5]",
    ],
)
def test_lists_as_people_save_them(text, encoding):
    assert parse_angles(decode(text.encode(encoding)), "a.txt").values.tolist() == ANGLES


def test_whole_numbers_in_a_table_are_not_decimal_commas():
    assert parse_angles("index,angle\n0,0\n1,45\n2,90", "a.csv").values.tolist() == [0, 45, 90]
    assert parse_angles("0,45,90", "a.csv").values.tolist() == [0, 45, 90]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n1,45\n2,90", "decimal comma"),
        ("0\n10\n2O\n30", "line 3"),
        ("0\nnan\n30", "line 2"),
        ("angle\nNaN\n10\n30", "line 2"),
        ("view,angle\n1,\n2,\n3,", "line 2: a blank is not an angle"),
        ("view;value\n1;\n2;\n3;", "2 headings"),
        ("angle\n", "no angles"),
        ("0;5\n10;7\n20;9", "2 columns"),
        ("angle;time\n0;5\n;7\n20;9", "line 3"),
    ],
)
def test_doubtful_lists_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_angles(text, "a.txt")


def test_the_unit_comes_from_the_user_then_the_header_then_the_span():
    listed = parse_angles("theta [rad]\n0\n5\n10", "a.txt")
    assert listed.radians()[0].tolist() == [0, 5, 10]
    assert listed.radians("deg")[0] == pytest.approx(np.radians([0, 5, 10]))
    assert Angles(np.linspace(0, 179, 9), None, "a").radians()[1] == "deg"
    assert Angles(np.linspace(0, 2 * np.pi, 9), None, "a").radians()[1] == "rad"


@pytest.mark.parametrize(("span", "unit"), [(12.5, None), (3.1, "deg")])
def test_a_doubtful_unit_names_its_key(span, unit):
    with pytest.raises(InputError, match=r"scan\.angle_unit"):
        Angles(np.linspace(0, span, 9), unit, "a").radians()


@pytest.mark.parametrize(
    "text",
    [
        "frame,angle,note\n0,-3,\n1,4.5,\n2,12,\n",
        "frame;angle;note;exposure\n0;-3;;2\n1;4,5;refill;2\n2;12;;\n",
        "file\tangle\tshutter\n\tdeg\t\na.tif\t-3\topen\nb.tif\t4.5\topen\nc.tif\t12\topen\n",
        "dose,tilt\n3,-3\n6,4.5\n9,12\n",
        "# degrees\n[-3, 4.5,\n 12]\n",
    ],
)
def test_other_columns_and_comments_do_not_move_the_angles(text):
    assert parse_angles(text, "a").values.tolist() == [-3, 4.5, 12]


@pytest.mark.parametrize("cell", ["#N/A", "(3.0)", "3.0-", "null"])
def test_a_spoilt_first_angle_is_no_title(cell):
    with pytest.raises(InputError, match=r"line 2: .* is not an angle"):
        parse_angles(f"theta\n{cell}\n4.5\n12\n", "a")


@pytest.mark.parametrize("text", ["#DIV/0!\n4.5\n12", "#WERT!;4,5;12", "#N/A,0\n2,4.5\n3,12", "#####,0\n2,4.5\n3,12"])
def test_a_spreadsheets_error_in_the_first_cell_is_no_comment(text):
    with pytest.raises(InputError, match=r"line 1: '#.*' is not an angle"):
        parse_angles(text, "a")


@pytest.mark.parametrize(
    "text",
    [
        "view,angle\n1,0\n2,22.5\n3,45\n4,67.5\nTotal,135\n",
        "view;angle\n1;0\n2;22,5\n3;45\n4;67,5\n;\nSum;135\nMean;33,75\n",
        "angle,note\n0,\n22.5,\n45,\n67.5,\n135,total\n",
        "0\n22.5\n45\n67.5\nTotal: 135\n",
    ],
)
def test_labelled_totals_are_left_out_with_a_notice(text, caplog):
    assert parse_angles(text, "a").values.tolist() == ANGLES
    assert "row of totals" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "view,angle\n1,0\n2,45\n3,90\n,135\n",
        "view,angle\n1,0\n2,45\n3,90\nAll,135\n",
        "1,0\n2,45\n3,90\n4,135\n,270\n",
        "file\tangle\na.tif\t0\nb.tif\t45\nc.tif\t90\n\t45\n",
        "0\n45\n90\n135\n270\n",
        "view,angle\n1,0\n2,45\n3,90\nSubtotal,135\n4,135\n",
    ],
)
def test_other_totals_stop_at_their_line(text):
    with pytest.raises(InputError, match="line 5"):
        parse_angles(text, "a")


@pytest.mark.parametrize("text", ["-2\n1\n4\n7\n10", "angle,mode\n-2,sum\n1,sum\n4,sum\n7,sum\n10,sum"])
def test_an_angle_that_looks_like_a_total_is_kept(text):
    assert parse_angles(text, "a").values.tolist() == [-2, 1, 4, 7, 10]


def test_a_title_that_may_be_an_angle_is_named(caplog):
    assert parse_angles("about -45\n0\n45", "a").values.tolist() == [0, 45]
    assert "line 1: 'about -45' is left out" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32", "cp1252"])
def test_a_degree_sign_gives_the_unit_in_any_encoding(encoding):
    assert parse_angles(decode("0\u00b0\n1\u00b0\n2\u00b0".encode(encoding)), "a").unit == "deg"
