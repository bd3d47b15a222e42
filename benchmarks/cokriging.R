# Usage: Rscript cokriging.R FOLDER. Prints the seconds for the targets, and saves their values.
suppressMessages({library(gstat); library(sp)})
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) {
  points <- read.csv(file.path(folder, name))
  coordinates(points) <- c("x", "y")
  points
}
model <- gstat(NULL, "a", z ~ 1, read("a.csv"), model = vgm(1, "Sph", 300, 0.1), nmax = 32)
model <- gstat(model, "b", z ~ 1, read("b.csv"), model = vgm(1, "Sph", 300, 0.1), nmax = 32)
model <- gstat(model, c("a", "b"), model = vgm(0.8, "Sph", 300, 0.03))
targets <- read("targets.csv")
seconds <- function(at) system.time(values <<- predict(model, at, debug.level = 0))[["elapsed"]]
setup <- seconds(targets[1:2, ])
whole <- min(seconds(targets), seconds(targets))
write.csv(values@data[c("a.pred", "a.var")], file.path(folder, "values.csv"), row.names = FALSE)
cat(whole - setup)
