# surveillance's methods for hard_baselines.py, which sends a series on each line and reads a line
# of results for each: Rscript hard_baselines.R METHOD alarms|scores WEEKS_OF_BASELINE
suppressMessages(library(surveillance))

arguments <- commandArgs(trailingOnly = TRUE)
series <- unname(as.matrix(read.table(file("stdin"))))
baseline <- seq_len(as.integer(arguments[3]))
judged <- setdiff(seq_len(ncol(series)), baseline)

# Each method as it is usually called, at its default threshold.
usual_call <- list(
  Farrington = function(counts) {
    farringtonFlexible(sts(counts, frequency = 52), list(
      range = judged, b = 5, w = 3, noPeriods = 10, weightsThreshold = 2.58,
      pastWeeksNotIncluded = 26, pThresholdTrend = 1, thresholdMethod = "nbPlugin"
    ))
  },
  # Without minSigma, one case after seven zeros is an alarm at every threshold.
  earsC = function(counts) {
    earsC(sts(counts, frequency = 52), list(range = judged, method = "C2", minSigma = 1))
  },
  # It is Poisson where glm.nb fails, as that does on a few series of rare counts.
  glrnb = function(counts) {
    counts <- sts(counts, frequency = 52)
    control <- list(range = judged, mu0 = list(S = 2, trend = TRUE))
    tryCatch(
      glrnb(counts, c(control, list(alpha = NULL))),
      error = function(error) glrnb(counts, c(control, alpha = 0))
    )
  }
)

# A method first alarms where its score reaches the threshold, so one run serves every threshold.
# Each of these fits one baseline, and returns a function that scores any series that shares it.
scorer <- list(
  # Each week's fit leaves out the 26 weeks before it. The score is minus the log of the p-value.
  Farrington = function(counts) {
    stopifnot(length(judged) <= 27)
    fit <- usual_call$Farrington(counts)@control
    mean <- c(fit$mu0Vector)
    size <- mean / (c(fit$phiVector) - 1)
    function(counts) {
      log_p <- pnbinom(counts[judged] - 1, size, mu = mean, lower.tail = FALSE, log.p = TRUE)
      # It gives no alarm with fewer than 5 cases in 4 weeks, or where its fit has failed.
      has_enough <- rowSums(embed(counts, 4))[judged - 3] >= 5
      ifelse(has_enough & !is.na(log_p), -log_p, 0)
    }
  },
  # C2 compares a count with the seven weeks that end three weeks before it.
  earsC = function(counts) {
    function(counts) {
      recent <- matrix(counts[outer(judged, 3:9, "-")], ncol = 7)
      sd <- sqrt(rowSums((recent - rowMeans(recent))^2) / 6)
      (counts[judged] - rowMeans(recent)) / pmax(sd, 1)
    }
  },
  glrnb = function(counts) {
    fit <- usual_call$glrnb(counts)@control
    # The statistic restarts after an alarm, so this threshold is out of reach.
    control <- list(range = judged, c.ARL = 1e9, mu0 = fit$mu0, alpha = fit$alpha)
    function(counts) c(algo.glrnb(list(observed = counts), control)$upperbound)
  }
)

alarms_of <- function(method) {
  t(apply(series, 1, function(counts) alarms(usual_call[[method]](counts)) %in% 1)) + 0
}

scores_of <- function(method) {
  scores <- matrix(NA, nrow(series), length(judged))
  for (rows in split(seq_len(nrow(series)), apply(series[, baseline], 1, toString))) {
    score <- scorer[[method]](series[rows[1], ])
    for (row in rows) scores[row, ] <- score(series[row, ])
  }
  scores
}

# glm.nb warns of its iteration limit whenever the counts look Poisson.
task <- list(alarms = alarms_of, scores = scores_of)[[arguments[2]]]
results <- suppressWarnings(task(arguments[1]))
stopifnot(!anyNA(results))
write.table(results, row.names = FALSE, col.names = FALSE)
