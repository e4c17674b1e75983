"""The README's and the docs' examples, run in order on short budgets."""

import dataclasses
import doctest
import importlib
import inspect
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import macenv
from macenv_agents import PathwiseRecipe, PPORecipe, SACRecipe
from macenv_agents.sweep.plan import read_plan
from macenv_agents.training import loop

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_RUN = [ROOT / "CONTRIBUTING.md", ROOT / "docs/notebook.ipynb"]
MAIN_NAMES = """Scenario evaluate as_agent as_team parallel_vector_env optimum make_agent compare
LearningCurve"""
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", re.MULTILINE)
SHORTER = {"paper": " --max-users 1 --episodes 100"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, cli, trace_file, in_process, monkeypatch):
    make_learner = loop.make_learner
    monkeypatch.setattr(
        loop,
        "make_learner",
        lambda scenario, recipe, seed: make_learner(
            scenario, dataclasses.replace(recipe, steps=300), seed
        ),
    )
    monkeypatch.syspath_prepend(Path.cwd())
    text, names = page.read_text("utf-8"), {}
    for language, remark, code in BLOCK.findall(text):
        if remark.startswith("file="):
            Path(remark.removeprefix("file=")).write_text(code)
        elif language == "python" and remark != "untested":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                cli(line.removeprefix("macenv ") + SHORTER.get(line.split()[1], ""))


def prose(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return BLOCK.sub("", text)


def links(page):
    return [link for link in re.findall(r"\]\(([^)]+)\)", prose(page)) if "://" not in link]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", [*PAGES, *NOT_RUN], ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page():
    pages = {page.name for page in ROOT.glob("docs/*.md")} - {"index.md", "contributing.md"}
    assert pages <= set(links(ROOT / "docs/index.md"))


def test_the_ecosystem_page_lists_every_example():
    examples = {f"../examples/{path.name}" for path in ROOT.glob("examples/*.*")}
    assert examples <= set(links(ROOT / "docs/ecosystem.md"))


def public_docstrings():
    """Each public function and class of the modules that have an API page, by name."""
    for page in sorted(ROOT.glob("docs/api/*.rst")):
        module = importlib.import_module(page.stem)
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or inspect.isclass(thing):
                yield name, thing


def test_every_public_name_has_a_docstring_and_the_main_ones_an_example():
    found = {name: thing.__doc__ for name, thing in public_docstrings()}
    assert [name for name, text in found.items() if not text] == []
    assert [name for name in MAIN_NAMES.split() if ">>>" not in found[name]] == []


@pytest.mark.parametrize(
    "thing",
    [thing for _, thing in public_docstrings() if ">>>" in (thing.__doc__ or "")],
    ids=lambda thing: thing.__name__,
)
def test_a_docstrings_example_gives_what_it_shows(thing):
    """It starts with no names, so it can be pasted as it is."""
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, None)
    assert not doctest.DocTestRunner(verbose=False).run(test).failed


def test_the_recipes_are_documented():
    page = (ROOT / "docs/training.md").read_text("utf-8")
    for field in sum(map(dataclasses.fields, (PPORecipe, SACRecipe, PathwiseRecipe)), ()):
        assert f"`{field.name}`" in page


def test_the_readmes_headline_is_the_leaderboards():
    def cells(page):
        lines = [line for line in (ROOT / page).read_text("utf-8").splitlines() if line[:2] == "| "]
        rows = [line.strip("| ").split(" | ") for line in lines]
        return {
            (row[0], task): cell
            for row in rows
            if "±" in row[-1]
            for task, cell in zip(rows[0], row, strict=True)
        }

    headline = cells("README.md")
    assert len(headline) > 30
    assert headline.items() <= cells("docs/leaderboard-hard.md").items()


def test_the_citation_names_this_version():
    assert f"\nversion: {macenv.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(ROOT / "examples" / name))


def test_plain_sb3(monkeypatch, capsys):
    example("plain_sb3.py", monkeypatch, "2000")
    assert re.search(r"^PPO .*%", capsys.readouterr().out, re.MULTILINE)


def test_the_vector_loop_learns(monkeypatch, capsys):
    example("vector_loop.py", monkeypatch)
    assert float(re.search(r"^Linear .* ([\d.]+)%", capsys.readouterr().out, re.MULTILINE)[1]) > 95


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_the_video_is_recorded(monkeypatch):
    example("record_video.py", monkeypatch)
    assert Path("videos/dp-episode-0.mp4").stat().st_size > 10_000


def test_the_sb3_team_is_scored_as_a_plain_loop_plays_it(monkeypatch, capsys):
    names = example("team_sb3.py", monkeypatch, "2000")
    assert re.search(r"^mine .*%", capsys.readouterr().out, re.MULTILINE)
    env, model = macenv.parallel_env(names["scenario"]), names["model"]
    for episode, scored in enumerate(names["result"].evaluations["mine"].returns[:20]):
        (seen, _), earned = env.reset(seed=None if episode else 0), 0.0
        while env.agents:
            actions = {name: model.predict(seen[name], deterministic=True)[0] for name in seen}
            seen, rewards, *_ = env.step(actions)
            earned += rewards["user_0"]
        assert earned == pytest.approx(scored, rel=1e-5)


@pytest.mark.slow
def test_the_sb3_team_nears_the_team_optimum(monkeypatch):
    assert 0.97 < example("team_sb3.py", monkeypatch)["result"]["mine"].share_of_optimum < 1


def test_the_curriculum_plays_a_new_snr_in_each_episode(monkeypatch, capsys):
    example("curriculum.py", monkeypatch)
    assert len(set(re.findall(r"T=5, (\S+) dB", capsys.readouterr().out))) == 4


@pytest.mark.slow
def test_the_jax_loop_learns(python):
    printed = python((ROOT / "examples/jax_loop.py").read_text())
    assert float(re.search(r"^jax .*? ([\d.]+)%", printed, re.MULTILINE)[1]) > 98.5


def test_the_example_sweep_is_valid():
    assert len(read_plan(ROOT / "examples/channels.toml")) == 48
