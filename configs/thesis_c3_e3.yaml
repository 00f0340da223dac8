# Wiese's maps C3 and E3: a k for each land use and soil group, and a plough layer in cropland.
# On the synthetic catchment: first run `socmap demo` in the folder above this one.
output: ../out/thesis/c3_e3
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
land_use:
  path: ../demo/land_use.tif
  classes: {cropland: 1, forest: 2, grassland: 3}
soil:
  path: ../demo/soil.tif
  classes: {Ia: 1, Kp: 2, Ma: 3, "No": 4, Gs: 5, Pn: 6, Ka: 7}

# Table 6-2's 44: these 31, five bands with their six indices, land use, and soil for land type.
covariates:
  terrain: [
    elevation, slope, aspect, hillshade, plan_curvature, profile_curvature, convergence, convexity,
    tpi, tri, vrm, gradient, gradient_difference, flow_direction, catchment_area, catchment_slope,
    saga_wetness, ls_factor, valley_depth, slope_height, normalised_height, mid_slope_position,
    mrvbf, mrrtf, terrain_units, geomorphons, positive_openness, negative_openness, sky_view,
    visible_sky, terrain_view]
  bands:
    blue: ../demo/blue.tif
    green: ../demo/green.tif
    red: ../demo/red.tif
    nir: ../demo/nir.tif
    swir: ../demo/swir.tif

surface: {method: random_forest, trees: 2000, selection: boosting, covariates_per_split: tune}
validation: {method: split}
depth: {lookup: thesis_c3, formula: published}
stock: {intervals: [[0, 100]], route: points}
errors: {propagation: published}
