# Usage: Rscript gstat.R FOLDER JOB NEIGHBOURS. Prints the seconds and saves the values of one job.
suppressMessages({library(gstat); library(sp)})
args <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  points <- read.csv(file.path(args[1], name))
  coordinates(points) <- setdiff(names(points), "z")
  points
}
samples <- read("samples.csv")
count <- as.numeric(args[3])
model <- vgm(1, "Sph", 300, 0.1)
timed <- function(run, repeats) {
  seconds <- Inf
  for (again in seq_len(repeats)) seconds <- min(seconds, system.time(value <- run())[["elapsed"]])
  list(seconds = seconds, value = value)
}
if (args[2] == "variogram") {
  result <- timed(function() variogram(z ~ 1, samples, cutoff = 900, width = 60), 2)
  values <- result$value["gamma"]
} else if (args[2] == "leave_one_out") {
  result <- timed(function() krige.cv(z ~ 1, samples, model, nmax = count, verbose = FALSE), 1)
  values <- result$value@data[c("var1.pred", "var1.var")]
} else if (args[2] == "simulate") {
  targets <- read("targets.csv")
  model <- vgm(1, "Exp", 100, 0.1)
  draw <- function(at) function() krige(z ~ 1, samples, at, model, nmax = count, nsim = 50, debug.level = 0)
  set.seed(0)
  result <- timed(draw(targets), 1)
  result$seconds <- result$seconds - timed(draw(targets[1:2, ]), 1)$seconds
  values <- result$value@data
} else {
  targets <- read("targets.csv")
  if (args[2] == "idw") model <- NULL
  estimate <- function(at) function() krige(z ~ 1, samples, at, model, nmax = count, debug.level = 0)
  result <- timed(estimate(targets), 3)
  # The set-up, which is the time for two cells, is not charged to the window.
  result$seconds <- result$seconds - timed(estimate(targets[1:2, ]), 3)$seconds
  values <- result$value@data[if (is.null(model)) "var1.pred" else c("var1.pred", "var1.var")]
}
write.csv(values, file.path(args[1], "values.csv"), row.names = FALSE)
cat(result$seconds)
