# Writes families.json. Run it in this folder.
suppressMessages({library(mice); library(MASS); library(nnet); library(survival); library(sandwich)})

own <- function(fit, covariance = vcov(fit), estimates = coef(fit)) {
  list(estimate = unname(estimates), std_error = unname(sqrt(diag(covariance))))
}
ordinal <- function(fit, ...) own(fit, estimates = c(coef(fit), fit$zeta), ...)
tight <- list(reltol = 1e-15, maxit = 1000)
exact <- glm.control(1e-13, 100)
people <- housing[rep(seq_len(nrow(housing)), housing$Freq), ]
by_logit <- polr(Sat ~ Infl + Cont, people, Hess = TRUE, control = tight)
nominal <- multinom(Type ~ Infl + Cont, people, reltol = 1e-15, maxit = 1000, trace = FALSE)
counts <- glm.nb(Days ~ Eth + Age, quine, control = exact)
line <- lm(time ~ age + karno, veteran)
rates <- glm(Days ~ Eth + Age, poisson, quine, control = exact)
risks <- glm(status ~ age + karno, binomial("probit"), veteran, control = exact)
cox <- function(formula, data, ...) own(coxph(formula, data, eps = 1e-11, ...))
single <- list(
  ordinal = ordinal(by_logit),
  ordinal_probit = ordinal(polr(Sat ~ Infl + Cont, people, method = "probit", Hess = TRUE, control = tight)),
  ordinal_robust = ordinal(by_logit, covariance = sandwich(by_logit)),
  multinomial = own(nominal, estimates = c(t(coef(nominal)))),
  negative_binomial = own(counts),
  negative_binomial_robust = own(counts, sandwich(counts)),
  linear_robust = own(line, vcovHC(line, "HC1")),
  poisson_robust = own(rates, sandwich(rates)),
  probit_robust = own(risks, sandwich(risks)),
  cox = cox(Surv(time, status == 2) ~ log(bili) + age, pbc),
  cox_codes = cox(Surv(time, status) ~ age + sex, cancer),
  cox_breslow = cox(Surv(time, status) ~ karno + age, veteran, ties = "breslow"),
  cox_strata = cox(Surv(time, status) ~ karno + age + strata(celltype, trt), veteran, robust = TRUE),
  cox_offset = cox(Surv(time) ~ karno + offset(age / 50), veteran),
  cox_entry = cox(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart),
  cox_entry_robust = own(coxph(Surv(start, stop, event) ~ age + transplant, heart, eps = 1e-11, cluster = seq_along(start)))
)

long <- read.csv("completed.csv", na.strings = "", stringsAsFactors = TRUE)
imputed <- as.mids(long)
pooled <- function(fits) as.list(summary(pool(fits))[c("estimate", "std.error", "df")])
with_gaps <- list(
  ordinal = pooled(with(imputed, polr(factor(pmin(count, 2)) ~ x1 + x2, Hess = TRUE, control = tight))),
  multinomial = pooled(with(imputed, multinom(grp ~ x1 + y, reltol = 1e-15, trace = FALSE))),
  negative_binomial = pooled(with(imputed, glm.nb(I(count^2) ~ x1 + x2, control = exact))),
  cox = pooled(with(imputed, coxph(Surv(time, event) ~ x2 + grp, eps = 1e-11)))
)
ratio <- function(full, null) 2 * as.numeric(logLik(full) - logLik(null))
ratios <- list(
  ordinal = ratio(by_logit, polr(Sat ~ Cont, people, control = tight)),
  multinomial = ratio(nominal, multinom(Type ~ Cont, people, reltol = 1e-15, trace = FALSE)),
  negative_binomial = ratio(counts, glm.nb(Days ~ Eth, quine, control = exact)),
  cox = ratio(coxph(Surv(time, status == 2) ~ log(bili) + age, pbc), coxph(Surv(time, status == 2) ~ age, pbc))
)
jsonlite::write_json(list(single = single, pooled = with_gaps, ratios = ratios), "families.json",
                     digits = 10, auto_unbox = TRUE, pretty = TRUE)
