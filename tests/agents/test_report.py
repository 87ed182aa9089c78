import csv
import io
import json
import re
import shutil
import subprocess
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
from agents.plots.learning import learning_curve
from agents.scoring.suite import records, results
from agents.scoring.suite.layouts import overall
from agents.scoring.suite.report import OURS, report
from agents.scoring.suite.tracks import PROBLEMS, cell_of
from agents.support.latex import escaped
from benchmarks import entries, leaderboard, recipes, rivalry, timing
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


@slow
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


def rivals(paid):
    """Two shipped agents and MetaMin. The ladder agent fails on the first problem."""
    ratios = {("pretrained-ladder", 2): 0.5, ("pretrained-ladder", 3): 0.2}
    ratios |= {("pretrained-state+search", 2): 0.6, ("pretrained-state+search", 3): 0.15}
    ratios |= {("metamin", 2): 0.55, ("metamin", 3): 0.1}
    rows = [
        {"entry": f"{policy}@{limit}", "policy": policy, "augmentation": limit, "problem": problem}
        | {"geometric": 9 if (policy, problem) == ("pretrained-ladder", PROBLEMS[0]) else ratio}
        | {"spend": 4 if problem == PROBLEMS[1] and limit < np.inf else min(limit, 3.5)}
        for (policy, limit), ratio in (ratios | {("metamin", np.inf): paid}).items()
        for problem in ("mean", *PROBLEMS)
    ]
    same = {"track": "large", "family": "all", "short": False, "caution": None, "largest_spend": 7}
    return pd.DataFrame(rows).assign(**same)


@pytest.mark.parametrize(
    ("paid", "words", "matched", "cheaper"),
    [
        (0.495, "Limited to 2, `pretrained-ladder` scores 0.50 (2.0)", 3, 2),
        (0.3, "Limited to 3, `pretrained-state+search` scores 0.15 (3.0)", 4, 3),
        (0.1, "Limited to 3, `pretrained-state+search` scores 0.15 (3.0)", 0, 0),
    ],
)
def test_the_claim_is_about_the_agent_that_matches_metamin_first(paid, words, matched, cheaper):
    found = rivalry.matches(rivals(paid), "large")
    assert [one.agent["augmentation"] for one in found] == [2, 3]
    assert [one.alike["entry"] for one in found] == ["metamin@2", "metamin@3"]
    assert [one.beaten for one in found] == ([3, 0] if "ladder" in words else [0, 0])
    best = rivalry.best(found)
    assert (best.matched, best.cheaper) == (matched, cheaper)
    assert words in leaderboard.claim(best)
    assert f"on {matched} of the 4 problems" in leaderboard.claim(best)


@slow
def test_the_ranking_separates_good_entries_beside_very_bad_ones(ours):
    axes = agents.plots.ranking(ours[ours["track"] == "adaptive"]).axes[0]
    to_share = axes.transData + axes.transAxes.inverted()
    good, fair, worst = to_share.transform([(1.05, 0), (1.5, 0), (30_000, 0)])[:, 0]
    assert fair - good > 0.15
    assert worst < 1


def test_a_run_is_timed_across_an_interruption_but_not_across_a_kill(tmp_path, monkeypatch):
    def interrupted(problem, out, **_):
        out.mkdir()
        (out / "run.json").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(recipes, "RUNS", tmp_path)
    monkeypatch.setattr(recipes, "TRAINING_SECONDS", tmp_path / "seconds.json")
    monkeypatch.setattr(recipes, "time", Mock(process_time=count(0, 120).__next__))
    monkeypatch.setattr(recipes, "agents", Mock(train=interrupted))
    cell = cell_of("adaptive", PROBLEMS[0])
    assert recipes.training_time("state", "adaptive") is None
    for seed in 0, 1:
        with pytest.raises(KeyboardInterrupt):
            recipes.trained("state", cell, seed)
    for _ in range(2):  # a finished run is not timed again
        recipes.trained("state", cell, 0)
        assert recipes.training_time("state", "adaptive") == "4 min"
    (tmp_path / f"state-adaptive-{PROBLEMS[0]}-1" / "clock.json").unlink()  # as a kill leaves it
    recipes.trained("state", cell, 1)
    assert recipes.training_time("state", "adaptive") is None


def test_every_planned_row_is_stored_under_its_name(ours):
    for row in entries.ROWS:
        tracks = set(overall(ours).query("entry == @row.name")["track"])
        assert tracks == set(row.tracks), row.name
        assert records.read(row.path)["name"] == row.name
        assert timing.microseconds_alone(row.name) > 0


@slow
def test_the_leaderboard_is_current_and_short(ours):
    page = leaderboard.page(ours)
    assert leaderboard.PAGE.read_text(encoding="utf-8") == page
    assert leaderboard.README.read_text(encoding="utf-8") == leaderboard.readme(ours)
    assert len(page.split()) < 1600
    assert leaderboard.headline(ours).count("|\n") <= 2 + 7
