# The peers in R. Usage: Rscript peers.R JOB FOLDER NUGGET SILL RANGE [COUNT]
# It reads plots.csv and targets.csv in FOLDER, writes result.csv, and prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
setwd(arguments[2])
numbers <- as.numeric(arguments[-(1:2)])
plots <- setNames(read.csv("plots.csv", header = FALSE), c("x", "y", "z"))

if (job == "reml") {
  library(nlme)
  # It starts from the true values; from its own start it finds no structure here.
  structure <- corExp(c(numbers[3], numbers[1] / sum(numbers[1:2])), form = ~ x + y, nugget = TRUE)
  seconds <- system.time(fit <- gls(z ~ x + y, plots, structure, method = "REML"))
  result <- as.numeric(logLik(fit))
} else {
  suppressMessages({ library(sp); library(gstat) })
  model <- vgm(numbers[2], "Exp", numbers[3], numbers[1])
  coordinates(plots) <- ~ x + y
  given <- as.matrix(read.csv("targets.csv", header = FALSE))
  if (job == "blocks") {
    outline <- function(i) Polygons(list(Polygon(matrix(given[i, ], ncol = 2, byrow = TRUE))), i)
    targets <- SpatialPolygons(lapply(seq_len(nrow(given)), outline))
    setup <- gstat(formula = z ~ 1, data = plots, model = model)
    sampling <- list(n = numbers[4], type = "regular", offset = c(0.5, 0.5))
    seconds <- system.time(found <- predict(setup, targets, sps.args = sampling, debug.level = 0))
  } else {
    targets <- SpatialPoints(data.frame(x = given[, 1], y = given[, 2]))
    seconds <- system.time(found <- if (job == "simulate") {
      krige(z ~ x + y, plots, targets, model, nmax = 32, nsim = numbers[4], debug.level = 0)
    } else {
      krige(z ~ x + y, plots, targets, model, debug.level = 0)
    })
  }
  result <- found@data
  if (job == "blocks") result <- result[c("var1.pred", "var1.var")]
  if (job == "simulate") result <- cbind(rowMeans(result), apply(result, 1, var))
}
write.table(result, "result.csv", sep = ",", row.names = FALSE, col.names = FALSE)
cat(seconds[["elapsed"]])
