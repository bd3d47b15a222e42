# Usage: Rscript automap.R MEUSE.csv OUT.tif. The map of J1: autoKrige's defaults, on 20 m cells.
suppressMessages({library(automap); library(sp)})
args <- commandArgs(trailingOnly = TRUE)
points <- read.csv(args[1])
coordinates(points) <- ~ x + y
cells <- SpatialGrid(GridTopology(c(178610, 329710), c(20, 20), c(140, 196)))
map <- autoKrige(zinc ~ 1, points, cells, debug.level = 0)$krige_output["var1.pred"]
stars::write_stars(sf::st_set_crs(stars::st_as_stars(map), 28992), args[2])
