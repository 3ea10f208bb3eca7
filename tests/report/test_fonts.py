import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from scipy import stats

import bayes_engine as be
from bayes_engine.report import fonts, style

LIVES = {"左发": stats.norm(50, 5), "エンジン": stats.norm(20, 5)}


@pytest.fixture
def system(monkeypatch):
    """The list of the system's fonts, which starts empty."""
    paths = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._warn.cache_clear()
    fonts._wide_fonts.cache_clear()
    yield paths
    fonts._wide_fonts.cache_clear()


def font_of_triangles(letters, path):
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    pen.lineTo((500, 800))
    pen.lineTo((900, 0))
    pen.closePath()
    builder, names = FontBuilder(1000), [".notdef", "triangle"]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 100)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_system_font_draws_the_letters_that_matplotlibs_lacks(system, tmp_path, monkeypatch):
    system.append(font_of_triangles("".join(LIVES), tmp_path / "triangles.ttf"))
    monkeypatch.setattr(style.PlotFigure, "draw", Figure.draw)  # so that Matplotlib tells of any letter that it lacks
    with warnings.catch_warnings(action="error"):
        assert be.plot(be.critical_zone(LIVES)).png()


def test_without_one_there_is_one_warning(system):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            be.plot(be.critical_zone(LIVES)).png()
    assert len(caught) == 1 and "Noto Sans CJK" in str(caught[0].message)
