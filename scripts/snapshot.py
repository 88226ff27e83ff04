"""Records the numbers of a wide spread of runs in QGIS, or compares them with a record.

    python scripts/snapshot.py record before.npz --plugin FOLDER_OF_ANOTHER_CHECKOUT
    python scripts/snapshot.py compare before.npz -k "logarithm|ratio/"

It uses only what is promised to users, so any checkout can be compared with any other. A new
field or result is no difference. Of reports and warnings only the numbers count, not the words.
`compare` gives runs with a saved model the recorded file, so it also shows that old files open.
"""

import argparse
import difflib
import html
import importlib.util
import json
import os
import re
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingFeedback, QgsVectorLayer
from snapshots.inputs import make_inputs
from snapshots.runs import NEW, RUNS

# A difference is measured against the largest value of its field, raster or matrix. Other
# BLAS kernels move the numbers by less than 1e-8 of it, those from the optimiser too.
ROUNDING = 1e-7
# Rasters are in single precision, where a changed last bit is 1.2e-7.
SINGLE_PRECISION = 3e-7
# The largest count of differences that is printed for one run.
SHOWN = 6
MODEL_FILE = "model file"


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.warnings, self.errors = [], []

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


class Runner:
    """Runs by name. `models` holds the text of the model file that each run saved."""

    def __init__(self, folder, models):
        self._processing = importlib.import_module("processing")
        self._folder, self._inputs, self._models = folder, make_inputs(folder), models
        self._files = 0

    def run(self, name):
        """All that a run gives, as arrays by name."""
        algorithm, given = RUNS[name]
        algorithm = QgsApplication.processingRegistry().algorithmById(f"forestkriging:{algorithm}")
        parameters = {}
        for key, value in given.items():
            definition = algorithm.parameterDefinition(key)
            if definition is None:
                raise KeyError(f"{algorithm.id()} has no parameter {key}")
            parameters[key] = self._output(definition) if value == NEW else self._input(value)
        feedback = Feedback()
        try:
            results = self._processing.run(algorithm.id(), parameters, feedback=feedback)
        except Exception as error:
            raise RuntimeError("\n".join(feedback.errors) or str(error)) from error
        arrays = {"warnings": np.array([len(feedback.warnings)])}
        arrays["numbers in warnings"] = self._numbers_in(" ".join(sorted(feedback.warnings)))
        for key, value in results.items():
            if not key.startswith("CHILD_"):
                arrays.update(self._read(key, value))
        if MODEL_FILE in arrays:
            self._models.setdefault(name, str(arrays[MODEL_FILE]))
        return arrays

    def _path(self, extension):
        self._files += 1
        return self._folder / f"file{self._files}.{extension}"

    def _output(self, definition):
        if definition.type() == "sink":
            return "TEMPORARY_OUTPUT"
        return str(self._path(definition.defaultFileExtension()))

    def _input(self, value):
        if isinstance(value, list):
            return [self._input(item) for item in value]
        if str(value).startswith("model:"):
            source, path = value.removeprefix("model:"), self._path("json")
            if source not in self._models:
                self.run(source)
            path.write_text(self._models[source], encoding="utf-8")
            return str(path)
        return self._inputs[value[1:]] if str(value).startswith("@") else value

    def _read(self, key, value):
        if isinstance(value, QgsVectorLayer):
            return read_layer(key, value)
        suffix = Path(value).suffix if isinstance(value, str) else ""
        if suffix == ".tif":
            return read_raster(key, value)
        if suffix == ".gpkg":
            return read_package(key, value)
        if suffix == ".json":
            text = Path(value).read_text(encoding="utf-8")
            return {MODEL_FILE: np.array(text), **read_json(key, json.loads(text))}
        if suffix == ".html":
            page = Path(value).read_text(encoding="utf-8")
            text = re.sub(r"<(style|svg|head)\b.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
            return {key: self._numbers_in(html.unescape(text))}
        return {key: column([value])}

    def _numbers_in(self, text):
        """As they are printed, but for those in paths, layers' ids, times and versions."""
        passing = r"\S*[/\\]file\d+\S*|\S*uid=\S*|\S*\w{8}_\w{4}_\w{4}\S*|[\d-]{10}[ T,]*[\d:]*"
        text = re.sub(rf"{re.escape(str(self._folder))}\S*|{passing}|\d+\.\d+\.\d+", " ", text)
        return np.array(re.findall(r"[-−]?\d(?:[\d,.]*\d)?(?:e[-+]?\d+)?", text), dtype=str)


def column(values):
    """Numbers with NaN for NULL, or else text."""
    values = [value if isinstance(value, (int, float, str)) else None for value in values]
    if any(isinstance(value, str) for value in values):
        return np.array([str(value) for value in values])
    return np.array(values, dtype=float)


def read_layer(key, layer):
    features = list(layer.getFeatures())
    arrays = {
        f"{key}.{name}": column([feature[name] for feature in features])
        for name in layer.fields().names()
    }
    boxes = [feature.geometry().boundingBox() for feature in features if feature.hasGeometry()]
    corners = [(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes]
    if corners:
        # Against whole coordinates, a shift of half a metre would pass as rounding.
        arrays[f"{key} corner"] = np.array(corners[:1])
        arrays[f"{key} bounds"] = np.array(corners) - np.round(corners[0])
    return arrays


def read_raster(key, path):
    data = gdal.Open(path)
    values = np.frombuffer(data.ReadRaster(buf_type=gdal.GDT_Float32), np.float32).copy()
    values[values == data.GetRasterBand(1).GetNoDataValue()] = np.nan
    values = values.reshape(data.RasterCount, data.RasterYSize, data.RasterXSize)
    return {key: values, f"{key} grid": np.array([f"{x:.10g}" for x in data.GetGeoTransform()])}


def read_package(key, path):
    arrays, data = read_raster(key, path), gdal.OpenEx(path, gdal.OF_VECTOR)
    for name in (data.GetLayer(index).GetName() for index in range(data.GetLayerCount())):
        if name != "layer_styles":
            arrays.update(read_layer(f"{key}.{name}", QgsVectorLayer(f"{path}|layername={name}")))
    return arrays


def read_json(key, value):
    """Lists of objects become one array for each of their keys."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = {name: [item.get(name) for item in value] for name in value[0]}
    if isinstance(value, dict):
        parts = [read_json(f"{key}.{name}", item) for name, item in value.items()]
        return {name: array for part in parts for name, array in part.items()}
    return {key: column(list(flattened(value)))}


def flattened(value):
    for item in value if isinstance(value, list) else [value]:
        yield from flattened(item) if isinstance(item, list) else [item]


def difference(old, new):
    """In words, or None if there is none beyond rounding."""
    if new is None:
        return "is missing"
    if "U" in (old.dtype.kind, new.dtype.kind):
        old, new = old.astype(str).tolist(), new.astype(str).tolist()
        steps = difflib.SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
        changes = [f"{old[a:b]} → {new[c:d]}" for step, a, b, c, d in steps if step != "equal"]
        return "; ".join(changes)[:300] or None
    if old.shape != new.shape:
        return f"has the shape {new.shape}, not {old.shape}"
    finite = np.isfinite(old)
    if (finite != np.isfinite(new)).any():
        return f"has {np.sum(finite != np.isfinite(new))} values that came or went"
    tolerance = SINGLE_PRECISION if old.dtype == np.float32 else ROUNDING
    old, new = old[finite].astype(float), new[finite].astype(float)
    gaps, largest = np.abs(new - old), np.abs([old, new]).max(initial=0)
    if gaps.max(initial=0) <= tolerance * largest:
        return None
    at = gaps.argmax()
    return f"differs by {gaps[at] / largest:.1e}: {old[at]} → {new[at]}"


def differences(old, new):
    if not old:
        return ["the run is not in the record"]
    keys = sorted(set(old) - {MODEL_FILE}, key=lambda key: old[key].dtype.kind == "U")
    found = {key: difference(old[key], new.get(key)) for key in keys}
    return [f"{key} {words}" for key, words in found.items() if words]


def start_qgis(checkout, profile):
    """The application and the plugin, which must be kept alive."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(profile)
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    importlib.import_module("processing.core.Processing").Processing.initialize()
    spec = importlib.util.spec_from_file_location("forestkriging", checkout / "__init__.py")
    sys.modules["forestkriging"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    plugin = package.classFactory(None)
    plugin.initProcessing()
    return application, plugin


def load(path):
    record = {}
    with np.load(path) as file:
        for key, array in file.items():
            name, _, part = key.partition("|")
            record.setdefault(name, {})[part] = array
    return record


def run_all(names, options, folder):
    """The count of runs that failed or differ."""
    comparing = options.action == "compare"
    record, faults = load(options.file) if comparing else {}, 0
    models = {name: str(run[MODEL_FILE]) for name, run in record.items() if MODEL_FILE in run}
    runner = Runner(folder, models)
    for name in names:
        start = time.process_time()
        try:
            arrays = runner.run(name)
            lines = differences(record.get(name), arrays) if comparing else []
            record[name] = arrays
            lines[SHOWN:] = [f"and {len(lines) - SHOWN} more"] * (len(lines) > SHOWN)
        except Exception as error:
            # QGIS has already put the traceback of a failed algorithm into its message.
            lines = (str(error) if error.__cause__ else traceback.format_exc()).splitlines()
        faults += bool(lines)
        if lines or options.verbose:
            print(f"{name} ({time.process_time() - start:.2f} s)", *lines, sep="\n    ", flush=True)
    if not comparing:
        flat = {f"{name}|{key}": a for name, run in record.items() for key, a in run.items()}
        np.savez_compressed(options.file, **flat)
    return faults


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path, help="the record, a .npz file")
    parser.add_argument("--plugin", type=Path, default=Path(__file__).parents[1], metavar="FOLDER")
    parser.add_argument("-k", default="", metavar="PATTERN", help="a regular expression for runs")
    parser.add_argument("-v", "--verbose", action="store_true", help="name every run")
    options = parser.parse_args()
    names = [name for name in RUNS if re.search(options.k, name)]
    if not names:
        parser.error(f"no run matches {options.k}")
    with tempfile.TemporaryDirectory() as folder:
        application, plugin = start_qgis(options.plugin.resolve(), Path(folder) / "profile")
        faults = run_all(names, options, Path(folder))
        plugin.unload()
        application.exitQgis()
    print(f"{len(names)} runs in {time.process_time():.0f} s of CPU; {faults} failed or differ.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
