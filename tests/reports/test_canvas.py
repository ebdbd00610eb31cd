import pytest
from fontTools.subset import Options

from alphasieve.reports import canvas


def test_a_pdf_embeds_its_font_and_other_code_finds_fonttools_as_it_was(tmp_path):
    usual = Options().drop_tables
    canvas.render(lambda ax: ax.set_xlabel("α"), tmp_path / "figure")
    assert b"/FontFile2" in (tmp_path / "figure.pdf").read_bytes()
    assert Options().drop_tables == usual


@pytest.mark.parametrize("private", [{}, {"_drop_tables_default": ("DSIG",)}])
def test_figures_are_saved_when_fonttools_private_list_is_gone(tmp_path, monkeypatch, private):
    made = []

    def public_options(**keywords):
        made.append(Options(**keywords))
        return made[-1]

    vars(public_options).update(private)
    monkeypatch.setattr("fontTools.subset.Options", public_options)
    canvas.render(lambda ax: ax.set_xlabel("α"), tmp_path / "figure")
    assert b"/FontFile2" in (tmp_path / "figure.pdf").read_bytes()
    assert "GPOS" not in made[0].drop_tables
