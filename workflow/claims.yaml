# What the paper's text and captions say about its figures, in our words, each with the rule that tests it.
# Rules follow the paper's sentences, never our results. docs/replication.md explains them.

ranges:
  - &small [100, 300]
  - &small100 [200, 400] # the three smallest sizes with 100 covariates
  - &large [800, 1000]
groups:
  - &four ["1", "2", "3", "4"]
  - &two ["1", stepwise]
  - &main [difference, lin, dr_forest]
  - &dr [dr_linear, dr_forest, dr_neural]
  - &adjusted [lin, dr_linear, dr_forest, dr_neural]

claims:

  # Linear, 10 covariates
  L1:
    claim: The difference in means gains what theory predicts.
    figure: linear-precision
    checks:
      - {setting: linear, metric: precision, estimator: difference, scenario: *four,
         rule: near, target: theory}
  L2:
    claim: Lin's estimator follows its theory line, with no gain of its own in small samples.
    figure: linear-precision
    checks:
      - {setting: linear, metric: precision, estimator: lin, scenario: *four,
         rule: near, target: theory}
  L3:
    claim: The difference in means gains more than either adjusted estimator.
    figure: linear-precision
    checks:
      - {setting: linear, metric: precision, estimator: [lin, dr_forest], scenario: *four,
         rule: above, target: {estimator: difference}}
  L4:
    claim: In small samples the forest gains more than theory predicts.
    figure: linear-precision
    checks:
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: below, target: theory}
  L5:
    claim: The forest's gain fades as n grows.
    figure: linear-precision
    checks:
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: below, target: {n: *large}}
  L6:
    claim: In scenario 1, coherence of the difference in means and Lin matches theory.
    figure: linear-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: difference, scenario: "1", other: lin,
         rule: near, target: theory}
  L7:
    claim: Every pair of the three main estimators becomes more coherent.
    figure: linear-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: [difference, lin], scenario: *four, other: [lin, dr_forest],
         rule: below, target: 1}
  L8:
    claim: Pairs that include the difference in means gain the most coherence.
    figure: linear-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: difference, scenario: *four, other: [lin, dr_forest],
         rule: below, target: {estimator: lin, other: dr_forest}}
  L9:
    claim: Lin and the forest cover at the nominal level under rerandomization.
    figure: linear-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: [lin, dr_forest], scenario: *four, design: mahalanobis,
         rule: near, target: theory}
  L10:
    claim: The difference in means overcovers when all covariates are balanced.
    figure: linear-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: ["1", "3"], design: mahalanobis,
         rule: above, target: theory}
  L11:
    claim: The difference in means undercovers when six covariates are balanced.
    figure: linear-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: ["2", "4"], design: mahalanobis,
         rule: below, target: theory}
  L12:
    claim: Under complete randomization the difference in means covers at the nominal level.
    figure: linear-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: "1", design: complete,
         rule: near, target: theory}
  L13:
    claim: R² for the difference in means is about 0.99 on ten covariates and 0.95 on six.
    figure: linear-coverage
    checks:
      - {setting: linear, metric: r2, estimator: difference, scenario: "1", design: mahalanobis,
         rule: near, target: 0.99}
      - {setting: linear, metric: r2, estimator: difference, scenario: "2", design: mahalanobis,
         rule: near, target: 0.95}
  L14:
    claim: Rerandomization costs none of the three main estimators any power.
    figure: linear-power
    checks:
      - {setting: linear, metric: power, estimator: *main, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  L15:
    claim: The difference in means and the three doubly robust estimators all become more coherent.
    figure: linear-models-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: [difference, dr_linear, dr_forest], scenario: *four, other: *dr,
         rule: below, target: 1}
  L16:
    claim: The forest and the network gain precision in every scenario.
    figure: linear-models-precision
    checks:
      - {setting: linear, metric: precision, estimator: [dr_forest, dr_neural], scenario: *four, n: *small,
         rule: below, target: 1}
  L17:
    claim: The doubly robust linear estimator follows its theory line.
    figure: linear-models-precision
    checks:
      - {setting: linear, metric: precision, estimator: dr_linear, scenario: *four,
         rule: near, target: theory}
  L18:
    claim: All three doubly robust estimators cover at the nominal level.
    figure: linear-models-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: *dr, scenario: *four,
         rule: near, target: theory}
  L19:
    claim: Rerandomization costs no doubly robust estimator any power.
    figure: linear-models-power
    checks:
      - {setting: linear, metric: power, estimator: *dr, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  L20:
    claim: Stepwise selection keeps about five covariates.
    imposed: Our cap of half the covariates decides this, and the paper states no cap.
    figure: linear-selection-coherence
    checks:
      - {setting: linear, metric: covariates, estimator: lin, scenario: stepwise,
         rule: near, target: 5}
  L21:
    claim: Each estimator agrees better with its own stepwise version.
    figure: linear-selection-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full,
         rule: below, target: 1}
  L22:
    claim: That agreement improves most in small samples.
    figure: linear-selection-coherence
    checks:
      - {setting: linear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full, n: *small,
         rule: below, target: {n: *large}}
  L23:
    claim: After stepwise selection, every estimator gains precision in small samples.
    figure: linear-selection-precision
    checks:
      - {setting: linear, metric: precision, estimator: *adjusted, scenario: stepwise, n: *small,
         rule: below, target: 1}
  L24:
    claim: Coverage is nominal with and without selection.
    figure: linear-selection-coverage
    checks:
      - {setting: linear, metric: coverage, estimator: *adjusted, scenario: *two,
         rule: near, target: theory}
  L25:
    claim: With or without selection, rerandomization costs no power.
    figure: linear-selection-power
    checks:
      - {setting: linear, metric: power, estimator: *adjusted, scenario: *two, design: mahalanobis,
         rule: at_least, target: {design: complete}}

  # Non-linear, 10 covariates
  N1:
    claim: The difference in means and Lin follow their theory lines.
    figure: nonlinear-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: [difference, lin], scenario: *four,
         rule: near, target: theory}
  N2:
    claim: The difference in means gains less than in the linear setting.
    figure: nonlinear-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: difference, scenario: *four,
         rule: above, target: {setting: linear}}
  N3:
    claim: In small samples the forest gains somewhat more than theory predicts.
    figure: nonlinear-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: below, target: theory}
  N4:
    claim: The forest gains less than in the linear setting.
    figure: nonlinear-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: above, target: {setting: linear}}
  N5:
    claim: Coherence of the difference in means and Lin falls short of theory at small n, and reaches it at large n.
    figure: nonlinear-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: "1", other: lin, n: *small,
         rule: above, target: theory}
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: "1", other: lin, n: *large,
         rule: near, target: theory}
  N6:
    claim: Overall coherence improves, by less than in the linear setting.
    figure: nonlinear-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: above, target: {setting: linear}}
  N7:
    claim: The difference in means and Lin are the pair that gains most.
    figure: nonlinear-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: [difference, lin], scenario: *four, other: dr_forest,
         rule: above, target: {estimator: difference, other: lin}}
  N8:
    claim: The three main estimators cover at the nominal level under both designs.
    figure: nonlinear-coverage
    checks:
      - {setting: nonlinear, metric: coverage, estimator: *main, scenario: *four,
         rule: near, target: theory}
  N9:
    claim: Rerandomization costs none of the three main estimators any power.
    figure: nonlinear-power
    checks:
      - {setting: nonlinear, metric: power, estimator: *main, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N10:
    claim: The network gains precision in every scenario.
    figure: nonlinear-models-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_neural, scenario: *four, n: *small,
         rule: below, target: 1}
  N11:
    claim: The doubly robust linear and forest estimators follow their theory lines.
    figure: nonlinear-models-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: [dr_linear, dr_forest], scenario: *four,
         rule: near, target: theory}
  N12:
    claim: Overall coherence across outcome models improves, by less than in the linear setting.
    figure: nonlinear-models-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: above, target: {setting: linear}}
  N13:
    claim: Pairs with the network or the difference in means gain more than the linear and forest pair.
    figure: nonlinear-models-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: [difference, dr_linear, dr_forest], scenario: *four, other: dr_neural,
         rule: below, target: {estimator: dr_linear, other: dr_forest}}
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: *four, other: [dr_linear, dr_forest],
         rule: below, target: {estimator: dr_linear, other: dr_forest}}
  N14:
    claim: The doubly robust linear and forest estimators cover at the nominal level.
    figure: nonlinear-models-coverage
    checks:
      - {setting: nonlinear, metric: coverage, estimator: [dr_linear, dr_forest], scenario: *four,
         rule: near, target: theory}
  N15:
    claim: The network overcovers.
    figure: nonlinear-models-coverage
    checks:
      - {setting: nonlinear, metric: coverage, estimator: dr_neural, scenario: *four,
         rule: above, target: theory}
  N16:
    claim: The network has less power than the other outcome models.
    figure: nonlinear-models-power
    checks:
      - {setting: nonlinear, metric: power, estimator: [dr_linear, dr_forest], scenario: *four,
         rule: above, target: {estimator: dr_neural}}
  N17:
    claim: Rerandomization costs no doubly robust estimator any power.
    figure: nonlinear-models-power
    checks:
      - {setting: nonlinear, metric: power, estimator: *dr, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N18:
    claim: With or without selection, the network alone gains precision.
    figure: nonlinear-selection-precision
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_neural, scenario: *two, n: *small,
         rule: below, target: 1}
      - {setting: nonlinear, metric: precision, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: near, target: 1}
  N19:
    claim: The network alone agrees better with its own stepwise version.
    figure: nonlinear-selection-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: dr_neural, scenario: stepwise, other: full, n: *small,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: [lin, dr_linear, dr_forest], scenario: stepwise, other: full,
         rule: near, target: 1}
  N20:
    claim: With or without selection, the network overcovers and the others are nominal.
    figure: nonlinear-selection-coverage
    checks:
      - {setting: nonlinear, metric: coverage, estimator: dr_neural, scenario: *two,
         rule: above, target: theory}
      - {setting: nonlinear, metric: coverage, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: near, target: theory}
  N21:
    claim: With or without selection, rerandomization costs no power.
    figure: nonlinear-selection-power
    checks:
      - {setting: nonlinear, metric: power, estimator: *adjusted, scenario: *two, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N22:
    claim: Agreement with the stepwise version improves less than in the linear setting.
    figure: nonlinear-selection-coherence
    checks:
      - {setting: nonlinear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full,
         rule: above, target: {setting: linear}}
  N23:
    claim: With or without selection, the network has less power than the other estimators.
    figure: nonlinear-selection-power
    checks:
      - {setting: nonlinear, metric: power, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: above, target: {estimator: dr_neural}}

  # Linear, 100 covariates
  H1:
    claim: The difference in means and Lin follow their theory lines.
    figure: linear100-precision
    checks:
      - {setting: linear100, metric: precision, estimator: [difference, lin], scenario: *four,
         rule: near, target: theory}
  H2:
    claim: In small samples the forest gains more than theory predicts.
    figure: linear100-precision
    checks:
      - {setting: linear100, metric: precision, estimator: dr_forest, scenario: *four, n: *small100,
         rule: below, target: theory}
  H3:
    claim: The difference in means and the forest gain less than with 10 covariates.
    figure: linear100-precision
    checks:
      - {setting: linear100, metric: precision, estimator: [difference, dr_forest], scenario: *four,
         rule: above, target: {setting: linear}}
  H4:
    claim: Overall coherence improves, by less than with 10 covariates.
    figure: linear100-coherence
    checks:
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: above, target: {setting: linear}}
  H5:
    claim: Pairs that include the difference in means gain the most coherence.
    figure: linear100-coherence
    checks:
      - {setting: linear100, metric: coherence, estimator: difference, scenario: *four, other: [lin, dr_forest],
         rule: below, target: {estimator: lin, other: dr_forest}}
  H6:
    claim: Lin undercovers in small samples.
    figure: linear100-coverage
    checks:
      - {setting: linear100, metric: coverage, estimator: lin, scenario: *four, n: *small100,
         rule: below, target: theory}
  H7:
    claim: The forest overcovers in small samples.
    figure: linear100-coverage
    checks:
      - {setting: linear100, metric: coverage, estimator: dr_forest, scenario: *four, n: *small100,
         rule: above, target: theory}
  H8:
    claim: When Lin adjusts for 60 covariates, rerandomization raises its coverage to the nominal level.
    figure: linear100-coverage
    checks:
      - {setting: linear100, metric: coverage, estimator: lin, scenario: ["3", "4"], design: mahalanobis,
         rule: above, target: {design: complete}}
      - {setting: linear100, metric: coverage, estimator: lin, scenario: ["3", "4"], design: mahalanobis,
         rule: near, target: theory}
  H9:
    claim: The power of the three main estimators falls as n grows.
    figure: linear100-power
    checks:
      - {setting: linear100, metric: power, estimator: *main, scenario: *four, n: *small100,
         rule: above, target: {n: *large}}
  H10:
    claim: The three main estimators have little power (we read this as below one half).
    figure: linear100-power
    checks:
      - {setting: linear100, metric: power, estimator: *main, scenario: *four,
         rule: below, target: 0.5}
  H11:
    claim: Every doubly robust estimator gains precision in every scenario.
    figure: linear100-models-precision
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: *four,
         rule: below, target: 1}
  H12:
    claim: Those gains are larger when only 60 covariates are adjusted for.
    figure: linear100-models-precision
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: "3",
         rule: below, target: {scenario: "1"}}
      - {setting: linear100, metric: precision, estimator: *dr, scenario: "4",
         rule: below, target: {scenario: "2"}}
  H13:
    claim: Overall coherence across outcome models improves.
    figure: linear100-models-coherence
    checks:
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: below, target: 1}
  H14:
    claim: Every doubly robust estimator overcovers in small samples.
    figure: linear100-models-coverage
    checks:
      - {setting: linear100, metric: coverage, estimator: *dr, scenario: *four, n: *small100,
         rule: above, target: theory}
  H15:
    claim: The doubly robust estimators have little power (below one half).
    figure: linear100-models-power
    checks:
      - {setting: linear100, metric: power, estimator: *dr, scenario: *four,
         rule: below, target: 0.5}
  H16:
    claim: With or without selection, the network gains precision, and more than the other estimators do.
    figure: linear100-selection-precision
    checks:
      - {setting: linear100, metric: precision, estimator: dr_neural, scenario: *two,
         rule: below, target: 1}
      - {setting: linear100, metric: precision, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: above, target: {estimator: dr_neural}}
  H17:
    claim: The network alone agrees better with its own stepwise version.
    figure: linear100-selection-coherence
    checks:
      - {setting: linear100, metric: coherence, estimator: dr_neural, scenario: stepwise, other: full,
         rule: below, target: 1}
      - {setting: linear100, metric: coherence, estimator: [lin, dr_linear, dr_forest], scenario: stepwise, other: full,
         rule: near, target: 1}
  H18:
    claim: With or without selection, every estimator overcovers in small samples.
    figure: linear100-selection-coverage
    checks:
      - {setting: linear100, metric: coverage, estimator: *adjusted, scenario: *two, n: *small100,
         rule: above, target: theory}
  H19:
    claim: With or without selection, power falls as n grows.
    figure: linear100-selection-power
    checks:
      - {setting: linear100, metric: power, estimator: *adjusted, scenario: *two, n: *small100,
         rule: above, target: {n: *large}}
  H20:
    claim: With or without selection, power is low (below one half).
    figure: linear100-selection-power
    checks:
      - {setting: linear100, metric: power, estimator: *adjusted, scenario: *two,
         rule: below, target: 0.5}
  H21:
    claim: Every doubly robust estimator gains less than with 10 covariates.
    figure: linear100-models-precision
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: *four,
         rule: above, target: {setting: linear}}

  # Euclidean distance, whose theory lines are Mahalanobis's
  E1:
    claim: The difference in means gains more than under the Mahalanobis distance.
    figure: euclidean-precision
    checks:
      - {setting: euclidean, metric: precision, estimator: difference, scenario: *four,
         rule: below, target: theory}
  E2:
    claim: Both adjusted estimators gain precision in small samples.
    figure: euclidean-precision
    checks:
      - {setting: euclidean, metric: precision, estimator: [lin, dr_forest], scenario: *four, n: *small,
         rule: below, target: 1}
  E3:
    claim: Overall coherence improves.
    figure: euclidean-coherence
    checks:
      - {setting: euclidean, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
  E4:
    claim: The difference in means and Lin agree better than under the Mahalanobis distance.
    figure: euclidean-coherence
    checks:
      - {setting: euclidean, metric: coherence, estimator: difference, scenario: *four, other: lin,
         rule: below, target: {setting: linear, design: mahalanobis}}
  E5:
    claim: Lin and the forest cover at the nominal level under rerandomization.
    figure: euclidean-coverage
    checks:
      - {setting: euclidean, metric: coverage, estimator: [lin, dr_forest], scenario: *four, design: euclidean,
         rule: near, target: theory}
  E6:
    claim: The difference in means overcovers with ten covariates balanced, and undercovers with six.
    figure: euclidean-coverage
    checks:
      - {setting: euclidean, metric: coverage, estimator: difference, scenario: ["1", "3"], design: euclidean,
         rule: above, target: theory}
      - {setting: euclidean, metric: coverage, estimator: difference, scenario: ["2", "4"], design: euclidean,
         rule: below, target: theory}
  E7:
    claim: Rerandomization costs none of the three main estimators any power.
    figure: euclidean-power
    checks:
      - {setting: euclidean, metric: power, estimator: *main, scenario: *four, design: euclidean,
         rule: at_least, target: {design: complete}}
  E8:
    claim: The adjusted estimators gain most in small samples.
    figure: euclidean-precision
    checks:
      - {setting: euclidean, metric: precision, estimator: [lin, dr_forest], scenario: *four, n: *small,
         rule: below, target: {n: *large}}

  # The conjecture
  C1:
    claim: In scenarios 1 and 2, an adjusted estimator's variance ratio lies between that of the difference in means and 1.
    figure: conjecture
    checks:
      - {setting: [linear, nonlinear], metric: precision, estimator: [lin, dr_forest], scenario: ["1", "2"],
         rule: at_least, target: {estimator: difference}}
      - {setting: [linear, nonlinear], metric: precision, estimator: [lin, dr_forest], scenario: ["1", "2"],
         rule: at_most, target: 1}
