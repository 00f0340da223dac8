# Wiese's chapter 3: Cv0 and k co-kriged with terrain, and the depth function integrated in each cell.
# On the synthetic catchment: first run `socmap demo` in the folder above this one.
output: ../out/thesis/chapter3
cache: ../out/thesis/cache

samples:
  - &cores
    path: ../demo/surface.csv
    crs: EPSG:4326
    columns: {x: longitude, y: latitude}
    depth: [0, 5]
    density_of: published
    soc_rmse: thesis              # Table 6-4's ranges
  - {<<: *cores, path: ../demo/profiles.csv, depth: null}

dem: ../demo/dem.tif
grid: {boundary: ../demo/catchment.geojson, exclude: ../demo/wetland.geojson}

covariates: {terrain: [elevation, slope, profile_curvature]}
surface: {method: cokriging, secondary: [elevation, slope, profile_curvature]}
validation: {method: split}
# With a soil_depth column in the survey, `soil_depth: sites` also cuts each cell at that depth.
depth: {k: sites}
stock: {intervals: [[0, 100]], route: cells}
errors: {propagation: published}
