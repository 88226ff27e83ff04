"""Whole runs through qgis_process, in a profile of their own."""

from __future__ import annotations

import os
import subprocess
import time
from pathlib import Path

from checkout import ROOT

ZURICHBERG = ROOT.parent / "shared" / "data" / "zurichberg"


class Qgis:
    def __init__(self, folder):
        self.folder = Path(folder)
        (self.folder / "plugins").mkdir()
        (self.folder / "plugins" / "forestkriging").symlink_to(ROOT)
        self._environment = {
            **os.environ,
            "QGIS_CUSTOM_CONFIG_PATH": str(self.folder / "profile"),
            "QGIS_PLUGINPATH": str(self.folder / "plugins"),
            "PATH": f"{Path(os.environ['QGIS_PYTHON']).parent}:{os.environ['PATH']}",
        }
        self._call("plugins", "enable", "forestkriging")

    def run(self, algorithm, **parameters):
        """The seconds taken and the peak memory in GB."""
        return self._call("run", algorithm, "--", *(f"{k}={v}" for k, v in parameters.items()))

    def best_of(self, repeats, algorithm, **parameters):
        return min(self.run(algorithm, **parameters)[0] for _ in range(repeats))

    def _call(self, *arguments):
        log, start = self.folder / "log.txt", time.perf_counter()
        with log.open("w") as file:
            command = [os.environ["QGIS_PROCESS"], *arguments]
            process = subprocess.Popen(command, env=self._environment, stdout=file, stderr=file)
            _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise RuntimeError(log.read_text())
        return time.perf_counter() - start, usage.ru_maxrss / 1e6
