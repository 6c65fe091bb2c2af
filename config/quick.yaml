# Every figure of the paper in a few minutes: too small to conclude anything from.
study: quick
preview: true
draws: 100
sample_sizes: [100, 200, 400, 700]
