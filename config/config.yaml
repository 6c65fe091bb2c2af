# The paper's study. Every other study is an overlay on this file; README.md explains each key.

study: paper # names the folders under results/ and figures/
seed: 1
draws: 1000 # assignments per population, design and set of balanced covariates
# draws_per_job: 100 # splits each (setting, n, design) into jobs of at most this many draws
populations: 1 # per sample size
alpha: 0.05
folds: 2 # for cross-fitting
engine: compiled # or sklearn: the same algorithms, far slower
variance: paper # or corrected; draws and metrics hold both
truncation: correct # or printed: the paper's formula for intervals as it stands
max_failure_share: 0.05 # of an estimator's draws, beyond which the job fails
preview: false # stamps the figures
sample_sizes: [100, 200, 300, 400, 500, 600, 700, 800, 900, 1000]
run: [linear, nonlinear, linear100, euclidean]

# Opens the report. Each {placeholder} is filled in from the tables, here and in each figure's `finding`.
answer: >-
  Yes, in small samples.

  With ten linear covariates and n = 100, rerandomization multiplies the variance of a forest-adjusted estimate by
  {precision setting=linear scenario=1 estimator=dr_forest n=100}. By n = 1000 the factor is
  {precision setting=linear scenario=1 estimator=dr_forest n=1000}. For Lin's estimator, whose model is right, it is
  {precision setting=linear scenario=1 estimator=lin n=100} at n = 100. The forest gains less with a non-linear outcome
  ({precision setting=nonlinear scenario=1 estimator=dr_forest n=100} at n = 100), and with 100 covariates
  ({precision setting=linear100 scenario=1 estimator=dr_forest n=200} at n = 200).

  The estimators also agree better. In the linear setting, the squared gap between the difference in means and Lin's
  estimator is multiplied by {mean coherence setting=linear scenario=1 estimator=difference other=lin} on average. That
  between the two adjusted estimators is multiplied by
  {range coherence setting=linear scenario=1 estimator=lin other=dr_forest}, and gains least at large n.

  With the paper's formula for intervals as printed, {claims verdict_printed=reproduced} of its {claims} claims are reproduced,
  {claims verdict_printed=partly} partly, and {claims verdict_printed="not reproduced"} not. This many draws leave
  {claims verdict_printed=inconclusive} inconclusive.

stepwise:
  folds: 5
  max_share: 0.5 # of the covariates

dgps:
  linear: {kind: gaussian, covariates: 10, correlation: 0.7, response: linear, noise: 0.2, effect: 1}
  nonlinear: {kind: gaussian, covariates: 10, correlation: 0.7, response: piecewise, noise: 0.01, effect: 1}
  linear100: {kind: gaussian, covariates: 100, correlation: 0.7, response: linear, noise: 0.2, effect: 1}

designs:
  complete: {criterion: complete, label: Complete randomization}
  mahalanobis: {criterion: mahalanobis, acceptance: 0.01, threshold: auto, label: Mahalanobis}
  euclidean: {criterion: euclidean, acceptance: 0.01, threshold: auto, label: Euclidean, theory_as: mahalanobis}

scenarios:
  "1": {balance: all, adjust: all}
  "2": {balance: first 60%, adjust: all}
  "3": {balance: all, adjust: last 60%}
  "4": {balance: first 60%, adjust: last 60%}
  stepwise: {balance: all, adjust: all, stepwise: true, compare_with: "1"}

estimators:
  difference: {method: difference, label: Difference in means, symbol: D}
  lin: {method: lin, label: Lin, symbol: L}
  dr_linear:
    method: doubly_robust
    learner: sklearn.linear_model.LinearRegression
    label: DR linear
    symbol: Reg
  dr_forest:
    method: doubly_robust
    learner: sklearn.ensemble.RandomForestRegressor
    parameters: {n_estimators: 15}
    label: DR forest
    symbol: Forest
  dr_neural:
    method: doubly_robust
    learner: sklearn.neural_network.MLPRegressor
    parameters: {max_iter: 100}
    label: DR network
    symbol: Neural

