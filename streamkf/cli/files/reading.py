"""A file's readings, in whichever format and encoding it has, and the engine's records of them."""

import contextlib
import dataclasses
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from io import BufferedReader
from typing import cast

from streamkf import entry_points
from streamkf.cli.files.misreading import Misreading
from streamkf.cli.files.ordering import in_order
from streamkf.cli.files.progress import Progress
from streamkf.engine.derived.smoothing import smooth_all
from streamkf.engine.readings import Readings
from streamkf.engine.results import Results
from streamkf.engine.stream import Stream
from streamkf.errors import ConfigError, Reject, cause, choices
from streamkf.ingest.content import Content
from streamkf.ingest.context import Context
from streamkf.ingest.formats import FileFormat, FileRows
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.pipeline import Pipeline
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)

_ERRORS_SHOWN = 10  # Of each reason: enough lines to see what they share.


def new_rejections() -> Rejections:
    return Rejections(shown=_ERRORS_SHOWN)


def filter_file(
    name: str,
    settings: Settings,
    progress: Progress,
    smooth: bool = False,
    watch: Callable[[Pipeline], None] | None = None,
) -> Iterator[Results]:
    """Each batch's results. With `smooth`, their estimates are revised after the last is given.

    `watch` is given the pipeline before its first reading.
    """
    rejections, misreading, kept = new_rejections(), Misreading(), []
    pipeline = Pipeline(settings, rejections.add, is_live=False)
    engine = pipeline.engine
    if watch:
        watch(pipeline)

    def batches() -> Iterator[Results]:
        context = file_context(settings, rejections.add)
        for readings in read_file(name, context, progress, misreading):
            yield pipeline.process(readings)
            pipeline.router.changed.clear()  # Nothing is stored.
        yield from (results for _, results in pipeline.flush(0.0))

    for results in batches():
        if results.names:
            yield results
            if smooth:
                kept.append(results)
    if kept:
        progress.begin("Smoothing")
        smooth_all(
            {
                n: each.group.rule
                for n, each in engine.streams.items()
                if not engine.is_by_product(n)
            },
            kept,
        )
    rejections.log_totals()
    if doubt := next(filter(None, map(Stream.doubt_about_time, engine.streams.values())), ""):
        log.warning("%s", doubt)
    if (late := engine.statuses["late"]) and not misreading.explains_lateness:
        log.warning("%d readings came late and were not used. --sort would use them.", late)
    if not engine.streams:
        raise ConfigError(
            f"{name} has no readings that can be used. Give a table with a header and a column "
            'of numbers, or lines like {"stream": "tank", "value": 3.2}. '
            "streamkf explain shows what was skipped."
        )
    warn_of_lookalikes(engine.streams)
    for source in sorted({s for d in settings.derived for s in d.sources} - engine.streams.keys()):
        log.warning(
            "The settings name %r, which never came. %s", source, choices(source, engine.streams)
        )


def warn_of_lookalikes(names: Iterable[str]) -> None:
    """Ids may differ in case alone, so they are kept apart. But a person may have typed them."""
    spellings: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[. ]+(?=/|$)", "", unicodedata.normalize("NFKC", name).casefold())
        if (other := spellings.setdefault(plain, name)) != name and len(plain) > 1:
            log.warning(
                "Warning: %r and %r are two streams. If they are one, spell them alike.",
                other,
                name,
            )
            return


def file_context(settings: Settings, reject: Reject) -> Context:
    """A file has no topic, so it follows the first [[input]] that matches any."""
    hints = next(hints for hints in settings.inputs if hints.pattern.fullmatch(""))
    return Context(
        dataclasses.replace(hints, interleave=bool(settings.derived)), reject, in_file=True
    )


def read_file(
    name: str,
    context: Context,
    progress: Progress | None = None,
    misreading: Misreading | None = None,
) -> Iterator[Readings]:
    """Batches of readings. From a pipe that is written slowly, each comes as its lines do.

    After the last, it warns if they look misread.
    """
    misreading = misreading or Misreading()
    try:
        with (
            sys.stdin.buffer if name == "-" else open(name, "rb") as file,
            contextlib.closing(
                Content(cast(BufferedReader, file), context.hints.encoding)
            ) as content,
        ):
            # A pipe has no size, may stay open for good, and gets no bar.
            if progress and (size := os.fstat(file.fileno()).st_size):
                progress.begin("Reading", size)
            formats: Iterable[FileFormat] = entry_points.formats("files").values()
            format = next((each for each in formats if each.claims(content, context)), None)
            if format is None:
                raise ConfigError(
                    f"{name} is in no known format. Unpack it, or save it as CSV or JSON Lines."
                )
            rows = misreading.follow(format.read(content, context))
            if progress:
                rows = _showing(rows, content, progress)
            batches, misreading.is_sorted = in_order(rows, content, context, progress)
            for batch in batches:
                misreading.count(batch)
                yield batch
            misreading.warn("The input" if name == "-" else name)
    except OSError as error:
        raise ConfigError(f"Can't read {name}: {cause(error)}. Give a file, or -.") from None


def _showing(rows: FileRows, content: Content, progress: Progress) -> FileRows:
    shown = 0
    for row in rows:
        if content.size_read != shown:
            progress.reach(shown := content.size_read)
        yield row
