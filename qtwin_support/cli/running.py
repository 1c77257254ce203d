"""The options that say where a study runs, and the commands `doctor` and `run`."""

import json
import sys
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from qtwin_support.cli.options import FILE_OPTIONS, Command, JsonOption, expand_argument, option, switch
from qtwin_support.display.terminal import displayable
from qtwin_support.errors import InputError, quoted
from qtwin_support.files import same_file

_RUN_OPTIONS = {
    "backend": Annotated[
        str | None, option("auto|cpu|cupy|cudensitymat", "What computes. auto takes a GPU if it can gain.")
    ],
    "executor": Annotated[str | None, option("local|mpi|dask", "What shares out the chunks.")],
    "workers": Annotated[int | None, option("N", "How many workers to start.")],
    "scheduler": Annotated[str | None, option("ADDRESS", "Use a running Dask scheduler.")],
    "memory": Annotated[str | None, option("SIZE", "The working memory of each worker, as in 2GB.")],
    "checkpoint": Annotated[Path | None, option("FOLDER", "Keep finished chunks here, and go on from them.")],
    "dry_run": Annotated[bool, switch("--dry-run", "Print the size and the memory of the job, and stop.")],
}


def with_run_options(command: Command) -> Command:
    """Add the run options to a command, which receives them as `**run`."""

    @wraps(command)
    def wrapped(**arguments: Any) -> None:
        from qtwin_support.batch.executors import join_mpi

        if arguments["executor"] == "mpi":
            # From here on only rank 0 reads files, prints, and can fail on bad input.
            join_mpi()
        from qtwin_support.batch.running import DryRun

        if arguments["checkpoint"]:
            _check_apart(arguments["checkpoint"], {name: arguments.get(name) for name in FILE_OPTIONS})

        try:
            command(**arguments)
        except DryRun as stop:
            print(json.dumps(stop.plan._asdict()) if arguments["as_json"] else stop.plan)

    return expand_argument(wrapped, "run", _RUN_OPTIONS)


def _check_apart(checkpoint: Path, files: dict[str, Path | None]) -> None:
    """Refuse an output in the place of the checkpoint, of a folder above it, or of one of its files."""
    folders = [checkpoint, *checkpoint.absolute().parents]
    for name, path in files.items():
        if path is None:
            continue
        is_its_own = path.name == "job.json" or path.suffix == ".npz"
        if any(same_file(path, x) for x in folders) or (is_its_own and same_file(path.parent, checkpoint)):
            raise InputError(f"{path}: is needed by both --{name} and --checkpoint. Give each its own name.")


def doctor(
    as_json: JsonOption = False,
    benchmark: Annotated[bool, switch("--benchmark", "Time each back end that is available.")] = False,
) -> None:
    """Report versions and devices, and check each back end."""
    from qtwin_support.batch.doctor import diagnose
    from qtwin_support.display.text_tables import TextTable

    report = diagnose()
    if benchmark:
        from qtwin_support.studies.timing import timings

        report["benchmark"] = list(timings([k for k, x in report["backends"].items() if x["available"]]))
    if as_json:
        print(json.dumps(report))
        return
    gpus = ", ".join(f"{gpu['name']} ({gpu['memory'] / 1e9:.0f} GB)" for gpu in report["gpus"]) or "no GPU"
    print(", ".join(f"{name} {version}" for name, version in report["versions"].items()))
    print(f"{report['threads']} threads, {report['memory'] / 1e9:.0f} GB of memory, {gpus}")
    for title, group in (("Back end", "backends"), ("Executor", "executors")):
        rows = []
        for name, x in report[group].items():
            parity = f" to {x['parity']:.0e}" if x.get("parity") else ""
            rows.append([name, "yes" if x["available"] else "no", x["reason"] + parity])
        print(f"\n{TextTable([title, 'available', ''], rows, 'lll').text()}")
    if benchmark:
        print(f"\n{_timing_table(report['benchmark'])}")


def _timing_table(timings: list[dict[str, Any]]) -> str:
    from qtwin_support.display.text_tables import TextTable

    on_cpu = {x["job"]: x["seconds"] for x in timings if x["backend"] == "cpu"}
    rows = []
    for x in timings:
        seconds, cpu, measured = x["seconds"], on_cpu.get(x["job"]), ["failed", "", ""]
        if seconds:
            measured = [f"{seconds:.3g} s", f"{cpu / seconds:.3g}x" if cpu else "", f"{x['difference']:.0e}"]
        rows.append([x["job"], x["backend"], *measured, "auto" if x["chosen_by_auto"] else ""])
    table = TextTable(["Job", "back end", "time", "against cpu", "differs by", ""], rows, "llrrrl").text()
    failures = [f"{x['job']}: {x['error']}" for x in timings if "error" in x]
    return "\n".join([table, *failures, "", "To report these times, send all of this output."])


def run(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="CHAPTER [-p NAME VALUE]...", help="A chapter's path or name, and its parameters."
        ),
    ],
    file: Annotated[Path | None, option("FILE", "Parameters in YAML; also -f.", "--file")] = None,
    out: Annotated[Path | None, option("FILE.ipynb", "The executed notebook.")] = None,
) -> None:
    """Run a chapter with other parameters, and keep its results."""
    from qtwin_support.batch.chapters import ChapterError, find_chapter, run_chapter
    from qtwin_support.sensors.loading.device_file import read_device_file

    # Typer has no repeated option of two values, so -p and -f are read here.
    names, parameters = [], {}
    while words:
        word, *words = words
        if word == "-p" and len(words) >= 2:
            parameters[words[0]], words = words[1], words[2:]
        elif word == "-f" and words:
            file, words = Path(words[0]), words[1:]
        else:
            names.append(word)
    if len(names) != 1:
        raise InputError(
            f"needs one chapter, and parameters as -p NAME VALUE, but got {quoted(' '.join(names))}."
        )
    chapter = find_chapter(names[0])
    out = out or Path(f"{chapter.stem}.ipynb")
    try:
        results = run_chapter(chapter, (read_device_file(file) if file else {}) | parameters, out)
    except ChapterError as error:
        print(displayable(f"error: {error}", sys.stderr.encoding), file=sys.stderr)
        raise typer.Exit(1) from None
    print("Wrote", ", ".join(map(str, [out, *results])))
