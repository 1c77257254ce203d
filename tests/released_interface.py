"""What the package offers today, as entries that can be held against those of its releases.

At a release, `python tests/released_interface.py` adds the new entries to `promises/released.json`. It never
changes one that is there.
"""

import importlib
import inspect
import json
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import typer.main
from typer.testing import CliRunner

import qtwin_support as qtwin
from qtwin_support.cli import app
from qtwin_support.lab import cardiac
from qtwin_support.studies import adaptation

HERE = Path(__file__).resolve().parent
RELEASED = HERE / "promises" / "released.json"
PRESETS = sorted(path.stem for path in Path(qtwin.__file__).parent.rglob("presets/*.yaml"))
PUBLIC_MODULES = (
    "",
    ".attribution",
    ".engine",
    ".lab",
    ".lab.cardiac",
    ".noise",
    ".plot.explorers",
    ".sensors.caesium",
    ".sensors.nv",
    ".studies.adaptation",
)
# The API page promises only these members of a device. The others serve the studies.
DEVICE_MEMBERS = ("settings", "shot")
JSON_COMMANDS = (
    "budget nv-paper --intervals --uncertain t1=1ms:5ms",
    "budget nv-lab --sweep tau=1us:2us:2 --dry-run",
    "budget cs-paper",
    "budget measured.yaml",
    "signal nv-lab --sweep tau=1us:2us:2",
    "contrast nv-lab",
    "map nv-lab --layer t2_star=layer.txt:us",
    "design nv-paper --vary tau=0.1us:3us --minimise sensitivity",
    "doctor",
    "fit ramsey fringe.csv",
    "charge spectrum.csv --nv0 neutral.csv --nv-minus negative.csv",
    "beats heart.npz",
    "mcg heart.npz --target 5mm",
    "spectrum nv-lab --frequencies 1Hz:1kHz:3:log",
    "simulate nv-lab --duration 10ms",
    "odmr nv-cw",
    "fit odmr dips.csv",
    "noise record.csv",
    "noise record.csv --device nv-lab",
)
_WAYS = {
    inspect.Parameter.POSITIONAL_ONLY: ["position {}"],
    inspect.Parameter.POSITIONAL_OR_KEYWORD: ["position {}", "keyword"],
    inspect.Parameter.KEYWORD_ONLY: ["keyword"],
}


def broken(released, current):
    """Each released entry that is gone or offers less, and each new requirement of an old caller."""
    found = []
    for name, facts in released.items():
        if name not in current:
            found.append(f"{name} is gone")
        elif lost := set(facts) - {*current[name], "required"}:
            found.append(f"{name} has lost {sorted(lost)}")
    for name, facts in current.items():
        owner = name.rpartition(" ")[0]
        if "required" in facts and "required" not in released.get(name, ()) and owner in released:
            found.append(f"{name} is newly required")
    return found


def python_names():
    """Each public name, each member of a public class, and how each argument may be given."""
    samples = {
        "Result": qtwin.signal("nv-paper"),
        "Budget": qtwin.budget("nv-paper"),
        "Design": qtwin.design("nv-paper", vary={"tau": "0.1us:3us"}, minimise="sensitivity"),
        "Campaign": adaptation.load_campaign(HERE / "samples" / "campaign-format-1.nc"),
    }
    entries = {}
    for module in (importlib.import_module(f"qtwin_support{name}") for name in PUBLIC_MODULES):
        for name in module.__all__:
            path, public = f"{module.__name__}.{name}", getattr(module, name)
            entries[path] = []
            if inspect.isfunction(public):
                entries |= _arguments(path, public)
            elif inspect.isclass(public) and not issubclass(public, Exception):
                entries |= _class_entries(path, public, samples.get(name))
    return entries


def _class_entries(path, kind, sample):
    entries = {}
    if issubclass(kind, qtwin.Device):
        members = [name for name in DEVICE_MEMBERS if hasattr(kind, name)]
    elif issubclass(kind, dict):
        members = list(kind.__annotations__)
    else:
        members = [*dir(sample or kind), *getattr(kind, "__annotations__", ())]
        # A class that has a sample is made by a study, and never called.
        entries |= {} if sample else _arguments(path, kind)
    for name in (name for name in members if not name.startswith("_")):
        entries[f"{path}.{name}"] = []
        if inspect.isfunction(method := getattr(kind, name, None)):
            entries |= _arguments(f"{path}.{name}", method)
    return entries


def _arguments(path, function):
    entries = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind not in _WAYS:
            entries[f"{path} {'*' if argument.kind == argument.VAR_POSITIONAL else '**'}"] = []
            continue
        need = "required" if argument.default is argument.empty else f"default {argument.default!r}"
        entries[f"{path} {argument.name}"] = [*(way.format(position) for way in _WAYS[argument.kind]), need]
    return entries


