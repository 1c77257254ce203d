"""One curve in the usual shapes of JSON, and in packed files."""

import gzip
import io
import json
import tarfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import qtwin_support as qtwin
from qtwin_support.errors import InputError
from qtwin_support.lab import read_map, read_table

MS = (250.0 * np.arange(12)).tolist()
Y = np.round(np.cos(MS), 4).tolist()
FRAME = pd.DataFrame({"t_ms": MS, "signal": Y})
STAMPS = [f"2025-01-01T00:00:{t / 1000:06.3f}Z" for t in MS]
SHAPES = {
    "lists": {"signal": Y, "t_ms": MS, "note": "run 4", "gain": None},
    "nested": {"meta": {"user": "a"}, "run": {"data": {"t_ms": MS, "signal": Y}}},
    "units": {"t": MS, "signal": Y, "units": {"t": "ms"}},
    "unit by name": {"t": MS, "signal": Y, "t_unit": "ms"},
    "unit beside values": {"t": {"values": MS, "unit": "ms"}, "signal": {"values": Y, "unit": "V"}},
    "rate": {"settings": {"sample_rate": "4 Hz"}, "signal": Y},
    "rows": [["t (ms)", "signal"], *zip(MS, Y, strict=True)],
    "nested records": [{"t_ms": t, "out": {"b": y}, "state": "ok"} for t, y in zip(MS, Y, strict=True)],
    "dates": [{"time": t, "signal": y} for t, y in zip(STAMPS, Y, strict=True)],
    "quoted": {"t_ms": [*map(str, MS)], "signal": [*map(str, Y)]},
    "xarray": xr.Dataset({"signal": ("t", Y)}, {"t": ("t", MS, {"units": "ms"})}).to_dict(),
}
TEXTS = {name: json.dumps(shape, indent=1) for name, shape in SHAPES.items()}
TEXTS |= {orient: FRAME.to_json(orient=orient) for orient in ("columns", "index", "records", "split")}
TEXTS["lines"] = FRAME.to_json(orient="records", lines=True)
TEXTS["lines below settings"] = '{"gain": 3}\n' + TEXTS["lines"]
TEXTS["below a comment"] = "// exported 2016-06-04\n" + TEXTS["lists"]
TEXTS["a table below settings"] = '{"gain": 3}\n' + FRAME.to_csv(index=False)


def read(tmp_path, content, **options):
    (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / "data", **options)


def assert_is_the_curve(table):
    x, y = table.pair()
    assert_allclose([1000 * x.si("s"), y.values], [MS, Y], rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", TEXTS)
def test_every_shape_gives_the_same_curve(tmp_path, name):
    assert_is_the_curve(read(tmp_path, TEXTS[name]))


def test_gaps_keep_their_rows(tmp_path):
    records = [{"t": 0, "y": 1}, {"t": 1}, {"t": 2, "y": None}, {"t": 3, "y": "n/a"}, {"t": 4, "y": "inf"}]
    assert_array_equal(read(tmp_path, json.dumps(records)).column("y").values, [1, *[np.nan] * 3, np.inf])


def test_runs_are_numbered(tmp_path):
    runs = {"runs": [{"t_ms": MS, "y": Y[::-1]}, {"t_ms": MS, "y": Y}]}
    assert_is_the_curve(read(tmp_path, json.dumps(runs, indent=1).encode("utf-16"), sheet="runs.2"))


def test_our_own_json_is_read(tmp_path):
    result = qtwin.signal("nv-paper", sweep={"tau": "0.1us:2us:12"}).to_dict()
    x, y = read(tmp_path, json.dumps(result)).pair(y="population")
    assert_array_equal([x.si("s"), y.values], [result["sweep"]["tau"], result["population"]])


def test_a_map_in_packed_json(tmp_path):
    pixels = np.reshape(Y, (3, 4))
    (tmp_path / "map").write_bytes(gzip.compress(json.dumps({"t1": pixels.tolist(), "unit": "us"}).encode()))
    found = read_map(tmp_path / "map")
    assert_array_equal(found.values, pixels)
    assert found.unit == "us"


def hdf5(stream):
    with h5py.File(stream, "w") as file:
        file.update(FRAME.to_dict("list"))


WRITERS = {
    "csv": lambda stream: FRAME.to_csv(stream, index=False),
    "json": FRAME.to_json,
    "xlsx": lambda stream: FRAME.to_excel(stream, index=False),
    "npy": lambda stream: np.save(stream, np.rec.fromarrays([MS, Y], names="t_ms,signal")),
    "npz": lambda stream: np.savez(stream, t_ms=MS, signal=Y),
    "mat": lambda stream: savemat(stream, {"t_ms": MS, "signal": Y}),
    "hdf5": hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_may_be_packed(tmp_path, name):
    WRITERS[name](stream := io.BytesIO())
    assert_is_the_curve(read(tmp_path, gzip.compress(stream.getvalue())))


def tar():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("empty"))
    return stream.getvalue()


REFUSED = {
    "cut short": TEXTS["lists"][:-30],
    "line 3": TEXTS["lines"].replace('500.0,"signal"', '500.0 "signal"'),
    "not valid JSON": str({"t": MS, "y": Y}),
    "'t' twice": '{"t": [1, 2], "t": [3, 4]}',
    "'1O' stands in a list": json.dumps({"y": [*Y, "1O"]}),
    "looks like JSON": "Run 4\n" + TEXTS["lists"],
    "16 deep": '{"a":' * 17 + "[1, 2]" + "}" * 17,
    "nested more": "[" * 100_000,
    "10,000 arrays": json.dumps([{f"k{k}": 1} for k in range(10_001)]),
    "damaged or cut short": gzip.compress(TEXTS["lists"].encode())[:-12],
    "further archive": gzip.compress(gzip.compress(b"1,2\n3,4\n")),
    "one of its files": tar(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSED[cause])


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("qtwin_support.readers.packed.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(tmp_path, gzip.compress(b"1,2\n" * 300))
