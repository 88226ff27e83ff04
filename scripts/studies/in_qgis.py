"""Whole runs through qgis_process, in a profile of their own."""

from __future__ import annotations

import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from checkout import PLUGIN, ROOT

ZURICHBERG = ROOT.parent / "shared" / "data" / "zurichberg"


class Qgis:
    def __init__(self, folder):
        names = os.environ.get("QGIS_PROCESS", ""), "qgis_process.bin", "qgis_process"
        self._program = next(filter(None, map(shutil.which, names)), None)
        if self._program is None:
            sys.exit("This script needs qgis_process. Install QGIS.")
        python = Path(os.environ.get("QGIS_PYTHON", self._program))
        self.folder = Path(folder)
        (self.folder / "plugins").mkdir()
        (self.folder / "plugins" / "forestkriging").symlink_to(PLUGIN)
        self._environment = {
            **os.environ,
            "QGIS_CUSTOM_CONFIG_PATH": str(self.folder / "profile"),
            "QGIS_PLUGINPATH": str(self.folder / "plugins"),
            "QT_QPA_PLATFORM": "offscreen",
            "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        }
        self._call("plugins", "enable", "forestkriging")

    def run(self, algorithm, **parameters):
        """The seconds on the clock and on the processors, and the peak memory in GB."""
        pairs = (
            f"{name}={item}"
            for name, value in parameters.items()
            for item in (value if isinstance(value, list) else [value])
        )
        return self._call("run", algorithm, "--", *pairs)

    def blocks(self, algorithm, **parameters):
        """The rows of the block estimates, as text."""
        path = self.folder / "blocks.csv"
        self.run(f"forestkriging:{algorithm}", **parameters, OUTPUT_BLOCKS=path)
        with path.open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def _call(self, *arguments):
        log, start = self.folder / "log.txt", time.perf_counter()
        with log.open("w") as file:
            command = [self._program, *arguments]
            process = subprocess.Popen(command, env=self._environment, stdout=file, stderr=file)
            _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise RuntimeError(log.read_text())
        return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6
