#!/usr/bin/env bash
# `with_arm.sh FOLDER ARGUMENTS…` runs an arm64 Python under qemu, with the libraries that a simulation needs.
# The first call unpacks them into FOLDER, from Debian's packages and the pinned wheels. Nothing is installed.
set -euo pipefail
folder=$(realpath -m "$1")
project=$(realpath "$(dirname "$0")/..")
shift

if ! command -v qemu-aarch64 >/dev/null || ! command -v apt-get >/dev/null; then
  echo "Run on Debian, after: apt-get install --no-install-recommends qemu-user" >&2
  exit 1
fi

if ! cmp --silent "$project/requirements.txt" "$folder/ready"; then
  rm -rf "$folder/root" "$folder/site" "$folder/apt"
  mkdir -p "$folder"/apt/{lists,archives}/partial "$folder/root"
  touch "$folder/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$folder/apt"
    -o Dir::State::status="$folder/apt/status" -o Dir::Cache="$folder/apt" -o Debug::NoLocking=true)
  "${apt[@]}" update >&2
  "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6 >&2
  for package in "$folder"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$folder/root"
  done
  [ -e "$folder/root/lib" ] || ln -s usr/lib "$folder/root/lib"
  version=$(basename "$(readlink "$folder/root/usr/bin/python3")")
  "${PYTHON:-python3}" -m uv pip install --quiet --target "$folder/site" --only-binary :all: \
    --python-platform aarch64-manylinux_2_28 --python-version "${version#python}" \
    --constraint "$project/requirements.txt" filelock numba numpy pyarrow pydantic pyyaml scipy >&2
  cp "$project/requirements.txt" "$folder/ready"
fi

export PYTHONPATH="$project/src:$folder/site" PYTHONHOME="$folder/root/usr" NUMBA_CACHE_DIR="$folder/kernels"
exec qemu-aarch64 -cpu neoverse-n1 -L "$folder/root" "$folder/root/usr/bin/python3" "$@"
