"""One run from start to finish. Nothing heavy is imported until there is work to do."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socmap.config import Config
from socmap.config.covariates import refuse_terrain
from socmap.engine.folder import SUMMARY, OutputFolder
from socmap.engine.keys import Keys, paths_in, versions
from socmap.engine.progress import Progress
from socmap.exceptions import InputError
from socmap.io.files import read_record, require_file, sha256, write_json
from socmap.io.gathered import gathered_beside
from socmap.pipeline import STAGES
from socmap.pipeline.model.settings import with_model
from socmap.summary import Summary

if TYPE_CHECKING:
    from socmap.engine.workspace import RunRecord

FORMAT = 1


def run_config(
    config: Config,
    progress: Progress,
    until: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Bring the output folder up to date, and return its summary."""
    until = until or STAGES[-1]
    if until not in STAGES:
        raise InputError(f"--until {until}: the stages are {', '.join(STAGES)}.")
    config = prepared(config)
    for path in _named_paths(config):
        require_file(path)
    with OutputFolder(config.output, "run") as folder:
        keys = Keys(folder.private / "checksums.json")
        files = input_files(config, keys)
        provenance = provenance_of(config, keys, files, until)
        keys.save()
        summary = read_record(folder.path / SUMMARY)
        if summary.get("run_key") == provenance["run_key"] and folder.is_intact():
            return _confirm(folder, summary, progress)

        from socmap.engine.workspace import open_workspace
        from socmap.pipeline.gis.saved_project import saved_project_kept
        from socmap.pipeline.run_comparison import RunScores, since_previous_run
        from socmap.pipeline.scenarios.rerun import land_use_swapped
        from socmap.pipeline.stage_order import run_stages

        folder.refuse_foreign([SUMMARY, "sites.csv"])
        previous = RunScores.read(folder.path, summary)
        options = (workers, scheduler, config.grid.chunk, config.cache, until == STAGES[-1])
        with open_workspace(folder, progress, *options) as workspace:
            workspace.results.summary |= {"format": FORMAT, "stages": {}, **provenance}
            run_stages(workspace, config, until)
            if changed := [f for f in files if keys.checksum(f) != provenance["inputs"][str(f)]]:
                workspace.cache.discard_built()
                raise InputError(f"{changed[0]} changed during the run. Run again.")
            with saved_project_kept(folder.path) as notices:
                workspace.results.warnings += notices
                summary = _publish(folder, workspace.results, files)
            for line in since_previous_run(previous, folder.path, summary):
                progress.say(line)
            for line in land_use_swapped(previous.summary, summary):
                progress.say(line)
            return summary


def prepared(config: Config) -> Config:
    """With its saved model's settings and its own learners, and known to have what it needs."""
    config = with_model(config)
    check_required_keys(config)
    if not (config.surface.members or config.learners):
        return config
    from socmap.spatial.learners import own_learners

    return config.with_learners(own_learners(config.surface.members, config.learners))


def check_required_keys(config: Config) -> None:
    if not (config.samples or config.model) and config.stock.route != "pedotransfer":
        raise InputError("The configuration needs `samples`, the table of the soil survey.")
    if config.dem is None and config.model is None:
        refuse_terrain(config.covariates.terrain)


def provenance_of(config: Config, keys: Keys, files: list[Path], until: str) -> Summary:
    provenance: Summary = {
        "versions": versions(),
        "inputs": {str(file): keys.checksum(file) for file in files},
        "config": config.model_dump(mode="json", exclude={"output"})
        | {"output": str(config.output.absolute())},
    }
    return provenance | {
        "run_key": keys.of(
            provenance, until, sorted(config.surface.model_fields_set), config.learners
        )
    }


def _named_paths(config: Config) -> Iterator[Path]:
    return paths_in({key: value for key, value in config if key not in ("output", "cache")})


def input_files(config: Config, keys: Keys) -> list[Path]:
    named = list(_named_paths(config))
    paths = [*named, *gathered_beside(named)]
    return list(dict.fromkeys(file for path in paths for file in keys.files_of(path)))


def _confirm(folder: OutputFolder, summary: dict[str, Any], progress: Progress) -> dict[str, Any]:
    summary["stages"] = {name: {"status": "cached", "seconds": 0.0} for name in summary["stages"]}
    write_json(summary, folder.scratch / SUMMARY)
    folder.publish({SUMMARY: folder.scratch / SUMMARY}, keep_earlier=True)
    progress.say("Nothing has changed: every stage is cached.")
    return summary


def output_files(folder: OutputFolder, results: "RunRecord", inputs: list[Path]) -> dict[str, Path]:
    """What a run is to publish, but for its summary. Refuses if another file is in the way."""
    files = dict(results.files)
    if not results.sites.empty:
        files["sites.csv"] = folder.scratch / "sites.csv"
    for name in [name for name in files if (folder.path / name).resolve() in inputs]:
        # A lookup that a run wrote may be edited and fed back; it is then the one used.
        if name != "lookup.csv":
            raise InputError(
                f"{folder.path / name} is an input, and the run would write over it. "
                "Move it, or use another --output."
            )
        del files[name]
    folder.refuse_foreign([*files, SUMMARY])
    return files


def _publish(folder: OutputFolder, results: "RunRecord", inputs: list[Path]) -> dict[str, Any]:
    from socmap.io.tables.write import write_table

    files = output_files(folder, results, inputs)
    if "sites.csv" in files:
        write_table(results.site_table(), files["sites.csv"])
    results.warnings += folder.edit_warnings(keep=[*inputs, folder.path / SUMMARY])
    known = {f"{name}.tif": raster.key for name, raster in results.rasters.items()}
    checksums = {name: known.get(name) or sha256(path) for name, path in files.items()}
    summary = results.whole_summary() | {"outputs": checksums}
    write_json(summary, folder.scratch / SUMMARY)
    folder.publish(files | {SUMMARY: folder.scratch / SUMMARY}, inputs=inputs, checksums=checksums)
    return read_record(folder.path / SUMMARY)
