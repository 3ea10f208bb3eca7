import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from scipy import stats

import bayes_engine as be
from bayes_engine.report import fonts

LIVES = {"左发": stats.norm(50, 5), "エンジン": stats.norm(20, 5)}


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
    builder.setupNameTable({"familyName": fonts.FALLBACKS[-1], "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_system_font_draws_the_letters_that_matplotlibs_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    font_manager.fontManager.addfont(font_of_triangles("".join(LIVES), tmp_path / "triangles.ttf"))
    with warnings.catch_warnings(action="error"):
        assert be.plot(be.critical_zone(LIVES)).png()


def test_without_one_there_is_a_warning(monkeypatch):
    monkeypatch.setattr(fonts, "FALLBACKS", ("No such font",))
    with pytest.warns(UserWarning, match="missing from font"):
        be.plot(be.critical_zone(LIVES)).png()
