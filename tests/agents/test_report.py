import csv
import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
from agents.plots.learning import learning_curve
from agents.scoring.suite import records, results
from agents.scoring.suite.layouts import overall
from agents.scoring.suite.report import OURS, report
from agents.scoring.suite.tracks import PROBLEMS, TRACKS
from agents.support.latex import escaped
from benchmarks import entries, leaderboard
from probe_env import InstanceError
from tests.marks import slow

SAMPLE = Path(__file__).parents[1] / "data" / "release-1.2" / "benchmark-greedy.json"


def copied(source, path, problems=PROBLEMS, **header):
    record = json.loads(source.read_text()) | header
    record["rows"] = [row for row in record["rows"] if row["problem"] in problems]
    path.write_text(json.dumps(record))
    return path


@pytest.fixture(scope="module")
def ours():
    return report(by="track")


@pytest.mark.parametrize("path", sorted(OURS.glob("*.json")), ids=lambda path: path.stem)
def test_a_stored_file_keeps_its_ratios_and_has_geometric_ones(path):
    record = records.read(path)
    for stored, row in zip(record["rows"], results.table_of(record).itertuples(), strict=True):
        for name in "ratio", "ratio_low", "ratio_high", "least_ratio", "bound_ratio", "proved":
            assert getattr(row, name) == pytest.approx(stored[name]), name
        if min(stored["ratios"]) > 0.01:  # the first format rounds them to six decimals
            seeds = np.array(stored["seed_objectives"] or [stored["objectives"]])
            ratios = seeds / stored["objectives"] * stored["ratios"]
            assert row.geometric == pytest.approx(stats.gmean(ratios, axis=None), rel=1e-5)


def test_files_of_one_name_are_one_entry_and_a_short_run_ranks_below_the_full_ones(tmp_path):
    halves = [
        copied(SAMPLE, tmp_path / f"{half}.json", PROBLEMS[half::2], name="mine") for half in (0, 1)
    ]
    table = report(halves, ours=["metamin@inf", "metamin"])
    assert overall(table)["entry"].tolist() == ["metamin", "mine", "metamin@inf"]
    mean, *problems = table.query("entry == 'mine'")["geometric"]
    assert mean == pytest.approx(stats.gmean(problems))
    assert table.attrs["markdown"].count("†") == 5 + 1
    assert set(report(halves[0])["problem"]) == {"mean", *PROBLEMS[::2]}
    assert overall(report(halves[0], problems=PROBLEMS, ours=[])).empty
    assert set(report(SAMPLE, ours="greedy")["entry"]) == {"greedy", "greedy (yours)"}
    with pytest.raises(InstanceError, match="mine has two results for small MinEl"):
        report([*halves, halves[0]])


def test_results_break_down_by_family():
    table = report(tracks=["large", "shift"], problems=PROBLEMS[0], ours=["greedy"], by="family")
    found = table.query("problem == 'mean'").set_index(["track", "family"])["geometric"]
    rows = {records.key_of(row): row for row in records.read(OURS / "greedy.json")["rows"]}
    large, shift = (rows[track, PROBLEMS[0]]["ratios"] for track in ("large", "shift"))
    assert found["large", "heavy_tail"] == pytest.approx(stats.gmean(large[1::4]))
    assert found["shift", "wide_costs"] == pytest.approx(stats.gmean(shift[2::3]))


