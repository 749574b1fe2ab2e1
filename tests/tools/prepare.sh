# shellcheck shell=bash
# Sourced from the top of the checkout: installs what is missing on Debian 12 and builds the programs.

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo env PATH="$PATH" "$@"; fi
}

install_packages() {
  local package missing=()
  for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] && return
  as_root apt-get -qq update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${missing[@]}"
}

install_python_packages() {
  cmp -s tests/requirements.txt target/venv/requirements.txt && return
  python3 -m venv --clear target/venv
  target/venv/bin/pip install --quiet --disable-pip-version-check -r tests/requirements.txt
  cp tests/requirements.txt target/venv/
}

install_node_packages() {
  cmp -s tests/foxglove/package.json target/foxglove/installed.json && return
  command -v node >/dev/null || install_packages nodejs
  command -v npm >/dev/null || install_packages npm
  mkdir -p target/foxglove
  cp tests/foxglove/package.json target/foxglove/
  npm install --prefix target/foxglove --loglevel=error --no-package-lock --ignore-scripts --no-audit --no-fund
  cp tests/foxglove/package.json target/foxglove/installed.json
}

PATH=$PWD/target/venv/bin:$PATH:$HOME/.cargo/bin:/usr/sbin:/sbin
if ! command -v cargo >/dev/null; then
  echo "error: cargo is not installed; get Rust from https://rustup.rs" >&2
  exit 1
fi
install_packages busybox-static can-utils chromium cpio ethtool gcc git iproute2 libc6-dev lz4 procps python3-venv \
  dpkg-dev fish man-db qemu-system-x86 shellcheck systemd-container tcpdump tcpreplay tmux tshark \
  wireshark-common zsh
install_python_packages
install_node_packages
cargo build --release --locked -p busrec -p busplay
export BUSREEL_BIN=${BUSREEL_BIN:-${CARGO_TARGET_DIR:-$PWD/target}/release}
