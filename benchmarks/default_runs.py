"""The time of default runs, and how many cores they keep busy.

    python benchmarks/default_runs.py SCRATCH [CONFIG ...] [--repeats 1]

The synthetic demo is always among them.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from measured_runs import catchment, measure_run

DEMO_CELLS = 90_000


def fresh_run(config, output):
    run = measure_run(config, output)
    shutil.rmtree(output)
    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("configs", type=Path, nargs="*")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name:
        folder = Path(name).resolve()
        configs = {"demo": catchment(folder / "demo", DEMO_CELLS)}
        configs |= {path.stem: path.resolve() for path in arguments.configs}
        # So that no figure includes the one-off compilation.
        fresh_run(configs["demo"], folder / "out")
        print("| Survey | Seconds | Cores kept busy |\n|---|--:|--:|")
        for label, config in configs.items():
            runs = [fresh_run(config, folder / "out") for _ in range(arguments.repeats)]
            best = min(runs, key=lambda run: run.seconds)
            print(f"| {label} | {best.seconds:.1f} | {best.cpu_s / best.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
