"""The toolbox's entry, and its one setting."""

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms import PROGRAM_SETTING, MapSurvey, MapWithModel, RunConfiguration


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "socmap"

    def name(self) -> str:
        return "socmap"

    def load(self) -> bool:
        label = "The socmap program (empty: search for it)"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(
            # QGIS's own check would refuse to save any option once the program has moved.
            Setting(self.name(), PROGRAM_SETTING, label, "", valuetype=Setting.FILE, validator=bool)
        )
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(PROGRAM_SETTING)

    def loadAlgorithms(self) -> None:
        self.addAlgorithm(MapSurvey())
        self.addAlgorithm(MapWithModel())
        self.addAlgorithm(RunConfiguration())


class Plugin:
    def initProcessing(self) -> None:
        self.provider = Provider()
        QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(self.provider)
