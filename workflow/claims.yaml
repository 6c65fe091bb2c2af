# What the paper's text and captions say about its figures, in our words, each with the rule that tests it.
# In a source, "Fig." means that figure's caption.
# docs/methods.md explains the rules. One that was changed after its results were known has a `rule_change`.

ranges:
  - &small [100, 300]
  - &small100 [200, 400] # the three smallest sizes with 100 covariates
  - &large [800, 1000]
groups:
  - &four ["1", "2", "3", "4"]
  - &covered ["1", "2"] # the analysis has all the design's covariates, so the limit is 1 for any outcome model
  - &uncovered ["3", "4"] # here a forest's limit would be our own calculation, so no claim is held to it
  - &two ["1", stepwise]
  - &main [difference, lin, dr_forest]
  - &dr [dr_linear, dr_forest, dr_neural]
  - &adjusted [lin, dr_linear, dr_forest, dr_neural]

claims:

  # Linear, 10 covariates
  L1:
    claim: The difference in means gains what theory predicts.
    figure: linear-precision
    source: §6.2; Fig. 2
    checks:
      - {setting: linear, metric: precision, estimator: difference, scenario: *four,
         rule: near, target: theory}
  L2:
    claim: Lin's estimator follows its theory line, with no gain of its own in small samples.
    figure: linear-precision
    source: §6.2; Fig. 2
    checks:
      - {setting: linear, metric: precision, estimator: lin, scenario: *four,
         rule: near, target: theory}
      - {setting: linear, metric: precision, estimator: lin, scenario: *four, n: *small,
         rule: near, target: theory}
  L3:
    claim: The difference in means gains more than either adjusted estimator.
    figure: linear-precision
    source: §6.2
    checks:
      - {setting: linear, metric: precision, estimator: [lin, dr_forest], scenario: *four,
         rule: above, target: {estimator: difference}}
  L4:
    claim: In small samples the forest gains precision, even where theory gives it none.
    figure: linear-precision
    source: §6.2; Fig. 2
    checks:
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *covered, n: *small,
         rule: below, target: theory}
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *uncovered, n: *small,
         rule: below, target: 1}
  L5:
    claim: Where theory gives the forest no gain, its gain fades as n grows.
    figure: linear-precision
    source: §6.2
    checks:
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *covered, n: *small,
         rule: below, target: {n: *large}}
  L6:
    claim: In scenario 1, coherence of the difference in means and Lin matches theory.
    figure: linear-coherence
    source: §6.2; Fig. 4
    checks:
      - {setting: linear, metric: coherence, estimator: difference, scenario: "1", other: lin,
         rule: near, target: theory}
  L7:
    claim: Every pair of the three main estimators becomes more coherent.
    figure: linear-coherence
    source: §6.2; Fig. 4
    checks:
      - {setting: linear, metric: coherence, estimator: [difference, lin], scenario: *four, other: [lin, dr_forest],
         rule: below, target: 1}
  L8:
    claim: Pairs that include the difference in means gain the most coherence.
    figure: linear-coherence
    source: §6.2; Fig. 4
    checks:
      - {setting: linear, metric: coherence, estimator: difference, scenario: *four, other: [lin, dr_forest],
         rule: below, target: {estimator: lin, other: dr_forest}}
  L9:
    claim: Lin and the forest cover at the nominal level under rerandomization.
    figure: linear-coverage
    source: §D.1; Fig. 8
    checks:
      - {setting: linear, metric: coverage, estimator: [lin, dr_forest], scenario: *four, design: mahalanobis,
         rule: near, target: theory}
  L10:
    claim: The difference in means overcovers when all covariates are balanced.
    figure: linear-coverage
    source: §D.1; Fig. 8
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: ["1", "3"], design: mahalanobis,
         rule: above, target: theory}
  L11:
    claim: The difference in means undercovers when six covariates are balanced.
    figure: linear-coverage
    source: §D.1; Fig. 8
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: ["2", "4"], design: mahalanobis,
         rule: below, target: theory}
  L12:
    claim: Under complete randomization the difference in means covers at the nominal level.
    figure: linear-coverage
    source: Fig. 8
    checks:
      - {setting: linear, metric: coverage, estimator: difference, scenario: "1", design: complete,
         rule: near, target: theory}
  L13:
    claim: R² for the difference in means is about 0.99 on ten covariates and 0.95 on six.
    figure: linear-coverage
    source: §D.1
    conflict: §6.1 gives 0.95 for all ten covariates (L28).
    checks:
      - {setting: linear, metric: r2, estimator: difference, scenario: "1", design: mahalanobis,
         rule: near, target: 0.99, within: 0.02}
      - {setting: linear, metric: r2, estimator: difference, scenario: "2", design: mahalanobis,
         rule: near, target: 0.95, within: 0.02}
  L14:
    claim: In the linear setting, rerandomization costs none of the three main estimators any power.
    figure: linear-power
    source: §D.1; Fig. 9
    checks:
      - {setting: linear, metric: power, estimator: *main, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  L15:
    claim: The difference in means and the three doubly robust estimators all become more coherent.
    figure: linear-models-coherence
    source: §6.3; Fig. 6
    checks:
      - {setting: linear, metric: coherence, estimator: [difference, dr_linear, dr_forest], scenario: *four, other: *dr,
         rule: below, target: 1}
  L16:
    claim: The forest and the network gain precision in every scenario.
    figure: linear-models-precision
    source: §D.2; Fig. 10
    checks:
      - {setting: linear, metric: precision, estimator: [dr_forest, dr_neural], scenario: *four, n: *small,
         rule: below, target: 1}
  L17:
    claim: The doubly robust linear estimator follows its theory line.
    figure: linear-models-precision
    source: §D.2; Fig. 10
    checks:
      - {setting: linear, metric: precision, estimator: dr_linear, scenario: *four,
         rule: near, target: theory}
      - {setting: linear, metric: precision, estimator: dr_linear, scenario: *four, n: *small,
         rule: near, target: theory}
  L18:
    claim: All three doubly robust estimators cover at the nominal level.
    figure: linear-models-coverage
    source: §D.2; Fig. 11
    checks:
      - {setting: linear, metric: coverage, estimator: *dr, scenario: *four,
         rule: near, target: theory}
  L19:
    claim: In the linear setting, rerandomization costs no doubly robust estimator any power.
    figure: linear-models-power
    source: §D.2; Fig. 12
    checks:
      - {setting: linear, metric: power, estimator: *dr, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  L20:
    claim: Forward selection, stopped only when the cross-validated error stops falling, keeps about five of ten covariates.
    figure: linear-selection-coherence
    source: §6.3
    checks:
      - {setting: uncapped, metric: covariates, estimator: lin, scenario: stepwise,
         rule: near, target: 5, within: 0.5}
  L21:
    claim: Each estimator agrees better with its own stepwise version.
    figure: linear-selection-coherence
    source: §6.3; Fig. 7
    checks:
      - {setting: linear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full,
         rule: below, target: 1}
  L22:
    claim: That agreement improves most in small samples.
    figure: linear-selection-coherence
    source: §6.3
    rule_change: The sentence speaks of the estimators together, so the rule now takes their mean.
    checks:
      - {setting: linear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full, n: *small,
         rule: below, target: {n: *large}, averaged_over: estimator}
  L23:
    claim: After stepwise selection, every estimator gains precision in small samples.
    figure: linear-selection-precision
    source: §D.3; Fig. 13
    checks:
      - {setting: linear, metric: precision, estimator: *adjusted, scenario: stepwise, n: *small,
         rule: below, target: 1}
  L24:
    claim: Coverage is nominal with and without selection.
    figure: linear-selection-coverage
    source: §D.3; Fig. 14
    checks:
      - {setting: linear, metric: coverage, estimator: *adjusted, scenario: *two,
         rule: near, target: theory}
  L25:
    claim: In the linear setting, with or without selection, rerandomization costs no power.
    figure: linear-selection-power
    source: §D.3; Fig. 15
    checks:
      - {setting: linear, metric: power, estimator: *adjusted, scenario: *two, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  L26:
    claim: In every scenario the forest gains most in small samples.
    figure: linear-precision
    source: §6.2; Fig. 2
    checks:
      - {setting: linear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: below, target: {n: *large}}
  L27:
    claim: A Monte Carlo threshold gives about the same gains as the χ² one.
    figure: linear-precision
    source: §6.1
    checks:
      - {setting: threshold, metric: precision, estimator: *main, scenario: "1", n: *small,
         rule: near, target: {setting: linear, design: mahalanobis}}
      - {setting: threshold, metric: coherence, estimator: overall, scenario: "1", other: main, n: *small,
         rule: near, target: {setting: linear, design: mahalanobis}}
  L28:
    claim: The linear setting has an effect size of about 0.1 and an R² of about 0.95.
    figure: linear-precision
    source: §6.1
    checks:
      - {setting: linear, metric: effect_size, scenario: "1", n: *large,
         rule: near, target: 0.1, within: 0.05}
      - {setting: linear, metric: population_r2, scenario: "1", n: *large,
         rule: near, target: 0.95, within: 0.05}
  L29:
    claim: The factor v is about 0.21 with ten covariates balanced, and 0.11 with six.
    figure: linear-coverage
    source: §D.1
    checks:
      - {setting: linear, metric: variance_factor, scenario: "1",
         rule: near, target: 0.21, within: 0.01}
      - {setting: linear, metric: variance_factor, scenario: "2",
         rule: near, target: 0.11, within: 0.01}

  # Non-linear, 10 covariates
  N1:
    claim: The difference in means and Lin follow their theory lines, so that Lin gains nothing of its own, even in small samples.
    figure: nonlinear-precision
    source: §6.2; Fig. 3
    checks:
      - {setting: nonlinear, metric: precision, estimator: [difference, lin], scenario: *four,
         rule: near, target: theory}
      - {setting: nonlinear, metric: precision, estimator: [difference, lin], scenario: *four, n: *small,
         rule: near, target: theory}
  N2:
    claim: The difference in means gains less than in the linear setting.
    figure: nonlinear-precision
    source: §6.2
    checks:
      - {setting: nonlinear, metric: precision, estimator: difference, scenario: *four,
         rule: above, target: {setting: linear}}
  N3:
    claim: In small samples the forest gains some precision here too, even where theory gives it none.
    figure: nonlinear-precision
    source: §6.2; Fig. 3
    conflict: §D.5 and Fig. 18 have the same forest following its theory line (N11).
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *covered, n: *small,
         rule: below, target: theory}
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *uncovered, n: *small,
         rule: below, target: 1}
  N4:
    claim: The forest gains less than in the linear setting.
    figure: nonlinear-precision
    source: §6.2
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *four, n: *small,
         rule: above, target: {setting: linear}}
  N5:
    claim: Coherence of the difference in means and Lin falls short of theory at small n, and reaches it at large n.
    figure: nonlinear-coherence
    source: §6.2; Fig. 5
    checks:
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: "1", other: lin, n: *small,
         rule: above, target: theory}
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: "1", other: lin, n: *large,
         rule: near, target: theory}
  N6:
    claim: Overall coherence improves, by less than in the linear setting.
    figure: nonlinear-coherence
    source: §6.2; Fig. 5
    checks:
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: above, target: {setting: linear}}
  N7:
    claim: The difference in means and Lin are the pair that gains most.
    figure: nonlinear-coherence
    source: §6.2
    checks:
      - {setting: nonlinear, metric: coherence, estimator: [difference, lin], scenario: *four, other: dr_forest,
         rule: above, target: {estimator: difference, other: lin}}
  N8:
    claim: The three main estimators cover at the nominal level under both designs.
    figure: nonlinear-coverage
    source: §D.4; Fig. 16
    checks:
      - {setting: nonlinear, metric: coverage, estimator: *main, scenario: *four,
         rule: near, target: theory}
  N9:
    claim: In the non-linear setting, the three main estimators keep their power when rerandomized.
    figure: nonlinear-power
    source: §D.4; Fig. 17
    checks:
      - {setting: nonlinear, metric: power, estimator: *main, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N10:
    claim: The network gains precision in every scenario.
    figure: nonlinear-models-precision
    source: §D.5; Fig. 18
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_neural, scenario: *four, n: *small,
         rule: below, target: 1}
  N11:
    claim: The doubly robust linear and forest estimators follow their theory lines.
    figure: nonlinear-models-precision
    source: §D.5; Fig. 18
    conflict: §6.2 and Fig. 3 have the same forest gaining more than theory gives (N3).
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_linear, scenario: *four,
         rule: near, target: theory}
      - {setting: nonlinear, metric: precision, estimator: dr_linear, scenario: *four, n: *small,
         rule: near, target: theory}
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *covered,
         rule: near, target: theory}
      - {setting: nonlinear, metric: precision, estimator: dr_forest, scenario: *covered, n: *small,
         rule: near, target: theory}
  N12:
    claim: Overall coherence across outcome models improves, by less than in the linear setting.
    figure: nonlinear-models-coherence
    source: §D.5; Fig. 19
    checks:
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: above, target: {setting: linear}}
  N13:
    claim: Pairs with the network or the difference in means gain more than the linear and forest pair.
    figure: nonlinear-models-coherence
    source: Fig. 19
    rule_change: The sentence names no scenario, so the rule now takes their mean.
    checks:
      - {setting: nonlinear, metric: coherence, estimator: [difference, dr_linear, dr_forest], scenario: *four, other: dr_neural,
         rule: below, target: {estimator: dr_linear, other: dr_forest}, averaged_over: scenario}
      - {setting: nonlinear, metric: coherence, estimator: difference, scenario: *four, other: [dr_linear, dr_forest],
         rule: below, target: {estimator: dr_linear, other: dr_forest}, averaged_over: scenario}
  N14:
    claim: The doubly robust linear and forest estimators cover at the nominal level.
    figure: nonlinear-models-coverage
    source: §D.5; Fig. 20
    checks:
      - {setting: nonlinear, metric: coverage, estimator: [dr_linear, dr_forest], scenario: *four,
         rule: near, target: theory}
  N15:
    claim: The network overcovers.
    figure: nonlinear-models-coverage
    source: §D.5; Fig. 20
    checks:
      - {setting: nonlinear, metric: coverage, estimator: dr_neural, scenario: *four,
         rule: above, target: theory}
  N16:
    claim: The network has less power than the other outcome models.
    figure: nonlinear-models-power
    source: §D.5; Fig. 21
    checks:
      - {setting: nonlinear, metric: power, estimator: [dr_linear, dr_forest], scenario: *four,
         rule: above, target: {estimator: dr_neural}}
  N17:
    claim: In the non-linear setting, every doubly robust estimator keeps its power when rerandomized.
    figure: nonlinear-models-power
    source: Fig. 21
    checks:
      - {setting: nonlinear, metric: power, estimator: *dr, scenario: *four, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N18:
    claim: With or without selection, the network alone gains precision.
    figure: nonlinear-selection-precision
    source: §D.6; Fig. 22
    checks:
      - {setting: nonlinear, metric: precision, estimator: dr_neural, scenario: *two, n: *small,
         rule: below, target: 1}
      - {setting: nonlinear, metric: precision, estimator: [lin, dr_linear, dr_forest], scenario: *two, n: *small,
         rule: near, target: 1}
  N19:
    claim: The network alone agrees better with its own stepwise version.
    figure: nonlinear-selection-coherence
    source: §D.6; Fig. 23
    conflict: §6.3 reports modest gains without singling out the network (N22).
    checks:
      - {setting: nonlinear, metric: coherence, estimator: dr_neural, scenario: stepwise, other: full, n: *small,
         rule: below, target: 1}
      - {setting: nonlinear, metric: coherence, estimator: [lin, dr_linear, dr_forest], scenario: stepwise, other: full, n: *small,
         rule: near, target: 1}
  N20:
    claim: With or without selection, the network overcovers and the others are nominal.
    figure: nonlinear-selection-coverage
    source: §D.6
    conflict: Fig. 24 has every estimator at the nominal level (N24).
    checks:
      - {setting: nonlinear, metric: coverage, estimator: dr_neural, scenario: *two,
         rule: above, target: theory}
      - {setting: nonlinear, metric: coverage, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: near, target: theory}
  N21:
    claim: In the non-linear setting, with or without selection, every estimator keeps its power when rerandomized.
    figure: nonlinear-selection-power
    source: §D.6; Fig. 25
    checks:
      - {setting: nonlinear, metric: power, estimator: *adjusted, scenario: *two, design: mahalanobis,
         rule: at_least, target: {design: complete}}
  N22:
    claim: Agreement with the stepwise version improves less than in the linear setting.
    figure: nonlinear-selection-coherence
    source: §6.3
    conflict: §D.6 and Fig. 23 give only the network any such gain (N19).
    checks:
      - {setting: nonlinear, metric: coherence, estimator: *adjusted, scenario: stepwise, other: full,
         rule: above, target: {setting: linear}}
  N23:
    claim: With or without selection, the network has less power than the other estimators.
    figure: nonlinear-selection-power
    source: §D.6; Fig. 25
    checks:
      - {setting: nonlinear, metric: power, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: above, target: {estimator: dr_neural}}
  N24:
    claim: With or without selection, every estimator covers at the nominal level, the network included.
    figure: nonlinear-selection-coverage
    source: Fig. 24
    conflict: §D.6 has the network overcovering (N20).
    checks:
      - {setting: nonlinear, metric: coverage, estimator: *adjusted, scenario: *two,
         rule: near, target: theory}
  N25:
    claim: The non-linear setting has an effect size of about 0.4 and a linear R² of about 0.35.
    figure: nonlinear-precision
    source: §6.1
    checks:
      - {setting: nonlinear, metric: effect_size, scenario: "1", n: *large,
         rule: near, target: 0.4, within: 0.05}
      - {setting: nonlinear, metric: population_r2, scenario: "1", n: *large,
         rule: near, target: 0.35, within: 0.05}

  # Linear, 100 covariates
  H1:
    claim: With 100 covariates the difference in means and Lin still follow their theory lines.
    figure: linear100-precision
    source: §D.7; Fig. 26
    checks:
      - {setting: linear100, metric: precision, estimator: [difference, lin], scenario: *four,
         rule: near, target: theory}
  H2:
    claim: With 100 covariates the forest gains in small samples, even where theory gives it none.
    figure: linear100-precision
    source: §D.7; Fig. 26
    checks:
      - {setting: linear100, metric: precision, estimator: dr_forest, scenario: *covered, n: *small100,
         rule: below, target: theory}
      - {setting: linear100, metric: precision, estimator: dr_forest, scenario: *uncovered, n: *small100,
         rule: below, target: 1}
  H3:
    claim: The difference in means and both adjusted estimators gain less than with 10 covariates.
    figure: linear100-precision
    source: §6.3
    checks:
      - {setting: linear100, metric: precision, estimator: *main, scenario: *four,
         rule: above, target: {setting: linear}}
  H4:
    claim: Overall coherence improves, by less than with 10 covariates.
    figure: linear100-coherence
    source: §D.7; Fig. 27
    checks:
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: above, target: {setting: linear}}
  H5:
    claim: With 100 covariates too, coherence improves most for pairs with the difference in means.
    figure: linear100-coherence
    source: Fig. 27
    checks:
      - {setting: linear100, metric: coherence, estimator: difference, scenario: *four, other: [lin, dr_forest],
         rule: below, target: {estimator: lin, other: dr_forest}}
  H6:
    claim: Lin undercovers in small samples.
    figure: linear100-coverage
    source: §D.7; Fig. 28
    conflict: §D.9 and Fig. 36 have every estimator overcovering, Lin included (H18).
    checks:
      - {setting: linear100, metric: coverage, estimator: lin, scenario: *four, n: *small100,
         rule: below, target: theory, either_design: true}
  H7:
    claim: The forest overcovers in small samples.
    figure: linear100-coverage
    source: §D.7; Fig. 28
    checks:
      - {setting: linear100, metric: coverage, estimator: dr_forest, scenario: *four, n: *small100,
         rule: above, target: theory, either_design: true}
  H8:
    claim: When Lin adjusts for fewer covariates, rerandomization raises its coverage, and in large samples to the nominal level.
    figure: linear100-coverage
    source: Fig. 28
    checks:
      - {setting: linear100, metric: coverage, estimator: lin, scenario: *uncovered, design: mahalanobis,
         rule: above, target: {design: complete}}
      - {setting: linear100, metric: coverage, estimator: lin, scenario: *uncovered, design: mahalanobis, n: *large,
         rule: near, target: theory}
  H9:
    claim: The power of the three main estimators falls as n grows.
    figure: linear100-power
    source: §D.7
    checks:
      - {setting: linear100, metric: power, estimator: *main, scenario: *four, n: *small100,
         rule: above, target: {n: *large}, either_design: true}
  H10:
    claim: The three main estimators have little power (we read this as below one half).
    figure: linear100-power
    source: Fig. 29
    checks:
      - {setting: linear100, metric: power, estimator: *main, scenario: *four,
         rule: below, target: 0.5}
  H11:
    claim: Every doubly robust estimator gains precision in every scenario.
    figure: linear100-models-precision
    source: §D.8; Fig. 30
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: *four,
         rule: below, target: 1}
  H12:
    claim: Those gains are larger when only some of the covariates are adjusted for.
    figure: linear100-models-precision
    source: Fig. 30
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: "3",
         rule: below, target: {scenario: "1"}}
      - {setting: linear100, metric: precision, estimator: *dr, scenario: "4",
         rule: below, target: {scenario: "2"}}
  H13:
    claim: Overall coherence across outcome models improves.
    figure: linear100-models-coherence
    source: §D.8; Fig. 31
    checks:
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *four, other: models,
         rule: below, target: 1}
  H14:
    claim: Every doubly robust estimator overcovers in small samples.
    figure: linear100-models-coverage
    source: §D.8; Fig. 32
    rule_change: The sentence names no scenario, so the rule now takes their mean.
    checks:
      - {setting: linear100, metric: coverage, estimator: *dr, scenario: *four, n: *small100,
         rule: above, target: theory, either_design: true, averaged_over: scenario}
  H15:
    claim: The doubly robust estimators have little power (below one half).
    figure: linear100-models-power
    source: §D.8; Fig. 33
    checks:
      - {setting: linear100, metric: power, estimator: *dr, scenario: *four,
         rule: below, target: 0.5}
  H16:
    claim: With or without selection, the network gains precision, and more than the other estimators do.
    figure: linear100-selection-precision
    source: §D.9; Fig. 34
    checks:
      - {setting: linear100, metric: precision, estimator: dr_neural, scenario: *two,
         rule: below, target: 1}
      - {setting: linear100, metric: precision, estimator: [lin, dr_linear, dr_forest], scenario: *two,
         rule: above, target: {estimator: dr_neural}}
  H17:
    claim: With 100 covariates too, the network alone agrees better with its own stepwise version.
    figure: linear100-selection-coherence
    source: §D.9; Fig. 35
    checks:
      - {setting: linear100, metric: coherence, estimator: dr_neural, scenario: stepwise, other: full,
         rule: below, target: 1}
      - {setting: linear100, metric: coherence, estimator: [lin, dr_linear, dr_forest], scenario: stepwise, other: full,
         rule: near, target: 1}
  H18:
    claim: With or without selection, every estimator overcovers in small samples.
    figure: linear100-selection-coverage
    source: §D.9; Fig. 36
    conflict: §D.7 and Fig. 28 have Lin undercovering on the same cells (H6).
    checks:
      - {setting: linear100, metric: coverage, estimator: *adjusted, scenario: *two, n: *small100,
         rule: above, target: theory, either_design: true}
  H19:
    claim: With or without selection, power falls as n grows.
    figure: linear100-selection-power
    source: §D.9
    conflict: Fig. 37 puts the lack of power in small samples (H23).
    checks:
      - {setting: linear100, metric: power, estimator: *adjusted, scenario: *two, n: *small100,
         rule: above, target: {n: *large}, either_design: true}
  H20:
    claim: With or without selection, power is low (below one half).
    figure: linear100-selection-power
    source: Fig. 37
    checks:
      - {setting: linear100, metric: power, estimator: *adjusted, scenario: *two,
         rule: below, target: 0.5}
  H21:
    claim: Every doubly robust estimator gains less than with 10 covariates.
    figure: linear100-models-precision
    source: §D.8
    checks:
      - {setting: linear100, metric: precision, estimator: *dr, scenario: *four,
         rule: above, target: {setting: linear}}
  H22:
    claim: With all 100 covariates adjusted for, coherence is unstable at the sizes below 500.
    figure: linear100-coherence
    source: Fig. 27
    checks:
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *covered, other: main, n: *small100,
         rule: unstable}
      - {setting: linear100, metric: coherence, estimator: overall, scenario: *covered, other: main, n: [300, 400],
         rule: unstable}
  H23:
    claim: With or without selection, power is lacking in small samples, compared with large ones.
    figure: linear100-selection-power
    source: Fig. 37
    conflict: §D.9 has power falling as n grows (H19).
    checks:
      - {setting: linear100, metric: power, estimator: *adjusted, scenario: *two, n: *small100,
         rule: below, target: {n: *large}, either_design: true}

  # Euclidean distance, whose theory lines are Mahalanobis's
  E1:
    claim: The difference in means gains more than under the Mahalanobis distance.
    figure: euclidean-precision
    source: §D.10; Fig. 38
    checks:
      - {setting: euclidean, metric: precision, estimator: difference, scenario: *four,
         rule: below, target: theory}
  E2:
    claim: Both adjusted estimators gain precision in small samples.
    figure: euclidean-precision
    source: §D.10; Fig. 38
    rule_change: The sentence names no scenario, so the rule now takes their mean.
    checks:
      - {setting: euclidean, metric: precision, estimator: [lin, dr_forest], scenario: *four, n: *small,
         rule: below, target: 1, averaged_over: scenario}
  E3:
    claim: Overall coherence improves.
    figure: euclidean-coherence
    source: §D.10; Fig. 39
    checks:
      - {setting: euclidean, metric: coherence, estimator: overall, scenario: *four, other: main,
         rule: below, target: 1}
  E4:
    claim: The difference in means and Lin agree better than under the Mahalanobis distance.
    figure: euclidean-coherence
    source: §D.10; Fig. 39
    checks:
      - {setting: euclidean, metric: coherence, estimator: difference, scenario: *four, other: lin,
         rule: below, target: {setting: linear, design: mahalanobis}}
  E5:
    claim: Under the Euclidean design, Lin and the forest cover at the nominal level.
    figure: euclidean-coverage
    source: §D.10; Fig. 40
    checks:
      - {setting: euclidean, metric: coverage, estimator: [lin, dr_forest], scenario: *four, design: euclidean,
         rule: near, target: theory}
  E6:
    claim: The difference in means overcovers with ten covariates balanced, and undercovers with six.
    figure: euclidean-coverage
    source: §D.10; Fig. 40
    checks:
      - {setting: euclidean, metric: coverage, estimator: difference, scenario: ["1", "3"], design: euclidean,
         rule: above, target: theory}
      - {setting: euclidean, metric: coverage, estimator: difference, scenario: ["2", "4"], design: euclidean,
         rule: below, target: theory}
  E7:
    claim: The Euclidean design leaves each of the three main estimators at least as powerful as complete randomization does.
    figure: euclidean-power
    source: §D.10; Fig. 41
    checks:
      - {setting: euclidean, metric: power, estimator: *main, scenario: *four, design: euclidean,
         rule: at_least, target: {design: complete}}
  E8:
    claim: The adjusted estimators gain most in small samples.
    figure: euclidean-precision
    source: §D.10; Fig. 38
    rule_change: The sentence names no scenario, so the rule now takes their mean.
    checks:
      - {setting: euclidean, metric: precision, estimator: [lin, dr_forest], scenario: *four, n: *small,
         rule: below, target: {n: *large}, averaged_over: scenario}
  E9:
    claim: Beside the Euclidean design too, the difference in means covers at the nominal level under complete randomization.
    figure: euclidean-coverage
    source: Fig. 40
    checks:
      - {setting: euclidean, metric: coverage, estimator: difference, scenario: "1", design: complete,
         rule: near, target: theory}

  # The conjecture
  C1:
    claim: In scenarios 1 and 2, an adjusted estimator's variance ratio lies between that of the difference in means and 1.
    figure: conjecture
    source: §5.4; Fig. 1
    checks:
      - {setting: [linear, nonlinear], metric: precision, estimator: [lin, dr_forest], scenario: ["1", "2"],
         rule: at_least, target: {estimator: difference}}
      - {setting: [linear, nonlinear], metric: precision, estimator: [lin, dr_forest], scenario: ["1", "2"],
         rule: at_most, target: 1}
