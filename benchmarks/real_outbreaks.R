# For real_outbreaks.py: the weekly series with marked outbreaks that come with surveillance, and
# its methods' alarms, as CSV. Rscript real_outbreaks.R WEEKS_OF_BASELINE SERIES...
suppressMessages(library(surveillance))

arguments <- commandArgs(trailingOnly = TRUE)
baseline <- as.integer(arguments[1])

# It looks back as many whole years as there are, up to five, and cannot start without one.
farrington_alarms <- function(counts, judged) {
  years <- pmin((judged - 4) %/% 52, 5)
  if (years[1] < 1) return(NA)
  unlist(lapply(unique(years), function(b) {
    alarms(farringtonFlexible(counts, list(
      range = judged[years == b], b = b, w = 3, noPeriods = 10, weightsThreshold = 2.58,
      pastWeeksNotIncluded = 26, pThresholdTrend = 1, thresholdMethod = "nbPlugin"
    ))) %in% 1
  }))
}

# It gets a harmonic once there is a year to fit it to, and is Poisson where glm.nb fails.
glrnb_alarms <- function(counts, judged) {
  control <- list(range = judged, mu0 = list(S = as.integer(baseline >= 52)))
  tryCatch(
    alarms(glrnb(counts, control)),
    error = function(error) alarms(suppressMessages(glrnb(counts, c(control, alpha = 0))))
  )
}

series_table <- function(name) {
  data(list = name)
  published <- get(name)
  # All but ha were queried in the autumn of 2004, and filled up to the year's end with zeros.
  weeks <- seq_len(if (name == "ha") nrow(published$observed) else 192)
  cases <- rowSums(as.matrix(published$observed))[weeks]
  counts <- sts(cases, frequency = 52)
  judged <- weeks[weeks > baseline]
  alarms <- list(
    Farrington = farrington_alarms(counts, judged),
    earsC = alarms(earsC(counts, list(range = judged, method = "C2", minSigma = 1))),
    glrnb = glrnb_alarms(counts, judged)
  )
  table <- data.frame(
    series = name, date = as.Date("2001-01-01") + 7 * (weeks - 1), cases = cases,
    outbreak = as.integer(rowSums(as.matrix(published$state))[weeks] > 0)
  )
  for (method in names(alarms)) table[judged, method] <- as.integer(alarms[[method]])
  table
}

tables <- suppressWarnings(lapply(arguments[-1], series_table))
write.csv(do.call(rbind, tables), row.names = FALSE)
