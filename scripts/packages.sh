# shellcheck shell=bash
# Sourced by the other scripts: installs a system package that is missing.

# install_package DEBIAN_NAME DESCRIPTION
# Installs with apt where that needs no password; otherwise names the package and exits.
install_package() {
    local -r package=$1 description=$2
    local as_root=()
    if ((EUID != 0)); then as_root=(sudo -n); fi
    if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
        echo "Installing $description ($package)." >&2
        local -r apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq)
        if "${apt[@]}" update >&2 && "${apt[@]}" install -y --no-install-recommends "$package" >&2; then
            return
        fi
    fi
    echo "This needs $description. Install it (on Debian and Ubuntu: apt-get install $package) and run again." >&2
    exit 2
}
