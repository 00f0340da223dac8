"""The tools. QGIS calls `processAlgorithm` in the background, the rest on its main thread."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterString,
)

from .inputs import file_of
from .loading import load_maps, unload_maps
from .program import ProgramError, find_program, output_of
from .saved_model import write_configuration

PROGRAM_SETTING = "SOCMAP_PROGRAM"
PERCENT_AFTER = {
    **{"samples": 3, "grid": 8, "covariates": 20, "depth": 25, "surface": 50, "stock": 70},
    **{"errors": 78, "properties": 85, "totals": 90, "report": 99},
}
_STAGE = re.compile(r"(\w+) +(?:ran|cached) +[\d.]+ s")
_DEPTHS = re.compile(r"([0-9]+(?:\.[0-9]+)?) *[-–] *([0-9]+(?:\.[0-9]+)?)")
_UNKNOWN_DEPTHS = re.compile(r"^( +)# depth: \?.*", re.MULTILINE)
_RESULTS = "Results are in "

Values = dict[str, Any]


class _Run(QgsProcessingAlgorithm):
    config: Path
    folder: Path | None = None
    maps: Path | None = None

    def createInstance(self) -> _Run:
        return type(self)()

    def initAlgorithm(self, _settings: Values | None = None) -> None:
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputFile("PROJECT", "QGIS project"))

    def prepareAlgorithm(
        self, _values: Values, _context: QgsProcessingContext, _feedback: QgsProcessingFeedback
    ) -> bool:
        try:
            self.program = find_program(ProcessingConfig.getSetting(PROGRAM_SETTING) or "")
        except ProgramError as error:
            raise QgsProcessingException(str(error)) from error
        return True

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, _feedback: QgsProcessingFeedback
    ) -> Values:
        if self.maps and context.project():
            load_maps(self.maps, self.config, context.project())
        return {}

    def start_job(self, folder: str) -> None:
        """Name a new configuration, since an earlier one may hold the user's corrections."""
        job = Path(folder).resolve()
        later = (f"config-{number}.yaml" for number in itertools.count(2))
        names = itertools.chain(["config.yaml"], later)
        self.config = next(job / name for name in names if not self._is_taken(job / name))
        self.folder = job / "out"

    @staticmethod
    def _copies(config: Path) -> Path:
        return config.with_name(f"{config.stem}-layers")

    def _is_taken(self, config: Path) -> bool:
        return config.exists() or self._copies(config).exists()

    def let_go_of_maps(self, context: QgsProcessingContext) -> None:
        """Windows lets no program replace a file that QGIS shows."""
        if context.project():
            unload_maps(self.folder, self.config, context.project())

    def call(self, feedback: QgsProcessingFeedback, *arguments: str | Path) -> list[str]:
        lines = []
        try:
            for line in output_of([self.program, *arguments], feedback.isCanceled):
                lines.append(line)
                is_warning = line.startswith("Warning: ")
                (feedback.pushWarning if is_warning else feedback.pushConsoleInfo)(line)
                if (stage := _STAGE.fullmatch(line)) and stage[1] in PERCENT_AFTER:
                    feedback.setProgress(PERCENT_AFTER[stage[1]])
        except ProgramError as error:
            raise QgsProcessingException(f"{error}\nThe configuration: {self.config}") from error
        return lines

    def make_maps(self, feedback: QgsProcessingFeedback) -> Values:
        options = [f"--output={self.folder}"] if self.folder else []
        lines = self.call(feedback, "run", self.config, *options)
        if feedback.isCanceled():
            feedback.pushInfo("Cancelled. The next run goes on from the finished steps.")
            return {}
        named = [line.removeprefix(_RESULTS) for line in lines if line.startswith(_RESULTS)]
        if not (named and (maps := Path(named[-1], "socmap.qgz")).is_file()):
            raise QgsProcessingException(f"{self.program} wrote no socmap.qgz. Upgrade socmap.")
        self.maps = maps
        feedback.setProgress(100)
        files = {"OUTPUT": maps.parent, "PROJECT": maps, "REPORT": maps.with_name("report.html")}
        return {name: str(path) for name, path in files.items()}


