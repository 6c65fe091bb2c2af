usage:
  mandatory-flags:
    desc: >-
      No flag is needed. Install the `rerand` package beside Snakemake, from the repository and tag that you
      deploy (`pip install git+URL@TAG`), since the Snakefile imports it.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
    report: true
