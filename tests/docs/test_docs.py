"""The docs' code runs and prints what they show, and their settings and links exist."""

import os
import re
import signal
import threading
import tomllib

import nbformat
import pytest

import pch
from pch.settings import keys, sweep
from tests.docs import notebook, pages
from tests.support import ENVIRONMENT, config, wait_for

SHORTENED = {
    "runs/coarsening": {"domain.length": [96, 96], "domain.cells": 96, "time.end": 500},
    "runs/cooling": {"time.end": 100},
    "pfhub1": {"time.end": 0.1},
    "pfhub2": {"time.end": 1e-4},
    "ternary": {"time.end": 20},
    "membrane": {"time.end": 2},
    "nucleation.toml": {"time.end": 10_000, "sweep.initial.seed": list(range(10))},
}


def each(some):
    return pytest.mark.parametrize("page", some, ids=lambda page: page.name)


def words(text):
    """Timings and rounding errors differ between machines, so numbers are left out."""
    return re.sub(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", "", text).split()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", re.sub("(?s)```.*?```", "", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each(pages.PAGES)
def test_links_and_settings(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)[^)]*\)", text):
        assert (target := page.parent / path if path else page).exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for code in re.findall(r"(?s)```toml\n(.*?)```", text):
        settings = tomllib.loads(code)
        assert sweep.read_axes(settings.pop("sweep", {})) | keys.flatten(settings)


def test_every_picture_is_shown():
    text = "".join(page.read_text() for page in pages.PAGES)
    images = (pages.ROOT / "docs" / "images").iterdir()
    assert [path.name for path in images if f"images/{path.name}" not in text] == []


@pytest.mark.slow
@each([page for page in pages.PAGES if pages.blocks(page)])
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    def briefly(config, *arguments, run=pch.run, **options):
        """These take up to half an hour to their end."""
        for name, changes in SHORTENED.items():
            options |= {"changes": changes} if name in str(config) else {}
        return run(config, *arguments, **options)

    monkeypatch.setattr(pch, "run", briefly, raising=False)
    for block, output, picture in pages.run(page, tmp_path):
        assert block["output"] is None or words(output) == words(block["output"])
        assert bool(picture) == bool(block["image"])


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_tables_pictures_and_animation(tmp_path):
    def kinds(book):
        outputs = [cell.get("outputs", ()) for cell in book.cells]
        return [{kind for one in some for kind in one.get("data", ())} for some in outputs]

    fresh = notebook.executed(tmp_path)
    assert kinds(fresh) == kinds(nbformat.read(notebook.PATH, 4))
    assert "data:image/gif" in nbformat.writes(fresh)
    assert "every member is resolved" in nbformat.writes(fresh)


@pytest.mark.slow
def test_a_notebooks_stop_button_keeps_the_work_and_an_error_is_one_line(tmp_path):
    endless = config(time={"end": 1e9}, output={"every": 1e8})
    cells = (
        f"import pch; pch.run({endless}, callback=lambda *_: open('begun', 'w').close())",
        "print(pch.interrupted().summary['status'])",
        "pch.run({'model': {'gama': 1}})",
    )
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    client = notebook.client(book, tmp_path)
    client.allow_errors = True

    def press():
        wait_for((tmp_path / "begun").exists)
        os.kill(client.km.provisioner.pid, signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()
    client.execute(env=ENVIRONMENT, cleanup_kc=True)
    stopped, kept, refused = (cell.outputs[-1] for cell in book.cells)
    assert "pch.interrupted()" in "".join(stopped.traceback)
    assert kept.text == "stopped\n"
    assert len(refused.traceback) == 1
    assert "Did you mean model.gamma?" in refused.traceback[0]
