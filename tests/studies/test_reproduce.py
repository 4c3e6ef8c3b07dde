import base64
import math
import re

import pytest

from optoloop import InvalidInput
from optoloop.studies import reproduce as machinery
from optoloop.studies.claims import Claim, Drawing, Findings, Job, Paper, Span, Study, near
from optoloop.studies.reproduce import find_papers, reproduce
from optoloop.studies.reproduce._report import ours_text, span_text
from optoloop.studies.runner import Failure, Runner
from study_support import cli


def roots(full):
    return {number: Job(math.sqrt, (number,)) for number in ((4, 9, 16) if full else (4, 9))}


def assess_roots(results):
    claims = [
        Claim("Root of 4 <b>|x|</b>", results[4], near(2, 0.1), "about 2"),
        Claim("Root of 9", results[9], near(4, 0.1), "4", near(3, 0.1), "The paper squares it wrongly."),
        Claim("Count", len(results), reference=Span(2, 3)),
    ]
    return Findings(
        claims, [Drawing("Fig. 1", "Roots", lambda figure: figure.subplots().plot(list(results)))]
    )


def paper(*studies):
    return {"made": Paper("A paper", "Its citation", studies)}


GOOD = Study("Roots", roots, assess_roots)


@pytest.fixture(scope="module")
def runner():
    with Runner(1) as shared:
        yield shared


def test_a_report_stands_alone(runner):
    report = reproduce(paper(GOOD), runner, full=True)
    assert report.counts == {"reproduced": 1, "holds": 1, "differs": 1, "unexpected": 0, "failed": 0}
    assert report.passed
    assert [claim["ours"] for claim in report.as_dict()["papers"][0]["studies"][0]["claims"]] == [2, 3, 3]
    page = report.html()
    assert "&lt;b&gt;" in page
    assert "The paper squares it wrongly." in page
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    [image] = [link for link in links if not link.startswith("#")]
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert all(f'id="{link[1:]}"' in page for link in links if link != image)
    markdown = report.markdown()
    assert "| Root of 9 | 4 (3.9 to 4.1) | 3 | 2.9 to 3.1 | differs |" in markdown
    assert r"\|x\|" in markdown
    assert "- **Root of 9.** The paper squares it wrongly." in markdown


def test_no_failure_loses_the_rest(runner):
    broken = Findings([Claim("Kept", 1, Span(1, 1))], [Drawing("Fig. 2", "", lambda figure: 1 / 0)])
    chosen = paper(
        Study("A job", lambda full: {"minus": Job(math.sqrt, (-1,))} | roots(full), assess_roots),
        Study("The plan", lambda full: 1 / 0, assess_roots),
        Study("The assessment", roots, lambda results: results["absent"]),
        Study("A drawing", lambda full: {}, lambda results: broken),
        GOOD,
    )
    report = reproduce(chosen | {"other": Failure("It did not import.")}, runner)
    assert (report.counts["failed"], report.counts["reproduced"], report.passed) == (5, 2, False)
    for text in (report.html(), report.markdown()):
        assert all(words in text for words in ("job minus", "ValueError", "KeyError", "did not import"))


def test_ctrl_c_keeps_the_studies_that_finished(runner):
    def interrupt(stage, done, total):
        if done == 3:
            raise KeyboardInterrupt

    report = reproduce(paper(GOOD, GOOD), runner, progress=interrupt)
    assert (report.interrupted, report.counts["reproduced"], report.counts["failed"]) == (True, 1, 1)


def test_an_unexpected_verdict_exits_with_1(capsys, tmp_path, monkeypatch):
    odd = Study("Odd", lambda full: {}, lambda results: Findings([Claim("One is two", 1.0, near(2, 0.1))]))
    monkeypatch.setattr(machinery, "find_papers", lambda names: paper(odd))
    ran = cli(capsys, "reproduce", "--out", tmp_path / "r.html", "--markdown", tmp_path / "claims.md")
    assert ran.code == 1
    assert "One is two: 1, against 1.9 to 2.1" in ran.out
    assert "unexpected" in (tmp_path / "claims.md").read_text(encoding="utf-8")


def test_a_real_study(runner):
    found = find_papers(["Magnasco"])["magnasco"]
    [study] = [each for each in found.studies if each.assess.__module__.endswith("integrators")]
    report = reproduce({"magnasco": found._replace(studies=[study])}, runner)
    assert report.passed
    assert report.counts["holds"] and "<img" in report.html()


def test_an_unknown_paper_is_refused():
    with pytest.raises(InvalidInput, match="Did you mean 'levina'"):
        find_papers(["levine"])


def test_a_value_is_shown_finely_enough_to_agree_with_its_verdict():
    assert ours_text(Claim("", -0.00871806779123, reference=near(-0.008718067788, 1e-10))) == "-0.00871806779"
    assert ours_text(Claim("", 0.5000004, Span(high=0.5))) == "0.5000004"
    assert span_text(near(0.1 + 0.2, 0.01)) == "0.29 to 0.31"
