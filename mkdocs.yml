site_name: socmap
strict: true
# The site also opens from a folder, and loads nothing from elsewhere.
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
extra_css: [manual.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tasks:
      - install.md
      - tutorial.md
      - shallow-soils.md
      - topsoil.md
      - regional.md
      - new-covariate.md
      - design.md
      - monitoring.md
      - scenarios.md
      - map-page.md
      - qgis.md
      - export.md
  - Background:
      - how-it-works.md
      - glossary.md
  - Inputs:
      - configuration.md
      - init.md
      - survey.md
      - rasters.md
      - covariates.md
      - gather.md
      - example-data.md
  - Results:
      - running.md
      - outputs.md
      - report.md
      - python.md
  - Methods:
      - method.md
      - depth.md
      - forest.md
      - kriging.md
      - uncertainty.md
  - Other jobs:
      - properties.md
      - accounting.md
      - budget.md
      - lab.md
      - thesis-maps.md
  - The project:
      - limits.md
      - benchmarks.md
      - contributing.md
