# Called by curves.py in a folder of raw arrays. Fits the rows of fold 0, and predicts the others.
suppressMessages(library(mgcv))
read <- function(name) readBin(name, "double", file.size(name) / 8)
data <- as.data.frame(matrix(read("X"), read("shape")[1]))
is_test <- read("fold") > 0
counts <- sapply(data[!is_test, ], function(column) length(unique(column)))
terms <- ifelse(counts > 10, sprintf("s(%s)", names(data)), names(data))[counts > 1]
data$y <- read("y")
seconds <- sum(system.time(
  fit <- gam(reformulate(terms, "y"), commandArgs(TRUE)[1], data[!is_test, ], method = "REML", select = TRUE)
)[1:2])
writeBin(c(seconds, predict(fit, data[is_test, ], type = "response")), "result")