def flags(command=None, path="qtwin"):
    """Each command, with its arguments by position and its flags by name."""
    command, entries = command or typer.main.get_command(app), {path: []}
    arguments = [x for x in command.params if x.param_type_name == "argument"]
    for x in command.params:
        facts = ["required"] if x.required else []
        if x in arguments:
            entries[f"{path} argument-{arguments.index(x)}"] = facts
        else:
            facts.append("switch" if x.is_flag else "takes a value")
            entries |= {f"{path} {flag}": facts for flag in [*x.opts, *x.secondary_opts]}
    for name, subcommand in getattr(command, "commands", {}).items():
        entries |= flags(subcommand, f"{path} {name}")
    return entries


def device_parameters():
    entries = {}
    for device in map(qtwin.load, PRESETS):
        sensor = device.settings()["sensor"]
        entries[sensor] = []
        for name, declared in type(device).model_fields.items():
            entries[f"{sensor} {name}"] = ["required"] if declared.is_required() else []
    return entries


def taken_names():
    """The names that a user's sensor may NOT give to a parameter. This list must never grow."""
    taken = []
    for name in sorted({*dir(qtwin.Sensor), *qtwin.Sensor.model_fields}):
        try:
            type(qtwin.Sensor)("Trial", (qtwin.Sensor,), {"__module__": __name__, name: qtwin.Parameter(1.0)})
        except qtwin.InputError:
            taken.append(name)
    # No parameter's name begins with an underscore, and Pydantic's own names are not ours to promise.
    return [name for name in taken if not name.startswith(("_", "model_"))]


def json_keys():
    """Each path of keys that `--json` prints."""
    entries = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _write_inputs()
        for line in JSON_COMMANDS:
            done = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
            assert done.exit_code == 0, done.output
            entries[line] = sorted(_key_paths(json.loads(done.stdout)))
    return entries


def _key_paths(printed, prefix=""):
    if isinstance(printed, list):
        return {path for item in printed for path in _key_paths(item, prefix)}
    # Below these stand the names of limiters and of what is installed, which are values.
    if not isinstance(printed, dict) or prefix.startswith(("limiter/", "versions/", "gpus/")):
        return set()
    return {path for key, x in printed.items() for path in (prefix + key, *_key_paths(x, f"{prefix}{key}/"))}


def _write_inputs():
    def table(name, heading, *columns):
        np.savetxt(name, np.transpose(columns), delimiter=",", header=heading, comments="")

    generator = np.random.default_rng(0)
    Path("measured.yaml").write_bytes((HERE / "samples" / "measured-device-format-1.yaml").read_bytes())
    np.savetxt("layer.txt", [[1.1, 1.2], [1.3, 1.4]])
    time = np.linspace(0, 3, 150)
    fringe = 1 + 0.2 * np.exp(-time) * np.cos(12 * time) + generator.normal(0, 0.002, time.size)
    table("fringe.csv", "time (us),signal", time, fringe)
    frequency = np.linspace(2800, 2940, 300)
    dips = 1 - sum(0.02 / (1 + ((frequency - centre) / 4) ** 2) for centre in (2840, 2900))
    table("dips.csv", "frequency (MHz),signal", frequency, dips + generator.normal(0, 3e-4, frequency.size))
    table("record.csv", "time (s),field (nT)", np.arange(4000) / 1000, generator.normal(0, 1, 4000))
    wavelength = np.linspace(550, 800, 400)
    neutral, negative = (np.exp(-(((wavelength - centre) / 35) ** 2)) for centre in (620, 690))
    for name, light in {"neutral": neutral, "negative": negative, "spectrum": neutral + 2 * negative}.items():
        table(f"{name}.csv", "wavelength (nm),counts", wavelength, 1e4 * light)
    recording = cardiac.synthetic_recording(beats=20, peak=200e-12).recording
    placed = {"position_m": recording.sensors.positions, "axis": recording.sensors.axes}
    np.savez("heart.npz", field_T=recording.values, rate=recording.rate, **placed)


def preset_numbers():
    """The metrics and shares, in SI, of each preset and of each device that is kept beside the promises."""
    numbers, kept = {}, {path.name: path for path in RELEASED.parent.glob("*.yaml")}
    for preset in [*PRESETS, *kept]:
        found = qtwin.budget(kept.get(preset, preset)).to_dict()
        numbers[preset] = {name: found[name] for name in ("sensitivity", "bias", "rmse", "robustness")}
        for name in ("sensitivity_share", "bias_share", "robustness_share"):
            numbers[preset] |= {f"{name}/{player}": x for player, x in found[name].items()}
    return numbers


SECTIONS = {"python": python_names, "flags": flags, "parameters": device_parameters, "json": json_keys}


def add_new_entries():
    released = json.loads(RELEASED.read_bytes()) if RELEASED.exists() else {}
    for section, current in {**SECTIONS, "numbers": preset_numbers}.items():
        entries = released.setdefault(section, {})
        for name, facts in current().items():
            if section == "json":
                entries[name] = sorted({*entries.get(name, ()), *facts})
            entries.setdefault(name, facts)
    released.setdefault("taken names", taken_names())

    def lines(section):
        if isinstance(section, list):
            return json.dumps(section)
        rows = (f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(section.items()))
        return "{\n" + ",\n".join(rows) + "\n }"

    body = ",\n".join(f" {json.dumps(name)}: {lines(section)}" for name, section in released.items())
    RELEASED.write_text(f"{{\n{body}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    add_new_entries()
