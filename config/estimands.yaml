# A median effect and a subgroup's effect. `rerand.examples.populations` says what each covariate is.
study: estimands
run: [estimands]
sample_sizes: [100, 200, 400, 800]
populations: 10
draws: 400
variance: corrected
question: Does rerandomization help quantile and subgroup effects, and what must be balanced for it to?
answer: >-
  Yes without adjustment, though less than it helps the average effect. With adjustment it helps a little.

  Averaged over n, balancing the covariates multiplies the variance of an unadjusted estimate by
  {mean precision scenario=everyone estimator=difference} for the average effect. The factor is
  {mean precision scenario=median estimator=difference} for the median effect, and
  {mean precision scenario=subgroup estimator=difference} for the effect in a subgroup of 40%.

  For a subgroup, balance the covariates within it too, by adding their products with its indicator. That takes the
  factor to {mean precision scenario=subgroup-products estimator=difference}.

  For the median, balancing who is predicted to lie below it adds nothing to an unadjusted estimate
  ({mean precision scenario=median-cuts estimator=difference}). It does help Lin's estimate, whose model lacks those
  indicators: its factor is {mean precision scenario=median-cuts estimator=lin}, against
  {mean precision scenario=median estimator=lin} without them.

dgps:
  with_a_subgroup: {kind: function, function: rerand.examples.populations.with_a_subgroup, covariates: 12}

scenarios: # every one adjusts for the same five covariates
  everyone: {balance: first 5, adjust: first 5, label: The average effect}
  median: {quantile: 0.5, balance: first 5, adjust: first 5, label: The median effect}
  median-cuts: {quantile: 0.5, balance: first 8, adjust: first 5, label: "The median, with cuts"}
  subgroup: {subgroup: x5 = 1, balance: first 5, adjust: first 5, label: A subgroup's effect}
  subgroup-products:
    {subgroup: x5 = 1, balance: [first 5, last 4], adjust: first 5, label: "A subgroup, with products"}

estimator_sets:
  linear: [difference, lin]

settings:
  estimands:
    dgp: with_a_subgroup
    scenarios: [everyone, median, median-cuts, subgroup, subgroup-products]
    estimator_sets: linear
    label: A linear outcome with a subgroup

figures:
  estimands-precision:
    title: Precision gain, by estimand and by what is balanced
    setting: estimands
    metric: precision
    y_range: [0, 1.1]
    lead: true
    finding: >-
      An unadjusted estimate gains at every n. Balancing the products X₉–X₁₂ halves the subgroup's variance again.
      Lin's estimate gains little, and most where the design balances the cuts X₆–X₈, which its model lacks
      ({mean precision scenario=median-cuts estimator=lin}).
  estimands-coverage:
    title: Coverage of the large-sample interval, by estimand
    setting: estimands
    metric: coverage
    finding: >-
      The subgroup's interval covers {range coverage scenario=subgroup,subgroup-products}. The median's covers
      {range coverage scenario=median,median-cuts}, and varies more between populations.
