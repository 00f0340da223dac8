"""Calibrate on spectra, predict from them, and compare two laboratory methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray
from socmap.engine.folder import OutputFolder
from socmap.exceptions import InputError
from socmap.io.lab.calibrations import FILE_NAME, read_calibration, write_calibration
from socmap.io.lab.spectra import (
    MIN_WAVELENGTHS,
    Spectra,
    read_soc_pct,
    read_spectra,
    sample_column,
    sample_keys,
)
from socmap.io.tables.read import read_table
from socmap.io.tables.table import header_key, without_unit
from socmap.jobs.outcome import Outcome
from socmap.lab.accuracy import accuracy, rmse_by_range
from socmap.lab.calibration import calibrate
from socmap.lab.comparison import compare_methods
from socmap.lab.preprocessing import Preprocessing
from socmap.messages import some_of
from socmap.names import name_key
from socmap.notices import caution, note, recorded
from socmap.report.figures.lab import calibration_figure, comparison_figure

TRAINING_MARKS = ("1", "train", "training", "calibration", "true", "yes")
TEST_MARKS = ("0", "test", "validation", "false", "no")


@dataclass(frozen=True)
class SpectraSource:
    paths: Sequence[Path]
    samples: Path | None = None
    id_column: str | None = None

    def read(self, *expected: str) -> Spectra:
        return read_spectra(self.paths, self.samples, self.id_column, expected)


def calibrate_spectra(
    source: SpectraSource,
    output: Path,
    soc_column: str,
    unit: str | None,
    split_column: str | None,
    span: tuple[float, float] | None,
    preprocessing: Preprocessing,
    components: int | None,
    seed: int,
) -> Outcome:
    spectra = source.read(soc_column, split_column or "")
    soc_pct = read_soc_pct(spectra.table_with(soc_column), soc_column, unit)
    known = np.isfinite(soc_pct)
    test = _test_rows(spectra, split_column, known) if split_column else np.zeros_like(known)
    train = known & ~test
    bands = _bands_within(spectra, span)
    wavelengths, sample = spectra.wavelengths[bands], spectra.sample[train]
    fit = calibrate(
        wavelengths,
        spectra.values[np.ix_(train, bands)],
        soc_pct[train],
        sample,
        preprocessing,
        components,
        seed,
        spectra.unit,
    )

    predicted = np.full(len(soc_pct), np.nan)
    predicted[train] = fit.held_out_pct
    scored = {"cross_validation": accuracy(soc_pct[train], predicted[train])}
    if test.any():
        table, _ = fit.calibration.predict(spectra.wavelengths, spectra.values[test], spectra.unit)
        predicted[test] = table["soc_unclipped"]
        scored["test"] = accuracy(soc_pct[test], predicted[test])
    held_out = pd.DataFrame({"sample": spectra.names, "set": np.where(test, "test", "calibration")})
    held_out = held_out.assign(reference=soc_pct, predicted=predicted)[known]

    outcome = Outcome(warnings=fit.warnings)
    if not known.all():
        outcome.warnings.append(
            note(
                "spectra_without_reference",
                f"{(~known).sum()} of {len(known)} spectra have no {soc_column} and are left out.",
                "Add their reference values to use them.",
            )
        )
    outcome.warnings += [warning for table in spectra.tables for warning in table.warnings]
    size, samples = fit.calibration.model.components, len(np.unique(sample))
    outcome.lines = [
        f"{size} components, from {train.sum()} spectra of {samples} samples at "
        f"{len(wavelengths)} wavelengths",
        *(_scores_line(name.replace("_", "-"), found) for name, found in scored.items()),
    ]
    by_range = rmse_by_range(soc_pct[train], fit.held_out_pct - soc_pct[train])
    scores = {"components": size, "samples": samples, **scored, **recorded(outcome.warnings)}
    scores["rmse_by_reference"] = by_range.to_dict("records")
    tested = (soc_pct[test], predicted[test]) if test.any() else None
    with OutputFolder(output, "lab calibrate", source.paths) as folder:
        write_calibration(fit.calibration, scores, folder.scratch / FILE_NAME)
        outcome.files = {
            FILE_NAME: folder.scratch / FILE_NAME,
            "calibration_rmse.csv": fit.calibration.rmse_table,
            "held_out.csv": held_out,
            "calibration.png": calibration_figure(fit, soc_pct[train], tested),
        }
        return outcome.publish(folder)


def _bands_within(spectra: Spectra, span: tuple[float, float] | None) -> BoolArray:
    low, high = sorted(span or (0, np.inf))
    bands = (spectra.wavelengths >= low) & (spectra.wavelengths <= high)
    if bands.sum() < MIN_WAVELENGTHS:
        raise InputError(
            f"--range {low:g} {high:g} keeps {bands.sum()} wavelengths, and {MIN_WAVELENGTHS} are "
            f"needed. The spectra run from {spectra.wavelengths[0]:g} to "
            f"{spectra.wavelengths[-1]:g}."
        )
    return bands


def _test_rows(spectra: Spectra, column: str, known: BoolArray) -> BoolArray:
    table = spectra.table_with(column)
    marks = table.text(column).fillna("").map(name_key)
    unknown = known & ~marks.isin(TRAINING_MARKS + TEST_MARKS).to_numpy()
    if unknown.any():
        raise InputError(
            f"{table.path}, row {table.rows[unknown][0]}, column {column}: "
            f"{marks[unknown].iloc[0]!r} marks neither set. Write 1 or train for the calibration's "
            "samples, and 0 or test for those to keep out."
        )
    test = known & marks.isin(TEST_MARKS).to_numpy()
    if len(both := np.intersect1d(spectra.sample[test], spectra.sample[known & ~test])):
        raise InputError(
            f"{table.path}, column {column}: replicates of {some_of(both)} are in both sets, which "
            "would flatter the test. Keep each sample's spectra on one side."
        )
    if not test.any():
        table.warn(
            caution(
                "no_test_samples",
                f"{table.path.name}, column {column}: no sample is marked for the test.",
                "Check that column's marks.",
            )
        )
    return test


def predict_spectra(calibration_path: Path, source: SpectraSource, output: Path) -> Outcome:
    calibration = read_calibration(calibration_path)
    spectra = source.read()
    try:
        predictions, warnings = calibration.predict(
            spectra.wavelengths, spectra.values, spectra.unit
        )
    except InputError as error:
        raise InputError(
            f"{source.paths[0]}, read as in {spectra.unit}, does not fit {calibration_path}, "
            f"which is in {calibration.wavelength_unit}. {error}"
        ) from error
    taken = set(map(header_key, predictions))
    carried = spectra.other_columns().rename(
        columns=lambda name: f"input_{name}" if header_key(without_unit(name)) in taken else name
    )
    flagged = predictions[["outside_range", "unlike_calibration"]].any(axis=1).sum()
    outcome = Outcome(
        [
            f"Predicted {len(predictions)} spectra, with a mean of {predictions['soc'].mean():.3f} "
            f"% SOC; {flagged} are flagged"
        ],
        [*(warning for table in spectra.tables for warning in table.warnings), *warnings],
        {"predictions.csv": pd.concat([carried, predictions], axis=1)},
    )
    with OutputFolder(output, "lab predict", source.paths) as folder:
        return outcome.publish(folder)


def compare_columns(
    path: Path,
    reference: str,
    method: str,
    id_column: str | None,
    unit: str | None,
    limits_below_pct: float | None,
    output: Path,
) -> Outcome:
    if header_key(reference) == header_key(method):
        raise InputError(f"--reference and --method are both {method!r}. Name two columns.")
    table = read_table(path, expected=[reference, method, id_column or ""])
    reference_pct = read_soc_pct(table, reference, unit)
    method_pct = read_soc_pct(table, method, unit, signed=True)
    sample = sample_keys(table, sample_column(table, id_column))
    try:
        comparison = compare_methods(reference_pct, method_pct, sample, limits_below_pct)
    except InputError as error:
        raise InputError(f"{path}, columns {reference} and {method}: {error}") from error
    found = comparison.summary
    lod, loq = found["lod"], found["loq"]
    lines = [
        f"factor {found['factor']:.3f} ± {found['factor_se']:.3f} (reference = factor × method), "
        f"from {found['samples']} samples",
        f"slope {found['slope']:.3f}, intercept {found['intercept']:.3f} %, R² {found['r2']:.3f}",
        *(_scores_line(name, found[name]) for name in ("uncorrected", "corrected")),
        *(f"LOD {lod[way]:.3f} %, LOQ {loq[way]:.3f} % from the sd of the {way}" for way in lod),
        *(
            f"precision of the {name}: sd {spread['sd']:.3f} % over {spread['samples']} samples"
            for name, spread in found["precision"].items()
            if spread
        ),
        "For a map, add to `samples:`",
        f"  soc_factor: {found['factor']:.3f}",
        f"  soc_rmse: {(output / 'comparison_rmse.csv').absolute()}",
    ]
    files = {
        "comparison.json": {"reference": reference, "method": method, **found},
        "comparison_rmse.csv": comparison.rmse_table,
        "comparison.png": comparison_figure(comparison, reference, method),
    }
    with OutputFolder(output, "lab compare", [path]) as folder:
        return Outcome(lines, [*table.warnings, *comparison.warnings], files).publish(folder)


def _scores_line(name: str, scores: dict[str, Any]) -> str:
    r2, rpd = (np.nan if scores[key] is None else scores[key] for key in ("r2", "rpd"))
    return (
        f"{name}: RMSE {scores['rmse']:.3f} % SOC, bias {scores['bias']:+.3f}, R² {r2:.3f}, "
        f"RPD {rpd:.2f}, n {scores['n']}"
    )
