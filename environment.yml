# conda env create --file environment.yml && conda activate rerand && pip install --no-deps --editable .
# It has every extra but `dev` and `docs`. The versions are those of requirements.txt; a test keeps the two in step.
name: rerand
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - causaldata==0.1.5
      - cloudpickle==3.1.3
      - filelock==4.6.2
      - jinja2==3.1.6
      - loky==3.7.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pillow==13.0.0
      - psutil==7.2.2
      - pyarrow==26.0.1
      - pydantic==2.14.4
      - pyreadstat==1.3.8
      - pyyaml==6.0.5
      - rich==15.0.0
      - rustworkx==0.18.1
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - seaborn==0.13.2
      - snakemake[reports]==9.27.2
      - snakemake-executor-plugin-cluster-generic==1.0.9
      - snakemake-executor-plugin-slurm==2.8.0
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - typer==0.29.5
