# Usage: Rscript automap.R FOLDER COUNT. Runs autoKrige, with its defaults, on each case in FOLDER.
suppressMessages({library(automap); library(sp)})
args <- commandArgs(trailingOnly = TRUE)
for (case in seq_len(as.integer(args[2])) - 1) {
  read <- function(part) {
    points <- read.csv(file.path(args[1], paste0(part, case, ".csv")))
    coordinates(points) <- ~ x + y
    points
  }
  try({
    result <- suppressWarnings(autoKrige(z ~ 1, read("train"), read("test"), debug.level = 0))
    write.csv(result$krige_output@data[c("var1.pred", "var1.var")],
              file.path(args[1], paste0("automap", case, ".csv")), row.names = FALSE)
  })
}
