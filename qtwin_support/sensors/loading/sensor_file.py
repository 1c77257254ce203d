"""A user's `Sensor` class, from the Python file that `--sensor` names. No device file can lead here."""

import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType

import yaml

from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.files import note_input, read_text
from qtwin_support.sensors.custom.sensor import Sensor, matching_sensor
from qtwin_support.sensors.custom.shot import failure_text
from qtwin_support.sensors.loading.device_file import FORMAT

MAX_BYTES = 10_000_000
# Not the file's own name, which may be that of a library.
_MODULE = "qtwin_sensor_file"


def sensor_class(reference: str) -> type[Sensor]:
    """The class that FILE.py:CLASS names. The file is run, but not as `__main__`."""
    # The last colon, since a path on Windows has one of its own.
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not (file and name.isidentifier()):
        raise InputError(
            f"--sensor {quoted(reference, 200)}: needs the form FILE.py:CLASS, as in clock.py:OpticalClock."
        )
    path = Path(file)
    # A shell leaves the tilde of --sensor=~/clock.py:Clock.
    with suppress(RuntimeError):
        path = path.expanduser()
    members = vars(_imported(path))
    sensors = {
        key: x
        for key, x in members.items()
        if isinstance(x, type) and issubclass(x, Sensor) and x is not Sensor
    }
    with naming(path):
        if name in sensors:
            kind = matching_sensor(sensors[name])
            kind._loaded_from = path.resolve()
            return kind
        if name in members:
            raise InputError(f"{name} is not a subclass of qtwin.Sensor. Name a class that is.")
        if sensors:
            raise unknown_name("class", name, sensors)
        raise InputError(
            f"has no class {name}, and no other subclass of qtwin.Sensor. Define it at the top level, "
            'outside `if __name__ == "__main__"`.'
        )


def _imported(path: Path) -> ModuleType:
    source, file = read_text(path, MAX_BYTES), path.resolve()
    module = ModuleType(_MODULE)
    module.__file__ = str(file)
    # What the file prints is no part of a result, and a change of folder must not move the outputs.
    with _as_script(module, file), redirect_stdout(sys.stderr), chdir("."):
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            message = failure_text(error, file)
            if isinstance(error, SystemExit):
                message += ' Put what a script does under `if __name__ == "__main__":`.'
            raise InputError(message) from None
    return module


@contextmanager
def _as_script(module: ModuleType, file: Path) -> Iterator[None]:
    """Let the file import its neighbours and see no arguments, as under `python FILE`.

    Afterwards it and its neighbours leave `sys.modules`. cloudpickle then sends their code whole to MPI and
    Dask workers, which need not see the files.
    """
    folder, arguments, before = str(file.parent), sys.argv, set(sys.modules)
    sys.modules[_MODULE], sys.argv = module, [str(file)]
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.argv = arguments
        if folder in sys.path:
            sys.path.remove(folder)
        # Last, so that a shot can still import a neighbour, but none hides a library from qtwin.
        if folder not in sys.path:
            sys.path.append(folder)
        sys.modules.pop(_MODULE, None)
        neighbours = _neighbours(set(sys.modules) - before, file.parent)
        for name in neighbours:
            del sys.modules[name]
    for path in filter(None, neighbours.values()):
        note_input(path)


def _neighbours(names: set[str], folder: Path) -> dict[str, Path | None]:
    """Those of the newly imported modules that are Python source in `folder`, with their files."""
    found: dict[str, Path | None] = {}
    for name in names:
        package, spec = name.partition(".")[0], getattr(sys.modules[name], "__spec__", None)
        if package not in names or spec is None:
            continue
        if spec.origin is None:
            # A folder without an __init__.py.
            if str(folder.joinpath(*name.split("."))) in (spec.submodule_search_locations or ()):
                found[name] = None
        elif (path := Path(spec.origin)).suffix == ".py" and (
            path == folder / f"{package}.py" or path.is_relative_to(folder / package)
        ):
            found[name] = path
    return found


def sensor_starter_text(kind: type[Sensor]) -> str:
    """A device file for this class. Each parameter is a comment, at its default."""
    blocks = [
        f"# Values for the sensor {kind.sensor}. Run `qtwin budget` on this file, with --sensor.\n"
        "# A quantity needs its unit. Remove the '# ' before a parameter to set it.\n"
        f"format: {FORMAT}\nsensor: {kind.sensor}\n"
    ]
    defaults = kind().model_dump()
    for name in sorted(defaults, key=lambda name: name not in kind.quantities()):
        meaning = " ".join((kind.model_fields[name].description or "").split())
        line = yaml.safe_dump(
            {name: defaults[name]}, default_flow_style=True, width=MAX_BYTES, sort_keys=False
        )
        blocks.append("".join(f"# {text}\n" for text in (meaning, line.strip()[1:-1]) if text))
    return "\n".join(blocks)