def test_names_stay_text_and_nothing_is_imported(cli, tmp_path):
    names = ["$x^$", "_mine", "a`b", "two\nlines", "[1] 5% --R&D\\", "=1|2", "absent:module"]
    files = [copied(SAMPLE, tmp_path / f"{i}.json", name=name) for i, name in enumerate(names)]
    table = report(files, ours=[])
    for text in r"| \$x^\$ |", r"| \_mine |", r"| a\`b |", r"| two\\nlines |", r"| =1\|2 |":
        assert text in table.attrs["markdown"]
    for text in r"\$x\textasciicircum{}\$ &", r"{[}1{]} 5\% -{}-R\&D\textbackslash{} &", r"\_mine":
        assert f"\n{text}" in table.attrs["latex"]
    assert table.attrs["latex"].isascii()
    assert cli("report", *files, "--ours", "--latex")[1] == table.attrs["latex"]
    rows = csv.DictReader(io.StringIO(cli("report", files[5], "--ours", "--csv")[1]))
    assert next(rows)["entry"] == "'=1|2"
    ranking, spend = agents.plots.ranking(table), agents.plots.objective_against_spend(table)
    assert len(ranking.axes[0].get_yticklabels()) == len(spend.legends[0].texts) == len(names)
    assert ranking._repr_png_()
    assert spend._repr_png_()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ε-greedy", r"$\varepsilon$-greedy"),
        ("TD(λ), β≤∞", r"TD($\lambda$), $\beta$$\le$$\infty$"),
        ("ΔΑ", r"$\Delta$A"),
        ("Erdo\u030bs µ²", r"Erd\H{o}s $\mu$\textsuperscript{2}"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_latex_spells_out_what_is_not_ascii(name, expected):
    assert escaped(name) == expected


@slow
def test_the_latex_of_all_tracks_is_one_box_with_a_line_for_each_entry():
    table = report()
    *body, caption = table.attrs["latex"].splitlines()
    assert caption.startswith(r"% \caption{Geometric mean")
    assert all(line and r"\par" not in line for line in body)
    assert sum(line.endswith(r"\\[2pt]") for line in body) == table["entry"].nunique()
    assert "Min-Element" in report(tracks=["adaptive"]).attrs["latex"]


@slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_pdflatex_sets_every_table_within_the_page(tmp_path):
    letters = "".join(map(chr, [*range(0x21, 0x180), *range(0x370, 0x400)])) + "中😀ệ"
    names = ["ε-greedy", "a long name " * 9, *re.findall(".{1,40}", letters)]
    files = [copied(SAMPLE, tmp_path / f"{i}.json", name=name) for i, name in enumerate(names)]
    tables = report(), report(tracks=["huge"]), report(by="family"), report(files, ours=[])
    body = ""
    for place, text in enumerate(table.attrs["latex"] for table in tables):
        (tmp_path / f"{place}.tex").write_text(text)
        caption, included = text.splitlines()[-1].removeprefix("% "), rf"\input{{{place}}}"
        body += rf"{included}\par\resizebox{{5cm}}{{!}}{{{included}}}\par"
        body += rf"\begin{{table}}\centering{included}{caption}\end{{table}}\clearpage"
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(rf"{start}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    log = (tmp_path / "paper.log").read_text("latin-1")
    assert done.returncode == 0, log
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)


def test_figures_embed_truetype_and_keep_a_name_with_an_underscore(tmp_path):
    table = report(copied(SAMPLE, tmp_path / "a.json", name="_mine"), ours=[])
    curve = learning_curve([{"steps": 0, "ratio": 2}], {"_mine": {"ratio": 1}}, "optimum")
    for figure in agents.plots.objective_against_spend(table), curve:
        assert figure.legends[0].texts[-1].get_text().startswith("_mine")
        figure.savefig(tmp_path / "a.pdf")
        data = (tmp_path / "a.pdf").read_bytes()
        assert (b"/FontFile2" in data, b"/Type3" in data) == (True, False)


def test_the_command_prints_a_table_and_draws_a_figure(answer, mistake, tmp_path):
    rows = answer("report", SAMPLE, "--ours", "lookahead", "--figure", tmp_path / "a.pdf")
    assert (rows[0]["entry"], rows[0]["problem"], len(rows)) == ("lookahead", "mean", 10)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert "did you mean 'greedy'" in mistake("report", "--ours", "gredy")
    assert "ends in one of" in mistake("report", SAMPLE, "--figure", tmp_path / "a.doc")
    assert "not allowed with" in mistake("report", "--csv", "--latex")


@pytest.mark.parametrize(
    ("paid", "words"),
    [
        (0.5, "matches it at a limit of 2, where it pays 0.50 and"),
        (0.3, "matches it at a limit of 3, where it pays 0.20 and"),
        (0.1, "does not match it at a limit of 3"),
    ],
)
def test_the_sentence_names_the_least_limit_that_matches_metamin(paid, words):
    rows = [(leaderboard.AGENT, *pair) for pair in ((3, 0.2), (1, 1.1), (2, 0.5))]
    rows.append((leaderboard.METAMIN, np.inf, paid))
    table = pd.DataFrame(rows, columns=["policy", "augmentation", "geometric"])
    table = table.assign(entry=table["policy"], track="large", problem="mean", short=False)
    assert words in leaderboard.against_metamin(table.assign(spend=1, largest_spend=2), "large")


def test_the_papers_policies_and_search_have_a_row_on_every_track(ours):
    for entry in "metamin", "metamin@inf", "threshold", "all_thresholds@inf", "search":
        assert set(ours[(ours["entry"] == entry) & (ours["problem"] == "mean")]["track"]) == set(
            TRACKS
        )
        assert not list(entries.commands([entry], TRACKS))


def test_the_leaderboard_is_current_and_short(ours):
    page = leaderboard.page(ours)
    assert leaderboard.PAGE.read_text(encoding="utf-8") == page
    assert leaderboard.README.read_text(encoding="utf-8") == leaderboard.readme(ours)
    assert len(page.split()) < 1300
