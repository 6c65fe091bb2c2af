# Why a claim does not reproduce, from the published runs. Every report that disputes the claim shows this beside it.
# They have no numbers, which would go stale; docs/replication.md has those.

reasons:
  - claims: [L10, L11, L18, H7, H8, H14]
    reason: >-
      This turns on the printed formula, which truncates χ where the paper's theory truncates χ². That lengthens the
      intervals when ten or more covariates are balanced, and shortens them when six are.
  - claims: [E6, E7]
    reason: >-
      As printed, our Euclidean interval is far too long. The claim is reproduced if the design's own threshold is
      the point of truncation, and R̂² uses the whole sample's covariance.
  - claims: [L13]
    reason: >-
      Our R̂² is what the paper's noise level implies. On the whole sample's covariance it comes close to the paper's
      two numbers, except in the smallest samples.
  - claims: [L9, L24, N8, N20, E5]
    reason: >-
      Lin's plug-in variance ignores that the slopes were fitted, so its interval is too short in small samples.
      With ten covariates, a regression's degrees of freedom close most of the gap. No variance here allows for stepwise
      selection. As printed, a doubly robust interval can be too long.
  - claims: [H18, N24]
    reason: >-
      The paper itself says otherwise, and we agree with its other statements: Lin undercovers with 100 covariates
      (H6), and the network overcovers in the non-linear setting (N15).
  - claims: [L17, N1, N11, H1, H3, H21]
    reason: >-
      Least squares gains more than its limit allows when the covariates are many for the sample. The error in its
      slopes is multiplied by the imbalance, which the design shrinks.
  - claims: [H12]
    reason: >-
      It holds for the network. The doubly robust linear estimator gains no more in scenario 4 than in scenario 2.
  - claims: [N10, N13, H16]
    reason: >-
      scikit-learn's default network gains little here. The claim is reproduced if its inputs are scaled to [0, 1],
      though that contradicts two claims about its power.
  - claims: [N18]
    reason: >-
      scikit-learn's default network gains little here. With its inputs scaled to [0, 1], or with ten hidden units, it
      does gain, but so does the forest.
  - claims: [L20]
    reason: >-
      Selection as the paper describes it keeps nearly all ten covariates, since all are real predictors. Stopping at
      half of them, which is scikit-learn's default and what our main runs do, gives exactly five.
  - claims: [L22, N19, N22, H17]
    reason: >-
      On one assignment, Lin's full and stepwise versions differ by a linear function of the imbalance, so they agree
      much better at every n and with either outcome. Computing them on separate assignments reproduces N22, and
      brings N19 close. It does not reproduce L22 or H17.
  - claims: [N5]
    reason: >-
      We find the paper's limit, but reach it at once. A cross-fitted Lin nears it slowly, as the paper describes.
  - claims: [H22]
    reason: >-
      Our Lin is unstable only at n = 200. A cross-fitted one is unstable at n = 400, where a fold has as many rows as
      covariates, and reproduces the claim.
  - claims: [H9, H19, H23]
    reason: >-
      Power falls with n only where intervals are too short in small samples, as Lin's are. The doubly robust
      estimators' power rises, as the caption of Fig. 37 has it.
