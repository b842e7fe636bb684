# Scores of surveillance's methods, for outbreaks.py: Rscript outbreaks.R FOLDER FAMILY
# A method is in alarm where its score reaches a threshold, so one run serves every threshold.
suppressMessages(library(surveillance))

glrnb_scores <- function(baseline, series, family) {
  counts <- sts(c(baseline, series[1, ]), frequency = 52)
  # The statistic restarts after an alarm, so this threshold is out of reach.
  control <- list(range = length(baseline) + seq_len(ncol(series)), c.ARL = 1e9, ret = "value")
  alpha <- if (family == "poi") 0 else NULL
  fitted <- suppressMessages(glrnb(counts, c(control, list(alpha = alpha))))@control
  control <- c(control, fitted[c("mu0", "alpha")])
  counts <- sts2disProg(counts)  # glrnb converts at each call, which takes most of its time
  t(apply(series, 1, function(later) {
    counts$observed[control$range] <- later
    algo.glrnb(counts, control)$upperbound
  }))
}

# Each week's fit leaves out the 26 weeks before it, so it is the same for every series.
farrington_fit <- function(baseline, series, trend) {
  stopifnot(ncol(series) <= 27)
  alpha <- 0.05
  found <- farringtonFlexible(sts(c(baseline, series[1, ]), frequency = 52), list(
    range = length(baseline) + seq_len(ncol(series)), b = 5, w = 3, noPeriods = 10,
    weightsThreshold = 2.58, pastWeeksNotIncluded = 26, pThresholdTrend = 1, trend = trend,
    alpha = alpha, limit54 = c(0, 4)
  ))
  mean <- c(found@control$expected)
  se <- (c(upperbound(found))^(2 / 3) - mean^(2 / 3)) / qnorm(1 - alpha)
  list(mean = mean, phi = c(found@control$phiVector), se = se)
}

delta <- function(y, fit) {
  pnorm(y^(2 / 3), fit$mean^(2 / 3), fit$se, lower.tail = FALSE, log.p = TRUE)
}

nb_plugin <- function(y, fit) {
  pnbinom(y - 1, size = fit$mean / (fit$phi - 1), mu = fit$mean, lower.tail = FALSE, log.p = TRUE)
}

# Minus the log of the p-value, or 0 with fewer than 5 cases in 4 weeks (the default limit54).
farrington_scores <- function(baseline, series, fit, log_p) {
  t(apply(series, 1, function(y) {
    recent <- rowSums(embed(c(tail(baseline, 3), y), 4))
    ifelse(recent >= 5 & y > 0, -log_p(y, fit), 0)
  }))
}

arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
for (number in seq_along(Sys.glob("baseline*"))) {
  baseline <- scan(paste0("baseline", number), quiet = TRUE)
  series <- unname(as.matrix(read.table(paste0("series", number))))
  with_trend <- farrington_fit(baseline, series, TRUE)
  scores <- rbind(
    glrnb_scores(baseline, series, arguments[2]),
    farrington_scores(baseline, series, with_trend, delta),
    farrington_scores(baseline, series, with_trend, nb_plugin),
    farrington_scores(baseline, series, farrington_fit(baseline, series, FALSE), nb_plugin)
  )
  stopifnot(!anyNA(scores))
  writeBin(c(t(scores)), paste0("scores", number))
}
