# Stacks each draw's interval, so that bias, skew and short intervals each have their own shape.
run: linear
figures:
  zipped: {setting: linear, metric: zip, estimators: lin, sample_sizes: 100}
