# Why a claim does not reproduce, from the published sharp and readings runs. The report and the manual show these.

reasons:
  - claims: [L10, L11, H7, H8, H14]
    reason: >-
      These turn on the printed recipe. As printed, the difference in means covers 0.997 with ten covariates balanced
      and 0.939 with six, as the paper says; with the misprint mended, 0.945 and 0.950. All twelve doubly robust
      series with 100 covariates overcover as printed, and none once it is mended. Rerandomization raises Lin's
      coverage in scenario 4 only as printed, and then to 0.930 at n = 1000, on the edge of the margin.
  - claims: [E6, E7]
    reason: >-
      As printed, our Euclidean interval is far too long, and covers 0.99 even with six covariates balanced. Putting
      the Euclidean threshold itself into the χ law, with R̂² on the whole sample's covariance, reproduces both
      claims: coverage with six is then 0.905.
  - claims: [L13]
    reason: >-
      We get 0.96 with ten covariates, which is what the paper's noise level implies and what its §6.1 says. On the
      whole sample's covariance R̂² is 0.99 and 0.96, close to the paper's two numbers, though the second reaches 0.99
      at n = 100.
  - claims: [L9, L24, N8, N20, E5]
    reason: >-
      Lin's plug-in variance ignores the fitted slopes, and covers as little as 0.87 at n = 100. With HC2 and no
      selection it covers 0.95. A cross-fitted Lin reproduces N20, and contradicts neither L9 nor N8. As printed, L24
      and E5 also have a doubly robust estimator that overcovers.
  - claims: [L18]
    reason: >-
      The printed recipe makes the network cover 0.98 in scenario 3. With the misprint mended, the claim holds.
  - claims: [L20]
    reason: >-
      Selection as the paper describes it keeps 9.9 of the ten covariates, since all are real predictors. Stopping at
      half of them, which is scikit-learn's default and what our main runs do, gives exactly five.
  - claims: [L22, N19, N22, H17]
    reason: >-
      Lin's full and stepwise versions differ by a linear function of the imbalance, so their squared gap falls to
      about 0.2 with ten covariates, at every n and in both settings, and to 0.58 with 100. If the two are computed on
      separate assignments, N22 is reproduced and the other three are no longer contradicted: in the non-linear
      setting Lin's ratio is then 0.92 to 1.00.
  - claims: [N5]
    reason: >-
      Our ratio is near its limit of 0.21 from n = 100. A cross-fitted Lin gives 0.61, 0.53, 0.38 and 0.31 at n = 100,
      200, 300 and 1000, which is the convergence that the paper describes.
  - claims: [H22]
    reason: >-
      Our Lin is unstable only at n = 200. A cross-fitted one is unstable at n = 400, where a fold has as many rows as
      covariates, and reproduces the claim.
  - claims: [N11, H1, H21]
    reason: >-
      Least squares gains more than its limit allows when covariates are many for the sample, as our study of Lin's
      estimator in small samples finds too. With ten covariates at n = 100 the doubly robust linear estimator's ratio
      is 0.854 ± 0.006. With 100 at n = 300, Lin's is 0.77 ± 0.02 and that estimator's 0.89 ± 0.01. A cross-fitted Lin
      no longer contradicts H1, and the paper's 1000 draws could not show the gap in N11.
  - claims: [H12]
    reason: >-
      It holds for the network, but the doubly robust linear estimator's gain in scenario 4 is no larger than in
      scenario 2 (0.97 against 0.95). If the first and last six stay six of the 100 covariates, the claim is no longer
      contradicted, though that hurts H21.
  - claims: [E8]
    reason: >-
      It holds for the forest. In scenario 4 nearly all of Lin's gain comes from the balanced covariates that it
      leaves out, and that does not fade: 0.79 at n = 100 and 0.80 at n = 1000. No reading confirms the claim there.
  - claims: [N10, N13, N18]
    reason: >-
      We have no explanation. Our network gains nothing in small non-linear samples (1.02 ± 0.01 in scenario 1), while
      the other adjusted estimators gain 12% to 15% at n = 100. One population at 1000 draws is too noisy to
      contradict N10 or N18, but none of the three that we tried confirms them, and five folds do not either.
  - claims: [H16]
    reason: >-
      We have no explanation. After selection the network does gain most. With all 100 covariates it gains less than
      Lin (0.95 against 0.88).
  - claims: [H9, H19, H23]
    reason: >-
      Power falls with n only where intervals are too short in small samples. Lin's goes from 0.41 at n = 300 to 0.22
      at n = 1000, but with HC2 it rises, from 0.07 to 0.14. The doubly robust estimators' rises, as the caption of
      Fig. 37 has it. No reading makes it fall.
  - claims: [H18, N24]
    reason: >-
      The paper itself says otherwise, and we agree with its other statement: Lin undercovers with 100 covariates
      (H6), and the network overcovers in the non-linear setting (N15).
