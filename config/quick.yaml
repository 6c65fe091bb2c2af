# A check that every figure of the paper draws. It is too small to conclude anything from.
study: quick
preview: true
draws: 100
sample_sizes: [100, 200, 400, 700]
question: Does every figure of the paper draw?
answer: >-
  Yes. That is all that this run checks.

  Its draws are too few to say anything about rerandomization. `rerand study headline` gives the main result.
