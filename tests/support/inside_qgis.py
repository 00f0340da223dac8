"""What a user does in QGIS. `tests.support.qgis` runs this in QGIS's own Python."""

import json
import os
import sys
import zipfile
from pathlib import Path


def wkt(owner):
    return owner.crs().toWkt(owner.crs().WKT_PREFERRED)


def colours_of_features(layer):
    """None for a feature that is not drawn."""
    from qgis.core import QgsRenderContext

    renderer, context, colours = layer.renderer().clone(), QgsRenderContext(), []
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbol = renderer.symbolForFeature(feature, context)
        colours.append(symbol.color().name() if symbol else None)
    renderer.stopRender(context)
    return colours


def describe(project):
    from qgis.core import QgsLayerTreeModel, QgsRasterLayer

    model, layers = QgsLayerTreeModel(project.layerTreeRoot()), []
    for node in project.layerTreeRoot().findLayers():
        layer = node.layer()
        facts = {"name": layer.name(), "group": node.parent().name(), "source": layer.source()}
        facts |= {"valid": layer.isValid(), "visible": node.isVisible()}
        # In QGIS 3.44, a raster that comes from a project does not report its file's system.
        file = QgsRasterLayer(layer.source()) if isinstance(layer, QgsRasterLayer) else layer
        facts["crs"], facts["crs_of_file"] = wkt(layer), wkt(file.dataProvider())
        facts["legend"] = [item.data(0) for item in model.layerLegendNodes(node)]
        if isinstance(layer, QgsRasterLayer):
            facts["colours"] = [c.name() for _, c in layer.renderer().legendSymbologyItems()]
        else:
            fields = layer.labeling() and layer.labeling().settings().fieldName
            facts["colours"] = colours_of_features(layer)
            facts["features"] = layer.featureCount()
            facts["labels"] = [one[fields] for one in layer.getFeatures()] if fields else []
        layers.append(facts)
    return layers


def open_project(path, picture=None, look_closely=False, save_as_title=None, printed=None):
    from qgis.core import QgsProject, QgsRasterLayer

    project = QgsProject.instance()
    assert project.read(path), project.error()
    view = project.viewSettings().defaultViewExtent()
    facts = {"title": project.title(), "crs": wkt(project), "layers": describe(project)}
    facts["view"] = [view.xMinimum(), view.yMinimum(), view.xMaximum(), view.yMaximum()]
    facts["abstract"] = project.metadata().abstract()
    if printed:
        facts["layout"] = print_layout(project, printed)
    if picture:
        render(project, view, picture)
    for layer in project.mapLayers().values() if look_closely else ():
        if isinstance(layer, QgsRasterLayer):
            layer.dataProvider().bandStatistics(1)
            layer.dataProvider().histogram(1, 256)
    if save_as_title:
        project.setTitle(save_as_title)
        assert project.write()
    project.clear()
    return facts


def open_projects(paths):
    return [open_project(path) for path in paths]


def print_layout(project, stem):
    """Write it as a PDF and a PNG, and return the text of each label."""
    from qgis.core import QgsLayoutExporter, QgsLayoutItemLabel

    [layout] = project.layoutManager().printLayouts()
    exporter, as_image = QgsLayoutExporter(layout), QgsLayoutExporter.ImageExportSettings()
    as_image.dpi = 100
    done = QgsLayoutExporter.ExportResult.Success
    assert exporter.exportToPdf(f"{stem}.pdf", QgsLayoutExporter.PdfExportSettings()) == done
    assert exporter.exportToImage(f"{stem}.png", as_image) == done
    labels = [item for item in layout.items() if isinstance(item, QgsLayoutItemLabel)]
    return {label.id(): label.currentText() for label in labels}


def render(project, view, path):
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize

    settings = QgsMapSettings()
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(800, 800))
    settings.setExtent(view)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    assert job.renderedImage().save(path)


def use_plugin(archive, program, jobs):
    """Install it, set the program, and run each job in the background as the toolbox does."""
    import qgis.utils
    from qgis.core import QgsApplication

    plugins = Path(QgsApplication.qgisSettingsDirPath(), "python", "plugins")
    zipfile.ZipFile(archive).extractall(plugins)
    qgis.utils.plugin_paths = [str(plugins)]
    sys.path += [str(plugins), str(Path(QgsApplication.pkgDataPath(), "python", "plugins"))]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("socmap_processing")
    assert qgis.utils.startProcessingPlugin("socmap_processing")
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("SOCMAP_PROGRAM", program)
    # As QGIS's launcher on Windows leaves them. Each would stop another Python or GDAL.
    for name in ("PYTHONHOME", "PYTHONPATH", "GDAL_DATA", "PROJ_LIB", "PROJ_DATA"):
        os.environ[name] = str(plugins)
    outcomes = [run_job(**job) for job in jobs]
    assert qgis.utils.unloadPlugin("socmap_processing")
    assert not QgsApplication.processingRegistry().algorithmById("socmap:run")
    return outcomes


def run_job(tool, values, cancel_at=None, open_layers=()):
    from qgis import core
    from qgis.PyQt.QtCore import QEventLoop, QTimer

    project, loop = core.QgsProject.instance(), QEventLoop()
    outcome = {"log": [], "errors": [], "progress": []}
    for source, name, provider in open_layers:
        assert project.addMapLayer(core.QgsVectorLayer(source, name, provider)).isValid()

    class Feedback(core.QgsProcessingFeedback):
        def pushConsoleInfo(self, line):
            outcome["log"].append(line)
            if cancel_at and line.startswith(cancel_at):
                self.cancel()

        pushInfo = pushWarning = pushConsoleInfo

        def reportError(self, text, fatalError=False):
            outcome["errors"].append(text)

    def finish(is_done, results):
        outcome["results"] = results if is_done else None
        QTimer.singleShot(0, loop.quit)

    context, feedback = core.QgsProcessingContext(), Feedback()
    context.setProject(project)
    feedback.progressChanged.connect(outcome["progress"].append)
    algorithm = core.QgsApplication.processingRegistry().algorithmById(tool)
    task = core.QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
    if not task.isCanceled():
        task.executed.connect(finish)
        core.QgsApplication.taskManager().addTask(task)
        loop.exec()
    return outcome | {"layers": describe(project)}


if __name__ == "__main__":
    from qgis.core import QgsApplication

    application = QgsApplication([], True)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](**json.load(sys.stdin))), flush=True)
    # QGIS may crash in its own teardown.
    os._exit(0)