class RunConfiguration(_Run):
    def name(self) -> str:
        return "run"

    def displayName(self) -> str:
        return "Run a configuration"

    def shortHelpString(self) -> str:
        return (
            "Makes the maps that a socmap configuration describes, and loads them in place of "
            "those it loaded before. A rerun does only what a change affects."
        )

    def initAlgorithm(self, _settings: Values | None = None) -> None:
        super().initAlgorithm()
        self.addParameter(
            QgsProcessingParameterFile("CONFIG", "Configuration", fileFilter="YAML (*.yaml *.yml)")
        )
        self.addParameter(
            QgsProcessingParameterFolderDestination(
                "OUTPUT", "Folder, if not the configured one", optional=True, createByDefault=False
            )
        )

    def prepareAlgorithm(
        self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        super().prepareAlgorithm(values, context, feedback)
        self.config = Path(self.parameterAsFile(values, "CONFIG", context)).resolve()
        if folder := self.parameterAsFileOutput(values, "OUTPUT", context):
            self.folder = Path(folder).resolve()
        self.let_go_of_maps(context)
        return True

    def processAlgorithm(
        self, _values: Values, _context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        return self.make_maps(feedback)


class MapSurvey(_Run):
    def name(self) -> str:
        return "map"

    def displayName(self) -> str:
        return "Map a survey"

    def shortHelpString(self) -> str:
        return (
            "Drafts a configuration from a soil survey and your layers, maps the carbon stock "
            "and loads the maps.\n"
            "Columns, units and the role of each layer are guessed, and the log lists every "
            "guess. Check the carbon column and its unit. To correct a guess, edit the "
            "configuration and use 'Run a configuration'."
        )

    def initAlgorithm(self, _settings: Values | None = None) -> None:
        super().initAlgorithm()
        kinds = QgsProcessing.SourceType
        for parameter in (
            QgsProcessingParameterMultipleLayers(
                "SURVEY", "Survey: tables or points", kinds.TypeVector
            ),
            QgsProcessingParameterMultipleLayers(
                "LAYERS", "Layers: DEM, land use, soil, boundary, zones, others", kinds.TypeMapLayer
            ),
            QgsProcessingParameterString(
                "DEPTHS", "Depths in cm of a table that gives none, as 0-30", optional=True
            ),
            QgsProcessingParameterBoolean("DRAFT_ONLY", "Only draft the configuration", False),
            QgsProcessingParameterFolderDestination("FOLDER", "Folder for configuration and maps"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputFile("CONFIG", "Configuration"))

    def prepareAlgorithm(
        self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        super().prepareAlgorithm(values, context, feedback)
        depths = self.parameterAsString(values, "DEPTHS", context).strip()
        self.depths = _DEPTHS.fullmatch(depths)
        if depths and not self.depths:
            raise QgsProcessingException(f"Depths '{depths}': write top-bottom in cm, as in 0-30.")
        self.start_job(self.parameterAsFileOutput(values, "FOLDER", context))
        self.files = []
        for name in ("SURVEY", "LAYERS"):
            layers = self.parameterAsLayerList(values, name, context)
            self.files += [file_of(layer, self._copies(self.config)) for layer in layers]
        self.is_draft_only = self.parameterAsBoolean(values, "DRAFT_ONLY", context)
        if not self.is_draft_only:
            self.let_go_of_maps(context)
        return True

    def processAlgorithm(
        self, _values: Values, _context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        self.call(feedback, "init", *self.files, f"--output={self.config}")
        if feedback.isCanceled():
            return {}
        self._fill_in_depths(feedback)
        for line in self.config.read_text(encoding="utf-8").splitlines():
            is_doubtful = "# GUESS:" in line or line.startswith("# Not used:")
            (feedback.pushWarning if is_doubtful else feedback.pushConsoleInfo)(line)
        drafted = {"FOLDER": str(self.config.parent), "CONFIG": str(self.config)}
        return drafted if self.is_draft_only else drafted | self.make_maps(feedback)

    def _fill_in_depths(self, feedback: QgsProcessingFeedback) -> None:
        if not self.depths:
            return
        key = "depth: [{}, {}]".format(*self.depths.groups())
        text, tables = _UNKNOWN_DEPTHS.subn(rf"\1{key}", self.config.read_text(encoding="utf-8"))
        self.config.write_text(text, encoding="utf-8")
        if tables:
            feedback.pushInfo(f"The missing depths are now filled in as {key}.")
        else:
            feedback.pushWarning("The depths you gave are not used: every table has its own.")


class MapWithModel(_Run):
    def name(self) -> str:
        return "model"

    def displayName(self) -> str:
        return "Map with a saved model"

    def shortHelpString(self) -> str:
        return (
            "Maps new ground with the `model` folder of an earlier run, and loads the maps.\n"
            "Give the layers the names that the model has for them, such as dem and land_use. "
            "A layer named boundary limits the map, and one named zones gets totals."
        )

    def initAlgorithm(self, _settings: Values | None = None) -> None:
        super().initAlgorithm()
        folder, layers = QgsProcessingParameterFile.Behavior.Folder, QgsProcessing.SourceType
        for parameter in (
            QgsProcessingParameterFile("MODEL", "Model, or its run's folder", folder),
            QgsProcessingParameterMultipleLayers("LAYERS", "Layers", layers.TypeMapLayer),
            QgsProcessingParameterFolderDestination("FOLDER", "Folder for configuration and maps"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputFile("CONFIG", "Configuration"))

    def prepareAlgorithm(
        self, values: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        super().prepareAlgorithm(values, context, feedback)
        self.start_job(self.parameterAsFileOutput(values, "FOLDER", context))
        layers = self.parameterAsLayerList(values, "LAYERS", context)
        files = {layer.name(): file_of(layer, self._copies(self.config)) for layer in layers}
        try:
            write_configuration(
                self.config, Path(self.parameterAsFile(values, "MODEL", context)), files
            )
        except ValueError as error:
            raise QgsProcessingException(str(error)) from error
        self.let_go_of_maps(context)
        return True

    def processAlgorithm(
        self, _values: Values, _context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        written = {"FOLDER": str(self.config.parent), "CONFIG": str(self.config)}
        return written | self.make_maps(feedback)