estimator_sets:
  main: [difference, lin, dr_forest]
  models: [difference, dr_linear, dr_forest, dr_neural]
  selection: [lin, dr_linear, dr_forest, dr_neural]

settings:
  linear: &full
    dgp: linear
    designs: [complete, mahalanobis]
    scenarios: ["1", "2", "3", "4", stepwise]
    estimator_sets: [main, models, selection]
    label: Linear, 10 covariates
  nonlinear: {<<: *full, dgp: nonlinear, label: "Non-linear, 10 covariates"}
  # At n = 100, 100 covariates leave no assignment acceptable.
  linear100: {<<: *full, dgp: linear100, min_n: 200, label: "Linear, 100 covariates"}
  euclidean:
    dgp: linear
    designs: [complete, euclidean]
    scenarios: ["1", "2", "3", "4"]
    estimator_sets: [main]
    label: Linear, 10 covariates, Euclidean distance

# Each is a target, by name and as figure-<number>, the paper's own number. Figures that it compares share a y_range.
figures:
  conjecture: {number: 1, setting: linear, metric: conjecture,
    finding: "The paper expects an adjusted estimator to gain in small samples, though never more than the difference in
      means, and to lose that gain as n grows."}
  linear-precision: {number: 2, setting: linear, metric: precision, set: main, scenarios: &four ["1", "2", "3", "4"], <<: &gain {y_range: [0, 1.3]},
    finding: "The forest gains most in small samples: in scenario 1 its ratio goes from
      {precision estimator=dr_forest scenario=1 n=100} at n = 100 to {precision estimator=dr_forest scenario=1 n=1000}
      at n = 1000. Lin gains much only where it leaves out balanced covariates, in scenarios 3 and 4."}
  nonlinear-precision: {number: 3, setting: nonlinear, metric: precision, set: main, scenarios: *four, <<: *gain,
    finding: "The covariates explain less here, so the gains are smaller. The difference in means averages
      {mean precision estimator=difference}. Lin and the forest average {mean precision estimator=lin,dr_forest n=100}
      at n = 100, and {mean precision estimator=lin,dr_forest n=1000} at n = 1000."}
  linear-coherence: {number: 4, setting: linear, metric: coherence, set: main, scenarios: *four, <<: *gain,
    finding: "Every pair agrees better, and the pairs with the difference in means most
      ({range coherence estimator=difference}). The gain of Lin and the forest shrinks as n grows, from
      {mean coherence estimator=lin other=dr_forest n=100} to {mean coherence estimator=lin other=dr_forest n=1000} on
      average."}
  nonlinear-coherence: {number: 5, setting: nonlinear, metric: coherence, set: main, scenarios: *four, <<: *gain,
    finding: "The difference in means and Lin agree much better at every n, as theory says
      ({mean coherence estimator=difference other=lin scenario=1} in scenario 1). Pairs with the forest gain less, and
      Lin and the forest little once n is large."}
  linear-models-coherence: {number: 6, setting: linear, metric: coherence, set: models, scenarios: *four, <<: *gain,
    finding: "The estimators agree better, with an overall ratio of {range coherence estimator=overall}. The network's
      lines jump where it starts to take two training steps an epoch, and so fits better."}
  linear-selection-coherence: {number: 7, setting: linear, metric: coherence, set: selection, against_full: true, <<: *gain,
    finding: "Every estimator agrees better with its own stepwise version: the forest averages
      {mean coherence estimator=dr_forest}, and the other three {mean coherence estimator=lin,dr_linear,dr_neural}. The
      gain lasts as n grows."}
  linear-coverage: {number: 8, setting: linear, metric: coverage, set: main, scenarios: *four, <<: &coverage {y_range: [0.85, 1], also_printed: true},
    finding: "The forest covers at about the nominal level. Lin's interval is too short in small samples, and covers as
      little as {least coverage estimator=lin}. The rerandomized difference in means falls a little short too
      ({coverage estimator=difference scenario=1 design=mahalanobis n=100} at n = 100 in scenario 1)."}
  linear-power: {number: 9, setting: linear, metric: power, set: main, scenarios: *four, <<: &power {y_range: [0, 1], also_printed: true},
    finding: "Rerandomization raises power most for the difference in means: from
      {power estimator=difference scenario=1 design=complete n=1000:.2f} to
      {power estimator=difference scenario=1 design=mahalanobis n=1000:.2f} at n = 1000 in scenario 1. The forest gains
      in small samples, and so does Lin in scenarios 3 and 4."}
  linear-models-precision: {number: 10, setting: linear, metric: precision, estimators: &dr [dr_linear, dr_forest, dr_neural], scenarios: *four, <<: *gain,
    finding: "The forest and the network gain in every scenario while n is small, and the network most where balanced
      covariates are left out ({mean precision estimator=dr_neural scenario=3,4 n=100} at n = 100). The linear model
      stays near its theory line, but for a small gain at n = 100."}
  linear-models-coverage: {number: 11, setting: linear, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage,
    finding: "All three outcome models cover at about the nominal level under both designs: {mean coverage} on average,
      and at least {least coverage}."}
  linear-models-power: {number: 12, setting: linear, metric: power, estimators: *dr, scenarios: *four, <<: *power,
    finding: "Rerandomization raises power in small samples. In scenario 3 at n = 100, the network's goes from
      {power estimator=dr_neural scenario=3 design=complete n=100:.2f} to
      {power estimator=dr_neural scenario=3 design=mahalanobis n=100:.2f}. The linear model gains little in scenarios 1
      and 2, where it has every covariate."}
  linear-selection-precision: {number: 13, setting: linear, metric: precision, set: selection, scenarios: &two ["1", stepwise], <<: *gain,
    finding: "Selection drops covariates that matter, and rerandomization makes up for some of that. After selection
      even Lin gains at every n: it averages {mean precision estimator=lin scenario=stepwise}, against
      {mean precision estimator=lin scenario=1} with all the covariates."}
  linear-selection-coverage: {number: 14, setting: linear, metric: coverage, set: selection, scenarios: *two, <<: *coverage,
    finding: "Lin's interval is too short in small samples, and selection makes that worse under complete randomization
      ({coverage estimator=lin scenario=stepwise design=complete n=100} at n = 100). Rerandomization repairs part of the
      loss ({coverage estimator=lin scenario=stepwise design=mahalanobis n=100})."}
  linear-selection-power: {number: 15, setting: linear, metric: power, set: selection, scenarios: *two, <<: *power,
    finding: "Selection costs power in small samples, and rerandomization wins it back. At n = 100 the linear
      model's power is {power estimator=dr_linear scenario=1 design=complete n=100:.2f} on all covariates,
      {power estimator=dr_linear scenario=stepwise design=complete n=100:.2f} after selection, and
      {power estimator=dr_linear scenario=stepwise design=mahalanobis n=100:.2f} if also rerandomized."}
  nonlinear-coverage: {number: 16, setting: nonlinear, metric: coverage, set: main, scenarios: *four, <<: *coverage,
    finding: "Coverage is close to nominal once n is a few hundred. At n = 100 Lin covers as little as
      {least coverage estimator=lin n=100}, and the difference in means
      {mean coverage estimator=difference design=mahalanobis n=100} when rerandomized. The forest stays near the nominal
      level."}
  nonlinear-power: {number: 17, setting: nonlinear, metric: power, set: main, scenarios: *four, <<: *power,
    finding: "Rerandomization matters only in the smallest samples, since power soon nears 1. At n = 100 in scenario 1
      it takes the difference in means from {power estimator=difference scenario=1 design=complete n=100:.2f} to
      {power estimator=difference scenario=1 design=mahalanobis n=100:.2f}, and the adjusted estimators gain less."}
  nonlinear-models-precision: {number: 18, setting: nonlinear, metric: precision, estimators: *dr, scenarios: *four, <<: *gain,
    finding: "No outcome model gains much here. The forest averages {mean precision estimator=dr_forest} and the linear
      model {mean precision estimator=dr_linear}. The network, which the paper finds to gain most, averages
      {mean precision estimator=dr_neural}."}
  nonlinear-models-coherence: {number: 19, setting: nonlinear, metric: coherence, set: models, scenarios: *four, <<: *gain,
    finding: "The difference in means agrees better with the linear model
      ({mean coherence estimator=difference other=dr_linear} on average) and with the forest
      ({mean coherence estimator=difference other=dr_forest}). The three pairs with the network hardly gain
      ({mean coherence other=dr_neural})."}
  nonlinear-models-coverage: {number: 20, setting: nonlinear, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage,
    finding: "The network overcovers at every n ({range coverage estimator=dr_neural}), because this formula counts the
      mean of its residuals as variance. The other two models cover at about the nominal level."}
  nonlinear-models-power: {number: 21, setting: nonlinear, metric: power, estimators: *dr, scenarios: *four, <<: *power,
    finding: "The network has far less power than the other models: {mean power estimator=dr_neural n=300} at n = 300,
      against {mean power estimator=dr_linear,dr_forest n=300}. Rerandomization changes little for any of them."}
  nonlinear-selection-precision: {number: 22, setting: nonlinear, metric: precision, set: selection, scenarios: *two, <<: *gain,
    finding: "Gains are small, with or without selection: on average {mean precision n=100} at n = 100, and
      {mean precision n=1000} at n = 1000. The network does not stand out."}
  nonlinear-selection-coherence: {number: 23, setting: nonlinear, metric: coherence, set: selection, against_full: true, <<: *gain,
    finding: "Lin agrees far better with its stepwise version ({mean coherence estimator=lin} on average), and the
      linear model somewhat ({mean coherence estimator=dr_linear}). The forest and the network gain little
      ({mean coherence estimator=dr_forest,dr_neural})."}
  nonlinear-selection-coverage: {number: 24, setting: nonlinear, metric: coverage, set: selection, scenarios: *two, <<: *coverage,
    finding: "With or without selection, the network overcovers ({range coverage estimator=dr_neural}), and Lin
      undercovers in small samples (down to {least coverage estimator=lin})."}
  nonlinear-selection-power: {number: 25, setting: nonlinear, metric: power, set: selection, scenarios: *two, <<: *power,
    finding: "With or without selection, the network has far less power than the others:
      {mean power estimator=dr_neural n=300} at n = 300, against {mean power estimator=lin,dr_linear,dr_forest n=300}.
      Rerandomization changes little."}
  linear100-precision: {number: 26, setting: linear100, metric: precision, set: main, scenarios: *four, <<: *gain,
    finding: "The difference in means ({mean precision estimator=difference} on average) and the forest
      ({mean precision estimator=dr_forest}) gain less than with ten covariates. In scenarios 1 and 2 Lin gains more
      ({mean precision estimator=lin scenario=1,2}), and at n = 200 it fits exactly and is unstable."}
  linear100-coherence: {number: 27, setting: linear100, metric: coherence, set: main, scenarios: *four, <<: *gain,
    finding: "Every pair agrees better, but by less than with ten covariates: the overall ratio averages
      {mean coherence estimator=overall}. At n = 200 in scenarios 1 and 2, the pairs with Lin are unstable."}
  linear100-coverage: {number: 28, setting: linear100, metric: coverage, set: main, scenarios: *four, <<: &coverage100 {y_range: [0.55, 1], also_printed: true},
    finding: "Lin covers far too little under both designs, down to {least coverage estimator=lin}, and is still short
      at n = 1000. The difference in means falls short when rerandomized, down to
      {least coverage estimator=difference design=mahalanobis}. The forest stays near the nominal level."}
  linear100-power: {number: 29, setting: linear100, metric: power, set: main, scenarios: *four, <<: &power100 {y_range: [0, 0.6], also_printed: true},
    finding: "The effect is tiny beside this outcome's spread, so real power is low: the forest's is at most
      {most power estimator=dr_forest}. Lin, and the rerandomized difference in means, reject more often in small
      samples only because their intervals are too short."}
  linear100-models-precision: {number: 30, setting: linear100, metric: precision, estimators: *dr, scenarios: *four, <<: *gain,
    finding: "The gains are modest: the forest averages {mean precision estimator=dr_forest}, and the linear model
      {mean precision estimator=dr_linear}. The network gains most where balanced covariates are left out:
      {mean precision estimator=dr_neural scenario=3,4 n=200,300,400} in scenarios 3 and 4, up to n = 400."}
  linear100-models-coherence: {number: 31, setting: linear100, metric: coherence, set: models, scenarios: *four, y_range: [0.5, 1.05],
    finding: "The estimators agree better in every scenario, with an overall ratio of {mean coherence estimator=overall}
      on average. At n = 400 in scenarios 1 and 2, the linear model has as many covariates as training rows, and is
      unstable."}
  linear100-models-coverage: {number: 32, setting: linear100, metric: coverage, estimators: *dr, scenarios: *four, <<: *coverage,
    finding: "Without the formula's misprint, no model overcovers. Coverage averages {mean coverage design=complete}
      under complete randomization, and {mean coverage design=mahalanobis} when rerandomized."}
  linear100-models-power: {number: 33, setting: linear100, metric: power, estimators: *dr, scenarios: *four, <<: *power100, y_range: [0, 0.2],
    finding: "Power is low for every model, and rises with n: from {mean power n=200} on average at n = 200 to
      {mean power n=1000} at n = 1000. Rerandomization adds little."}
  linear100-selection-precision: {number: 34, setting: linear100, metric: precision, set: selection, scenarios: *two, <<: *gain,
    finding: "After selection the network gains most: up to n = 400 it averages
      {mean precision estimator=dr_neural scenario=stepwise n=200,300,400}, and the others
      {mean precision estimator=lin,dr_linear,dr_forest scenario=stepwise n=200,300,400}. With all the covariates it
      does not ({mean precision estimator=dr_neural scenario=1 n=200,300,400})."}
  linear100-selection-coherence: {number: 35, setting: linear100, metric: coherence, set: selection, against_full: true, <<: *gain,
    finding: "Lin ({mean coherence estimator=lin} on average) and the network ({mean coherence estimator=dr_neural})
      agree better with their stepwise versions. The linear model and the forest gain less
      ({mean coherence estimator=dr_linear,dr_forest})."}
  linear100-selection-coverage: {number: 36, setting: linear100, metric: coverage, set: selection, scenarios: *two, <<: *coverage100,
    finding: "Lin covers far too little, with or without selection:
      {coverage estimator=lin scenario=1 design=mahalanobis n=300:.2f} and
      {coverage estimator=lin scenario=stepwise design=mahalanobis n=300:.2f} at n = 300 when rerandomized. Selection
      also shortens the linear model's interval too much (down to
      {least coverage estimator=dr_linear scenario=stepwise})."}
  linear100-selection-power: {number: 37, setting: linear100, metric: power, set: selection, scenarios: *two, <<: *power100,
    finding: "The doubly robust estimators' power is low, and rises with n to
      {mean power estimator=dr_linear,dr_forest,dr_neural n=1000} on average. Lin rejects more often in small samples
      only because its interval is too short."}
  euclidean-precision: {number: 38, setting: euclidean, metric: precision, set: main, scenarios: *four, <<: *gain,
    finding: "The difference in means gains far more than under the Mahalanobis distance: its ratio is
      {range precision estimator=difference}. The forest gains most in small samples, from
      {mean precision estimator=dr_forest n=100} on average at n = 100 to {mean precision estimator=dr_forest n=1000} at
      n = 1000."}
  euclidean-coherence: {number: 39, setting: euclidean, metric: coherence, set: main, scenarios: *four, <<: *gain,
    finding: "The difference in means almost agrees with the adjusted estimators
      ({range coherence estimator=difference}). Lin and the forest gain too, by less as n grows: from
      {mean coherence estimator=lin other=dr_forest n=100} to {mean coherence estimator=lin other=dr_forest n=1000} on
      average."}
  euclidean-coverage: {number: 40, setting: euclidean, metric: coverage, set: main, scenarios: *four, <<: *coverage,
    finding: "With intervals from this design's own distribution, the difference in means covers
      {mean coverage estimator=difference design=euclidean} on average, and the forest
      {mean coverage estimator=dr_forest design=euclidean}. Lin's interval is too short in small samples under both
      designs (down to {least coverage estimator=lin})."}
  euclidean-power: {number: 41, setting: euclidean, metric: power, set: main, scenarios: *four, <<: *power,
    finding: "With all ten covariates balanced, the difference in means gains most of Lin's power. At n = 100 in
      scenario 1, its power goes from {power estimator=difference scenario=1 design=complete n=100:.2f} to
      {power estimator=difference scenario=1 design=euclidean n=100:.2f}, where Lin's is
      {power estimator=lin scenario=1 design=euclidean n=100:.2f}."}

  paper-overview:
    title: Precision gain when the analysis adjusts for every balanced covariate
    setting: [linear, nonlinear, linear100]
    metric: precision
    set: main
    scenarios: "1"
    y_range: [0, 1.3]
    lead: true
    finding: >-
      Rerandomization helps the forest most with few, linear covariates and a small sample
      ({precision setting=linear estimator=dr_forest n=100} at n = 100). Lin gains little, unless the covariates
      are many for the sample.

  # Not in the paper: its variance formulas beside the corrected ones, from the same draws.
  variance-truncation:
    title: Coverage of the difference in means under three formulas for its interval
    setting: linear
    metric: [coverage_printed, coverage_paper, coverage_corrected]
    estimators: difference
    scenarios: ["1", "2"]
    finding: >-
      The formula as printed overcovers with ten covariates balanced
      ({mean coverage_printed scenario=1 design=mahalanobis} on average), and undercovers with six
      ({mean coverage_printed scenario=2 design=mahalanobis}). The corrected one covers
      {mean coverage_corrected design=mahalanobis}.
  variance-network-coverage:
    title: Coverage with the network, before and after centring its residuals
    setting: nonlinear
    metric: [coverage_paper, coverage_corrected]
    estimators: dr_neural
    scenarios: "1"
    finding: >-
      Centring the residuals ends the network's overcoverage: on average it goes from {mean coverage_paper} to
      {mean coverage_corrected}.
  variance-network-power:
    title: Power with the network, before and after centring its residuals
    setting: nonlinear
    metric: [power_paper, power_corrected]
    estimators: dr_neural
    scenarios: "1"
    finding: >-
      Centring the residuals gives the network back much of its power. At n = 300 when rerandomized, it goes from
      {power_paper design=mahalanobis n=300:.2f} to {power_corrected design=mahalanobis n=300:.2f}.
  variance-lin:
    title: Coverage of Lin's estimator, with the plug-in variance and with HC2
    setting: [linear, linear100]
    metric: [coverage_paper, coverage_corrected]
    estimators: lin
    scenarios: "1"
    finding: >-
      The plug-in variance covers as little as {least coverage_paper setting=linear} with ten covariates, and
      {least coverage_paper setting=linear100} with 100. HC2 covers {mean coverage_corrected n=300,600,1000} on average
      from n = 300. At n = 200 with 100 covariates, no variance can be estimated.
