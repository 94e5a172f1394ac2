"""A Sphinx extension that runs the notebooks side by side, before any page is read.

Jupyter Book would run them one at a time. We fill its cache first, so that it finds them done.
A notebook that fails is not cached, so Jupyter Book runs it again and reports it as usual.
"""

import logging
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import suppress
from pathlib import Path

import joblib
import nbformat
import psutil
from jupyter_cache import get_cache
from jupyter_cache.executors import load_executor
from myst_nb.core.config import NbParserConfig
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import ExtensionError
from sphinx.util.logging import getLogger

BYTES_EACH = 2**30  # a kernel with two workers takes about half of this
MOST_KERNELS = 6  # each holds some 30 files open, and macOS allows 256


def pool_size() -> int:
    """Allow one notebook for each core, as far as the free memory goes."""
    room = psutil.virtual_memory().available // BYTES_EACH
    return max(1, min(joblib.cpu_count(), room, MOST_KERNELS))


def not_yet_run(paths: list[str], config: NbParserConfig) -> list[str]:
    """Return the notebooks that the cache lacks, with the long ones first."""
    cache = get_cache(config.execution_cache_path)
    uris = []
    for path in paths:
        try:
            nbformat.validate(nbformat.read(path, as_version=4))
        except Exception as error:
            # nbformat raises several kinds of error, and none names the file.
            message = f"{path} is not a valid notebook: {error}"
            raise ExtensionError(message) from None
        if not any(map(Path(path).match, config.execution_excludepatterns)):
            uris.append(cache.add_nb_to_project(path).uri)
    if not uris:
        return []
    # Without the filter, the cache would also look for notebooks that have been renamed.
    waiting = [record.uri for record in cache.list_unexecuted(filter_uris=uris)]
    return sorted(waiting, key=has_workers, reverse=True)


def has_workers(uri: str) -> bool:
    """Only a long experiment starts workers of its own."""
    source = Path(uri).read_text(encoding="utf-8")
    return "Parallel(" in source or "n_jobs=2" in source


def run_one(uri: str, config: NbParserConfig) -> bool:
    """Run a notebook into the cache, and return whether it succeeded."""
    silent = logging.Logger("silent")
    silent.disabled = True
    cache = get_cache(config.execution_cache_path)
    result = load_executor("local-serial", cache, silent).run_and_cache(
        filter_uris=[uri],
        timeout=config.execution_timeout,
        allow_errors=config.execution_allow_errors,
    )
    return not (result.excepted or result.errored)


def stop(runs: list[Future[bool]]) -> None:
    """Drop the queue, and end the kernels and their workers, which Ctrl-C does not reach."""
    running = {run for run in runs if not run.cancel()}
    while running := wait(running, timeout=0.2).not_done:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()


def run_notebooks(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    config: NbParserConfig = env.mystnb_config  # type: ignore[attr-defined]
    if config.execution_mode != "cache":
        return
    paths = [str(env.doc2path(page)) for page in pages]
    waiting = not_yet_run([x for x in paths if x.endswith(".ipynb")], config)
    if not waiting:
        return
    size, log = pool_size(), getLogger(__name__)
    log.info(f"Notebooks to run: {len(waiting)}, up to {size} at a time")
    with ThreadPoolExecutor(size) as pool:
        runs = {pool.submit(run_one, uri, config): uri for uri in waiting}
        try:
            for count, run in enumerate(as_completed(runs), start=1):
                outcome = "done" if run.result() else "FAILED"
                page = env.path2doc(runs[run])
                log.info(f"[{count}/{len(runs)}] {page}: {outcome}")
        finally:
            stop(list(runs))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-before-read-docs", run_notebooks)
    return {"parallel_read_safe": True}
