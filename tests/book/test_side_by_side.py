"""The pool that runs the notebooks, tried on a book of two."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import nbformat
import psutil
import pytest
import side_by_side
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

pytestmark = pytest.mark.site
TOP = Path(__file__).parents[2]
CONFIG = """
execute: {execute_notebooks: cache, raise_on_error: true, timeout: 120}
only_build_toc_files: true
sphinx: {local_extensions: {book_setup: book/_ext, side_by_side: book/_ext}}
"""
# It ends only if the other notebook is running too.
MEET = """
import pathlib, time, numpy, threadpoolctl
pathlib.Path("{me}.here").touch()
while not pathlib.Path("{other}.here").exists():
    time.sleep(0.1)
print("Threads:", max(x["num_threads"] for x in threadpoolctl.threadpool_info()))
"""
WORK_FOR_EVER = """
import os, pathlib, time
from joblib import Parallel, delayed
def work():
    pathlib.Path(f"{os.getppid()}-{os.getpid()}.pids").touch()
    time.sleep(600)
Parallel(2)([delayed(work)(), delayed(work)()])
"""


def write(top, **notebooks):
    shutil.copytree(TOP / "book/_ext", top / "book/_ext", dirs_exist_ok=True)
    root, other = notebooks
    contents = f"format: jb-book\nroot: {root}\n"
    (top / "_config.yml").write_text(CONFIG)
    (top / "_toc.yml").write_text(contents + f"chapters: [{{file: {other}}}]")
    (top / "book/_toc.yml").write_text(contents)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for name, code in notebooks.items():
        cells = [new_markdown_cell("# A page"), new_code_cell(code)]
        notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, top / f"book/{name}.ipynb")


def begin_build(top, **environment):
    # A job in the background would otherwise inherit its shell's deafness to Ctrl-C.
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    program += "from jupyter_book.cli.main import main; main()"
    return subprocess.Popen(
        [sys.executable, "-c", program, "build", "book"],
        cwd=top,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def build(top, **environment):
    process = begin_build(top, **environment)
    log, _ = process.communicate()
    return process.returncode, log


@pytest.mark.skipif(side_by_side.pool_size() < 2, reason="this machine has room for one kernel")
def test_notebooks_run_at_once_with_one_thread_each_and_a_renamed_one_breaks_nothing(tmp_path):
    write(tmp_path, a=MEET.format(me="a", other="b"), b=MEET.format(me="b", other="a"))
    code, log = build(tmp_path, OPENBLAS_NUM_THREADS="2")
    assert code == 0, log
    assert all(words in log for words in ("[2/2]", "a: done", "b: done"))
    assert "without encryption" not in log
    assert "Executed notebook" not in log  # as it would say if it ran one again
    assert "Threads: 1" in (tmp_path / "_build/html/a.html").read_text(encoding="utf-8")

    (tmp_path / "book/b.ipynb").unlink()
    write(tmp_path, a=MEET.format(me="a", other="b"), c="print(1)")
    code, log = build(tmp_path)
    assert code == 0, log
    assert "[1/1] c: done" in log


def test_a_failing_notebook_fails_the_build_and_is_named(tmp_path):
    write(tmp_path, sound="print(1)", broken="1 / 0")
    code, log = build(tmp_path)
    assert code != 0
    assert all(words in log for words in ("sound: done", "broken: FAILED", "ZeroDivisionError"))


def test_a_malformed_notebook_is_named_and_an_excluded_one_is_not_run(tmp_path):
    write(tmp_path, sound="print(1)", skipped="1 / 0")
    config = CONFIG.replace("timeout: 120", "exclude_patterns: [skipped.ipynb]")
    (tmp_path / "_config.yml").write_text(
        config.replace("{book_setup", "{downloads: book/_ext, book_setup")
    )
    code, log = build(tmp_path)
    assert code == 0, log
    assert "[1/1] sound: done" in log

    (tmp_path / "book/sound.ipynb").write_text("{ cells")
    code, log = build(tmp_path)
    assert code != 0
    assert "sound.ipynb is not a valid notebook" in log


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send this signal")
def test_ctrl_c_drops_the_queue_and_leaves_no_kernel_and_no_worker(tmp_path):
    write(tmp_path, a=WORK_FOR_EVER, b="open('begun', 'w')")
    process = begin_build(tmp_path, LOKY_MAX_CPU_COUNT="1")
    while len(files := list(tmp_path.glob("book/*.pids"))) < 2:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=90)
    pids = {int(pid) for file in files for pid in file.stem.split("-")}
    assert len(pids) == 3
    assert not any(map(is_alive, pids))
    assert not (tmp_path / "book/begun").exists()


@pytest.mark.parametrize(
    ("cores", "gibibytes", "size"), [(2, 24, 2), (64, 5.5, 5), (64, 64, 6), (8, 0.3, 1)]
)
def test_the_pool_is_capped_by_cores_and_by_memory(monkeypatch, cores, gibibytes, size):
    memory = SimpleNamespace(available=int(gibibytes * 2**30))
    monkeypatch.setattr(side_by_side.joblib, "cpu_count", lambda: cores)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    assert side_by_side.pool_size() == size
