"""Lists of symbols, as people and their programs save them."""

import pytest

from ppmlink import InputError
from ppmlink.recordings.formats.symbol_lists import parse_symbols

SYMBOLS = [19, 0, 9, 16, 31, 3]


def rows(form, first=0):
    return "".join(form.format(place, s) + "\n" for place, s in enumerate(SYMBOLS, first))


@pytest.mark.parametrize(
    "text",
    [
        ",symbol\n" + rows("{},{}"),
        ",0\n" + rows("{},{}", first=7),
        '"","x"\n' + rows('"{}",{}', first=1),
        "   sent\n" + rows("{}    {}"),
        "time,symbol\n" + rows("{}.5,{}"),
        "frame,symbol,\n" + rows("{},{},"),
        "Run 7, second try\n\nsymbol\n" + rows("{1},00"),
        "# from np.savetxt\n" + rows("{1:.18e}"),
        ",0,1\n0,19,0\n1,9,16\n2,31,3\n",
        "19 0 9  # the first three\n16; 31; 3",
        "[19, 0, 9, 16, 31, 3]",
    ],
)
def test_only_the_symbols_are_read(text):
    assert parse_symbols(text, 32) == SYMBOLS


def test_unnamed_row_numbers_are_dropped_only_if_they_cannot_be_symbols():
    assert parse_symbols("0,1\n1,3\n2,0\n3,2\n4,2\n", 4) == [1, 3, 0, 2, 2]
    with pytest.raises(InputError, match="row numbers"):
        parse_symbols(rows("{},{}"), 32)


@pytest.mark.parametrize(
    "text",
    [
        "1 2.5 3",
        "1\nx\n3",
        "1 2 l 4\n5 6",
        "-1\n2",
        "a,b\n1,2\n3,4",
        ",s\n0,1\n1,\n2,3",
        "s\nNaN\n1",
        "s\n#DIV/0!\n1",
        's\n""\n1',
        ",s\n0,\n1,",
        "frame,symbol\n0,7\n1,\n2,3",
        "frame,symbol\n0,\n1,",
        "time;symbol;note\n10;7\n20;3",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse_symbols(text, 32)
