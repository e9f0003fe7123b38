# Reference values from geepack. From the repository's root:
#
#     Rscript tests/reference/geepack.R
#
# What geepack's QIC() computes, with mu the fitted means of the model in hand:
#
#     quasi_likelihood = sum(y log(mu) + (1 - y) log(1 - mu))
#     trace            = tr(Omega_I V_robust)
#     qic              = -2 quasi_likelihood + 2 trace
#     qicu             = -2 quasi_likelihood + 2 (number of coefficients)
#
# Omega_I is the inverse naive covariance of a refit with corstr = "independence". It is therefore
# taken at the independence estimates, not at the model's own. `trace_own` and `qic_own` take it at
# the model's own estimates, as Pan's formula does. They are computed here, not by QIC().
#
# scale.fix = TRUE does not set the dispersion to 1, and scale.value is ignored. The dispersion
# stays at its starting value, the mean squared Pearson residual of glm(). That multiplies the naive
# covariance and divides the trace, so both are rescaled here to a dispersion of 1. `dispersion` is
# geepack's value, and `qic_unscaled` is QIC()'s own output.

library(geepack)
library(jsonlite)

data(ohio)
ohio$wave <- ohio$age + 3
# Leaves clusters of 2, 3 and 4 rows, with gaps of one and two years.
gaps <- ohio[(ohio$id + ohio$age) %% 5 != 0 & !(ohio$id %% 7 == 0 & ohio$age == -1), ]

reference <- function(rows, correlation = NULL) {
  zcor <- if (!is.null(correlation)) fixed2Zcor(correlation, rows$id, rows$wave)
  corstr <- if (is.null(correlation)) "independence" else "fixed"
  control <- geese.control(epsilon = 1e-12, maxit = 100)
  fit <- geeglm(resp ~ age + smoke, binomial, rows, id = id, corstr = corstr, zcor = zcor,
                scale.fix = TRUE, control = control)
  stopifnot(fit$geese$error == 0)

  dispersion <- unname(fit$geese$gamma)
  qic <- QIC(fit, env = environment())
  trace <- qic[["CIC"]] * dispersion
  mu <- as.vector(fitted(fit))
  information <- crossprod(fit$geese$X * sqrt(mu * (1 - mu)))
  trace_own <- sum(diag(information %*% fit$geese$vbeta))
  list(
    nobs = nrow(rows),
    params = unname(coef(fit)),
    bse_robust = sqrt(diag(fit$geese$vbeta)),
    bse_naive = sqrt(diag(fit$geese$vbeta.naiv) / dispersion),
    quasi_likelihood = qic[["Quasi Lik"]],
    trace = trace,
    qic = 2 * (trace - qic[["Quasi Lik"]]),
    qicu = qic[["QICu"]],
    trace_own = trace_own,
    qic_own = 2 * (trace_own - qic[["Quasi Lik"]]),
    dispersion = dispersion,
    qic_unscaled = qic[["QIC"]]
  )
}

lag <- abs(outer(1:4, 1:4, "-"))
results <- list(
  geepack = as.character(packageVersion("geepack")),
  formula = "resp ~ age + smoke",
  names = c("Intercept", "age", "smoke"),
  independence = reference(ohio),
  exchangeable = c(list(rho = 0.35), reference(ohio, ifelse(lag == 0, 1, 0.35))),
  ar1 = c(
    # The rows of `gaps`, as a pandas query.
    list(rho = 0.4, query = "(id + age) % 5 != 0 and not (id % 7 == 0 and age == -1)"),
    reference(gaps, 0.4^lag)
  )
)
write_json(results, "tests/reference/geepack.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
