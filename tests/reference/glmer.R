# Makes glmer.json: Rscript tests/reference/glmer.R > tests/reference/glmer.json
# It needs lme4 and psyphy. cbpp is lme4's; the observers are simulated here.
suppressMessages({library(lme4); library(psyphy)})
numbers <- function(x) paste0("[", paste(format(as.numeric(x), digits = 10, trim = TRUE), collapse = ", "), "]")
object <- function(items, indent) {
  paste0("{\n", paste0(indent, ' "', names(items), '": ', unlist(items), collapse = ",\n"), "\n", indent, "}")
}
control <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9))
fit <- function(formula, data, yes, n, link) {
  m <- glmer(formula, data, binomial(link), nAGQ = 25, control = control)
  # With nAGQ > 1, glmer leaves the saturated log-likelihood out of its own.
  object(list(
    fixed = numbers(fixef(m)), se = numbers(sqrt(diag(as.matrix(vcov(m))))),
    sd = numbers(sqrt(unlist(VarCorr(m)))),
    llf = numbers(logLik(m) + sum(dbinom(yes, n, yes / n, log = TRUE)))
  ), " ")
}

set.seed(12)
d <- expand.grid(x = c(0.5, 1, 2, 3, 4, 8, 16), subject = 1:20)
d$condition <- d$subject %% 2
eta <- 2.5 * (log(d$x / 3) - 0.3 * d$condition - rnorm(20, sd = 0.35)[d$subject])
d$seen <- rbinom(nrow(d), 40, plogis(eta))
d$correct <- rbinom(nrow(d), 40, 0.5 + 0.5 * plogis(eta))
seen <- cbind(seen, 40 - seen) ~ condition + log(x) + (1 | subject)
correct <- cbind(correct, 40 - correct) ~ condition + log(x) + (1 | subject)

cat(object(list(
  herds = object(lapply(cbpp, numbers), " "),
  observers = object(lapply(d, numbers), " "),
  logit = fit(seen, d, d$seen, 40, "logit"),
  probit = fit(seen, d, d$seen, 40, "probit"),
  cloglog = fit(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, cbpp$incidence, cbpp$size, "cloglog"),
  guess = fit(correct, d, d$correct, 40, mafc.logit(2))
), ""), "\n")
