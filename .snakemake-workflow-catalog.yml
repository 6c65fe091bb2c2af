usage:
  mandatory-flags:
    desc: >-
      No flag is needed. Run the workflow from a clone, with the `rerand` package installed beside Snakemake
      (`pip install .`), since the Snakefile imports it and reads config/ from the clone.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
    report: true
