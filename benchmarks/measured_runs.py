"""Running the `socmap` command as users do, with its wall time and peak memory."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

COMMAND = [sys.executable, "-m", "socmap"]


@dataclass
class Measured:
    seconds: float
    cpu_s: float
    peak_mb: float
    stages: dict


def measure(*arguments):
    started = time.perf_counter()
    command = [*COMMAND, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"socmap {arguments} failed")
    seconds, cpu_s = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return Measured(seconds, cpu_s, usage.ru_maxrss / 1024, {})


def measure_run(config, output, settings=(), options=()):
    measured = measure(
        "run",
        config,
        "--output",
        output,
        *(f"--set={s}" for s in settings),
        *options,
    )
    stages = json.loads((Path(output) / "summary.json").read_text())["stages"]
    measured.stages = {name: stage["seconds"] for name, stage in stages.items()}
    return measured


def catchment(folder, cells, sites=369):
    """Made in another process, whose memory then does not count towards a run's."""
    code = "import sys, pathlib; from socmap.demo.catchment import write_catchment; "
    code += f"write_catchment(pathlib.Path(sys.argv[1]), {cells:d}, sites={sites:d})"
    subprocess.run([sys.executable, "-c", code, folder], check=True)
    return Path(folder) / "config.yaml"
