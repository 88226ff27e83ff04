"""Makes the calls of a JSON file through the Python API, in an environment without QGIS.

It prints the outcome of each as JSON: the table, the blocks and the warnings, or else the error.
"""

import importlib.util
import json
import sys
import warnings
from pathlib import Path

from forestkriging import api


def outcome(function, keywords, maps, report):
    try:
        result = getattr(api, function)(**keywords)
        if maps:
            result.write_maps(*maps)
        if report:
            result.write_report(report)
    except api.KrigingError as error:
        return {"error": str(error)}
    frames = {"table": result.table, "blocks": result.blocks.drop(columns="geometry")}
    rows = {
        name: json.loads(frame.to_json(orient="records", double_precision=15))
        for name, frame in frames.items()
    }
    return {**rows, "warnings": result.warnings}


if __name__ == "__main__":
    assert importlib.util.find_spec("qgis") is None and "site-packages" in api.__file__
    warnings.simplefilter("ignore", api.KrigingWarning)
    print(json.dumps([outcome(*call) for call in json.loads(Path(sys.argv[1]).read_text("utf-8"))]))
