import warnings

import pytest
from matplotlib.figure import Figure

from ppmlink.reports.plotting import save_figure


def titled(title):
    figure = Figure(figsize=(2, 1))
    return figure, figure.suptitle(title)


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_chinese_and_japanese_give_no_warning(tmp_path, suffix):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        save_figure(titled("距离 きょり")[0], tmp_path / f"plot.{suffix}")
    assert [str(warning.message) for warning in caught if "font" in str(warning.message)] == []


def test_another_font_draws_what_the_usual_one_lacks(tmp_path):
    figure, title = titled("\N{MATHEMATICAL SCRIPT CAPITAL A}")  # in matplotlib's STIX fonts
    save_figure(figure, tmp_path / "plot.png")
    assert len(title.get_fontfamily()) == 2
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Glyph")
        figure.savefig(tmp_path / "again.png")
