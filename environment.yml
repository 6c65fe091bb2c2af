# conda env create --file environment.yml && conda activate rerand && pip install --no-deps --editable .
# It has every extra but `dev` and `docs`. Some versions are a little older than those of requirements.txt.
name: rerand
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cloudpickle=3.1.2
  - filelock=4.2.0
  - jinja2=3.1.6
  - matplotlib-base=3.11.2
  - numba=0.68.0
  - numpy=2.4.6
  - openpyxl=3.1.5
  - pandas=3.0.6
  - pillow=12.3.0
  - psutil=7.2.2
  - pyarrow=25.0.0
  - pydantic=2.14.1
  - pyyaml=6.0.3
  - rustworkx=0.18.1
  - scikit-learn=1.9.1
  - scipy=1.17.1
  - seaborn-base=0.13.2
  - threadpoolctl=3.7.0
  - loky=3.5.6
  - rich=15.0.0
  - tqdm=4.70.1
  - typer=0.27.3
  - pip
  - pip: # of which conda-forge gave us no build that fits
      - causaldata==0.1.5
      - pyreadstat==1.3.8
      - snakemake[reports]==9.27.2
      - snakemake-executor-plugin-cluster-generic==1.0.9
      - snakemake-executor-plugin-slurm==2.8.0
