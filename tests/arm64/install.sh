#!/usr/bin/env bash
# Unpacks Debian's Python for arm64, and harjax's dependencies for it, into a folder. It changes nothing outside that.
# Usage: install.sh FOLDER PIP
set -euo pipefail
mkdir -p "$1"/{lists/partial,debs,root}
folder="$(realpath "$1")" pip="$2"

for program in qemu-aarch64 aarch64-linux-gnu-g++ apt-get; do
  command -v "$program" >/dev/null || {
    echo "This needs Debian, with its packages qemu-user and g++-aarch64-linux-gnu." >&2
    exit 1
  }
done

apt=(apt-get --quiet -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State::Lists="$folder/lists"
  -o Dir::State::status=/dev/null -o Dir::Cache="$folder/debs" -o Dir::Cache::Archives="$folder/debs" -o Debug::NoLocking=1)
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends python3 libstdc++6
for package in "$folder"/debs/*.deb; do
  dpkg-deb --extract "$package" "$folder/root"
done

version="$(readlink "$folder/root/usr/bin/python3")"
"$pip" install --quiet --target "$folder/packages" --python-version "${version#python}" --only-binary :all: \
  --platform manylinux2014_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux_2_28_aarch64 \
  --constraint constraints.txt flax jaxtyping chex filelock psutil scipy threadpoolctl tqdm jinja2 pytest
