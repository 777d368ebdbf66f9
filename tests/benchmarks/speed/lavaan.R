# Times one lavaan job, once for each line of input. Arguments: the job as JSON, and its data as CSV.
suppressMessages({library(lavaan); library(jsonlite)})
arguments <- commandArgs(TRUE)
job <- fromJSON(arguments[1])
data <- read.csv(arguments[2])
options <- job$options
names(options) <- sub("group.by", "group", gsub("_", ".", names(options)), fixed = TRUE)
if (!is.null(options$ordinal)) options <- c(options[names(options) != "ordinal"], list(ordered = TRUE))
options <- options[!names(options) %in% c("seed", "jobs")]

once <- function(options, data) {
  fit <- suppressWarnings(do.call("sem", c(list(model = job$model, data = data), options)))
  parameterEstimates(fit, standardized = TRUE)
  scaled <- length(fit@test) > 1
  wanted <- paste0(c("chisq", "cfi", "tli", "rmsea"), if (scaled) ".scaled" else "")
  unname(fitMeasures(fit, c(wanted, "srmr"))[1])
}

invisible(sem("f =~ x1 + x2 + x3", HolzingerSwineford1939))
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  started <- Sys.time()
  answer <- once(options, data)
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM 0"
  peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
  cat("\ntimed: ", toJSON(c(seconds, answer, peak), digits = NA), "\n", sep = "")
  flush(stdout())
}
