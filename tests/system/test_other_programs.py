"""Against R's spc, and through LaTeX and Jupyter."""

import subprocess

import pytest

import steinsim
from steinsim.display.tables.latex_text import latex_text
from steinsim.display.tables.rounding import rounded
from tests.support import ROOT, study

pytestmark = pytest.mark.system


def output_of(*command, **options):
    finished = subprocess.run(
        [*map(str, command)], capture_output=True, encoding="utf-8", errors="replace", **options
    )
    assert finished.returncode == 0, finished.stdout[-2000:] + finished.stderr[-2000:]
    return finished.stdout


@pytest.mark.parametrize(
    ("mu0", "lam", "limit", "mu"),
    [
        (2, 0.1, 0.877, 2),
        (2, 0.1, 0.877, 1.5),
        (5, 0.1, 1.388, 5.25),
        (20, 0.27, 5.863826, 18),
        (4, 0.05, 0.8, 4),
        (10, 0.4, 4.7, 13),
    ],
)
def test_the_exact_ewma_against_spc(mu0, lam, limit, mu):
    factor = limit / (lam * mu0 / (2 - lam)) ** 0.5
    theirs = float(
        output_of(
            "Rscript",
            "-e",
            f"cat(spc::pois.ewma.arl({lam}, {factor}, {factor}, {mu0}, {mu0}, {mu}, N=1001))",
        )
    )
    ours = steinsim.arl(f"poi(mu={mu0})", "ewma", limit, f"poi(mu={mu})", lam=lam, exact=True)[
        "arl"
    ]
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_latex_tables_compile(rich_store, run, tmp_path):
    fields = study(chart="stein(pmf_shift)", shift=[-0.5, 0])
    steinsim.merge([rich_store], tmp_path / "store.zarr")
    store = run(fields | {"cap": 2000, "grids": {"a_b-c": fields["grids"]["g"]}})
    (tmp_path / "tables.tex").write_text(
        steinsim.tables(store, format="latex", standalone=True), encoding="ascii"
    )
    assert "Overfull" not in output_of(
        "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex", cwd=tmp_path
    )
    cell = steinsim.select(steinsim.open_store(store, "a_b-c"), shift=0)
    assert rounded(cell.arl.item(), cell.se.item()) in output_of(
        "pdftotext", tmp_path / "tables.pdf", "-"
    )


def compiled(latex, folder):
    """The text of the PDF. The second pass reads what the first wrote of the captions."""
    (folder / "text.tex").write_text(latex, encoding="utf-8")
    for _ in range(2):
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "text.tex"]
        done = subprocess.run(command, cwd=folder, capture_output=True)
        assert done.returncode == 0, (folder / "text.log").read_text(encoding="latin-1")[-1500:]
    return output_of("pdftotext", folder / "text.pdf", "-")


def test_a_title_of_any_characters_compiles(run, tmp_path):
    store = run(study(title="α ≠ β₂ at 5% & $3 in Zürich, 東京 \\end{table}"))
    text = compiled(steinsim.tables(store, float=True, standalone=True), tmp_path)
    shown = "".join(text.split())
    assert all(each in shown for each in ("α", "β2", "5%&$3", "[U+6771][U+4EAC]", "end{table}"))


def test_every_character_compiles_in_a_caption(tmp_path):
    codes = [*range(0x3400), *range(0xFB00, 0x10000), *range(0x1D400, 0x1D800), 0x1F600]
    accented = [base + chr(accent) for base in "a%$\\{α₂ <" for accent in range(0x300, 0x370)]
    letters = [*map(chr, codes), *accented]
    captions = ("".join(letters[at : at + 100]) for at in range(0, len(letters), 100))
    body = "".join(
        f"\\begin{{table}}\\caption{{{latex_text(each)}}}\\end{{table}}\\clearpage\n"
        for each in captions
    )
    document = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    assert "[U+1F600]" in compiled(document, tmp_path)
    assert "Missing character" not in (tmp_path / "text.log").read_text(encoding="latin-1")


@pytest.mark.parametrize(
    "notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_runs(notebook, tmp_path):
    import nbclient
    import nbformat

    book = nbformat.read(notebook, 4)
    assert not any(cell.get("outputs") for cell in book.cells)
    steinsim.examples(tmp_path)
    nbclient.execute(book, cwd=tmp_path / "notebooks", timeout=600)
    assert any(
        "holoviews" in kind
        for cell in book.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    )
