from fontTools.subset import Options

from alphasieve.reports import canvas


def test_a_pdf_embeds_its_font_and_other_code_finds_fonttools_as_it_was(tmp_path):
    usual = Options().drop_tables
    canvas.render(lambda ax: ax.set_xlabel("α"), tmp_path / "figure")
    assert b"/FontFile2" in (tmp_path / "figure.pdf").read_bytes()
    assert Options().drop_tables == usual
