# Run cv.glmnet on the files that benchmarks/glmnet.py writes.
suppressMessages({library(glmnet); library(Matrix)})
args <- commandArgs(TRUE)
task <- args[1]; family <- args[2]
read <- function(name) if (file.exists(name)) readBin(name, "double", file.size(name) / 8)
shape <- read("shape"); fold <- read("fold"); offset <- read("offset")
y <- drop(matrix(read("y"), shape[1]))
X <- if (file.exists("rows")) {
  sparseMatrix(i = read("rows"), j = read("columns"), x = read("X"), dims = shape)
} else matrix(read("X"), shape[1])
if (family == "cox") y <- do.call(survival::Surv, unname(as.data.frame(y)))
if (file.exists("strata")) y <- stratifySurv(y, read("strata"))
run <- function(what, ...) {
  if (family == "cox") return(what(..., family = family, standardize = FALSE, cox.ties = "breslow"))
  what(..., family = family, offset = offset, standardize = FALSE)
}
tune <- function(...) run(cv.glmnet, X, y, foldid = fold, ...)

if (task == "models") {
  fit <- tune(relax = TRUE)
  plain <- fit; class(plain) <- "cv.glmnet"
  pick <- function(own, s) as.numeric(coef(own, s = s))
  result <- c(pick(plain, "lambda.min"), pick(plain, "lambda.1se"),
              pick(fit, "lambda.min"), pick(fit, "lambda.1se"))
} else if (task == "lasso") {
  fit <- tune()
  result <- sapply(c("lambda.min", "lambda.1se"), function(s) as.numeric(coef(fit, s = s)))
} else {
  alphas <- read("alphas"); times <- c()
  while (length(times) < 5 && sum(times) < 2)
    times <- c(times, sum(system.time(fits <- lapply(alphas, function(a) tune(alpha = a)))[1:2]))
  losses <- sapply(fits, function(fit) min(fit$cvm)); best <- which.min(losses)
  result <- c(min(times), losses[best], alphas[best], fits[[best]]$lambda.min)
  for (k in if (family == "cox") seq_len(max(fold))) {
    path <- fits[[best]]$lambda[seq_len(fits[[best]]$index[1])]
    fit <- run(glmnet, X[fold != k, ], y[fold != k], alpha = alphas[best], lambda = path)
    result <- c(result, fit$beta[, ncol(fit$beta)])
  }
}
writeBin(as.numeric(result), "result")
