# Seconds for each series, for many_series.py: Rscript many_series.R FILE BASELINE_WEEKS
# The options are those of outbreaks.R, but b = 5 would need three more weeks of baseline.
suppressMessages(library(surveillance))

arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(arguments[1]))  # a row for each series
judged <- (as.integer(arguments[2]) + 1):ncol(counts)

farrington <- function(series) {
  farringtonFlexible(series, list(
    range = judged, b = 4, w = 3, noPeriods = 10, weightsThreshold = 2.58,
    pastWeeksNotIncluded = 26, pThresholdTrend = 1, trend = TRUE, alpha = 0.05, limit54 = c(0, 4)
  ))
}

likelihood_ratio <- function(series) glrnb(series, list(range = judged, c.ARL = 5, alpha = NULL))

all_series <- apply(counts, 1, function(y) sts(unname(y), frequency = 52), simplify = FALSE)
for (method in list(farrington, likelihood_ratio)) {
  run <- function(series) suppressWarnings(suppressMessages(method(series)))
  run(all_series[[1]])  # The first call loads code.
  cat(system.time(lapply(all_series, run))[["elapsed"]] / length(all_series), "\n")
}
